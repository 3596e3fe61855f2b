// Where the variables lie. From that alone the solver learns a multilevel preconditioner.
#pragma once

#include <cstdint>
#include <optional>
#include <type_traits>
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

/// A mesh's connectivity, for a part of x with one row for each node. It is in host memory whatever the
/// backend. In a sharded solve each rank has rows of x in the order of the ranks, and names nodes by their
/// global index.
struct Cells {
  /// Those of the first cell, then those of the second, and so on.
  std::vector<std::int64_t> nodes{};
  /// Where each cell begins in `nodes`, and the end; or empty, with a width.
  std::vector<std::int64_t> starts{};
  int width = 0;  ///< The nodes in each cell, from 2 up, if `starts` is empty.
  int base = 0;   ///< What `nodes` and `starts` count from: 0 or 1.
  /// The compressed rows are a matrix's: row i has the neighbours of this rank's node i.
  bool is_matrix = false;
  /// That matrix's entries, whose magnitudes weigh the edges. Empty is all 1.
  std::vector<double> weights{};
  /// The values in a row of x: 1, or all that x has left if the number of nodes is known. With
  /// Options::points, this and the next two are the points'.
  std::optional<std::int64_t> components{};
  /// This rank's rows of x. By default they reach the end of x, or are the matrix's. If this and `components`
  /// are both known, the rest of x is loose.
  std::optional<std::int64_t> node_count{};
  std::int64_t offset = 0;  ///< Where the rows begin in x.

  /// `count` cells of `width` nodes each. Index is any type of integer.
  template <class Index>
  static Cells of_width(const Index* nodes, std::int64_t count, int width, int base = 0) {
    return {copy(nodes, count * width), {}, width, base};
  }

  /// `count` cells of any widths, with `count` + 1 starts.
  template <class Start, class Index>
  static Cells compressed(const Start* starts, std::int64_t count, const Index* nodes, int base = 0) {
    const std::int64_t end = count < 0 ? 0 : static_cast<std::int64_t>(starts[count]) - base;
    return {copy(nodes, end), copy(starts, count + 1), 0, base};
  }

  /// A matrix in compressed rows, such as a stiffness matrix. Without `entries` all its edges weigh the same.
  template <class Start, class Index, class Entry = double>
  static Cells matrix(const Start* starts, std::int64_t rows, const Index* columns,
                      const Entry* entries = nullptr, int base = 0) {
    Cells cells = compressed(starts, rows, columns, base);
    cells.is_matrix = true;
    if (entries != nullptr) cells.weights.assign(entries, entries + cells.nodes.size());
    return cells;
  }

 private:
  template <class Index>
  static std::vector<std::int64_t> copy(const Index* indices, std::int64_t count) {
    static_assert(std::is_integral_v<Index>, "cells name their nodes by integers");
    return std::vector<std::int64_t>(indices, indices + (count > 0 ? count : 0));
  }
};

}  // namespace steadyqn
