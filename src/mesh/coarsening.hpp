#pragma once

#include "src/mesh/graph.hpp"
#include "src/mesh/transfer.hpp"

namespace steadyqn::mesh {

struct Coarsening {
  Graph coarse;
  /// With a row for each node of the fine graph, ghosts included. Pᵀ is of the owned ones.
  Transfer transfer;
};

/// Collective. One step of the method of docs/grids.md.
Coarsening coarsen(Graph& fine, int threads);

}  // namespace steadyqn::mesh
