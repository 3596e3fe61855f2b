// What the caller gives for each variable: bounds, weights and a diagonal.
#pragma once

#include "src/backend/arena.hpp"

namespace steadyqn::detail {

/// Copies the caller's bounds and weights. Throws, with the index, unless they and a given diagonal are
/// valid. Returns that diagonal's largest entry.
double admit_vectors(const Arena& arena);

/// 1 if there is none.
kernels::Field given_diagonal(const Options& options);

}  // namespace steadyqn::detail
