#pragma once

#include "src/mesh/graph.hpp"
#include "src/mesh/transfer.hpp"

namespace steadyqn::mesh {

/// Collective. Puts each coarse node at the centroid of its column of P, and then shifts the weights of the
/// owned rows so that P nearly reproduces linear functions. Rotations are among those, so this saves a third
/// of the evaluations in elasticity.
void fit_linear_functions(const Graph& fine, Transfer& transfer, Graph& coarse, int threads);

}  // namespace steadyqn::mesh
