// Format version 1 kept the Gram matrix of the whole history, each pair's κ, and the direction.
#pragma once

#include <vector>

namespace steadyqn::detail {

constexpr int version1_doubles(int memory) { return 4 * memory * memory + memory + (2 * memory + 2); }

/// Returns the data of kernels::Pairs, for D = I. The direction is dropped, since the pairs give it again.
std::vector<double> pairs_from_version1(const std::vector<double>& old, int memory);

}  // namespace steadyqn::detail
