// Where the variables lie. From that alone the solver learns a multilevel preconditioner.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace steadyqn {

/// A part of x that is a row-major array. In a sharded solve it is this rank's slab of an array that is cut
/// along its first spatial axis, in the order of the ranks.
struct Grid {
  std::vector<std::int64_t> shape{};
  std::vector<int> axes{};  ///< The 1 to 4 spatial ones; the others are components or batches. Empty is all.
  std::vector<int> periodic{};  ///< The spatial axes that wrap around.
  /// Where it begins in x. By default it follows the grid before it. If no grid has an offset they must fill
  /// x; otherwise the variables that are in no grid are loose.
  std::optional<std::int64_t> offset{};
};

/// A part of x with one row for each mesh node or atom. In a sharded solve these are this rank's points.
struct Points {
  /// A row of `dimensions` for each point, in host memory whatever the backend.
  std::vector<double> coordinates{};
  int dimensions = 0;  ///< 1, 2 or 3.
  /// The values in a row of x. By default the rows reach the end of x; otherwise the rest is loose.
  std::optional<std::int64_t> components{};
  std::int64_t offset = 0;  ///< Where the rows begin in x.
};

}  // namespace steadyqn
