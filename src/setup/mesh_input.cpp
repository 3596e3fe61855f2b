#include "src/setup/mesh_input.hpp"

#include <algorithm>
#include <cmath>

#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

constexpr auto invalid = ErrorCode::invalid_argument;

// A rank without rows has no say in the number of components. The tables have 32-bit indices.
Patch rows_of(std::int64_t offset, std::int64_t count, std::int64_t components) {
  if (std::max(count, components) > 1 << 30) {
    fail(invalid, "a rank has ", count, " rows of ", components,
         " for its points or cells, but both must be at most 2^30");
  }
  Patch patch{offset, count * components, {{count > 0 ? components : 0, false, false}}};
  patch.rows = count;
  return patch;
}

Patch place_points(const Points& points, std::int64_t n, bool is_sharded) {
  const int dimensions = points.dimensions;
  if (dimensions < 1 || dimensions > 3)
    fail(invalid, "points have ", dimensions, " dimensions, but must have 1, 2 or 3");
  const auto values = static_cast<std::int64_t>(points.coordinates.size());
  if (values % dimensions != 0 || (values == 0 && !is_sharded))
    fail(invalid, "points have ", values, " coordinates, but must have one or more rows of ", dimensions);
  const auto flaw = std::find_if(points.coordinates.begin(), points.coordinates.end(),
                                 [](double value) { return !std::isfinite(value); });
  if (flaw != points.coordinates.end()) {
    fail(invalid, "a coordinate of point ", (flaw - points.coordinates.begin()) / dimensions, " is ", *flaw,
         ", but must be finite");
  }
  if (points.offset < 0 || points.offset > n)
    fail(invalid, "the points' offset is ", points.offset, ", but must be from 0 to n, ", n);
  if (points.components && *points.components < 1)
    fail(invalid, "points have ", *points.components, " components, but must have at least 1");

  const std::int64_t count = values / dimensions;
  const std::int64_t room = n - points.offset;
  const std::int64_t most = count > 0 ? room / count : 0;
  const std::int64_t components = count > 0 ? points.components.value_or(most) : 0;
  if (components > most || (count > 0 && most == 0) || (!points.components && count * components != room)) {
    fail(invalid, count, " points do not fit x: its ", room, " values from offset ", points.offset,
         " must make a row for each");
  }
  return rows_of(points.offset, count, components);
}

void check_starts(const Cells& cells) {
  const std::vector<std::int64_t>& starts = cells.starts;
  if (cells.width != 0) fail(invalid, "cells have both starts and a width, but must have only one");
  const auto fall = std::adjacent_find(starts.begin(), starts.end(), std::greater<>());
  if (fall != starts.end()) {
    fail(invalid, "the cells' starts fall from ", fall[0], " to ", fall[1], " at cell ",
         fall - starts.begin() + cells.base, ", but must rise");
  }
  const auto end = static_cast<std::int64_t>(cells.nodes.size()) + cells.base;
  if (starts.front() != cells.base || starts.back() != end) {
    fail(invalid, "the cells' starts go from ", starts.front(), " to ", starts.back(), ", but must go from ",
         cells.base, " to ", end);
  }
}

void check_cells(const Cells& cells) {
  if (cells.base != 0 && cells.base != 1)
    fail(invalid, "the cells' base is ", cells.base, ", but must be 0 or 1");
  const std::size_t indices = cells.nodes.size();
  if (!cells.starts.empty()) {
    check_starts(cells);
  } else if (cells.is_matrix) {
    fail(invalid, "cells are a matrix, but have no starts for its rows");
  } else if (indices > 0 && cells.width < 2) {
    fail(invalid, "cells have a width of ", cells.width, ", but must have at least 2 nodes each, or starts");
  } else if (indices > 0 && indices % cells.width != 0) {
    fail(invalid, "cells have ", indices, " indices, but must have a multiple of their width, ", cells.width);
  }
  if (cells.weights.empty()) return;
  if (!cells.is_matrix) fail(invalid, "cells have weights, but only a matrix may");
  if (cells.weights.size() != indices)
    fail(invalid, "the cells' matrix has ", cells.weights.size(), " weights, but ", indices, " indices");
  const auto flaw = std::find_if(cells.weights.begin(), cells.weights.end(),
                                 [](double value) { return !std::isfinite(value); });
  if (flaw != cells.weights.end()) {
    const std::int64_t place = flaw - cells.weights.begin() + cells.base;
    const auto row =
        std::upper_bound(cells.starts.begin(), cells.starts.end(), place) - cells.starts.begin() - 1;
    fail(invalid, "an entry in row ", row + cells.base, " of the cells' matrix is ", *flaw,
         ", but must be finite");
  }
}

Patch place_nodes(const Cells& cells, std::optional<std::int64_t> count, std::int64_t n, bool is_sharded) {
  if (cells.offset < 0 || cells.offset > n)
    fail(invalid, "the cells' offset is ", cells.offset, ", but must be from 0 to n, ", n);
  if (cells.components && *cells.components < 1)
    fail(invalid, "cells have ", *cells.components, " components, but must have at least 1");
  const std::int64_t room = n - cells.offset;
  const std::int64_t nodes = count.value_or(room / cells.components.value_or(1));
  if (const int least = is_sharded ? 0 : 1; nodes < least)
    fail(invalid, "the mesh has ", nodes, " nodes in x, but must have at least ", least);
  const std::int64_t most = nodes > 0 ? room / nodes : 0;
  const std::int64_t components = nodes > 0 ? cells.components.value_or(most) : 0;
  if (components > most || (nodes > 0 && most == 0) ||
      (!(count && cells.components) && nodes * components != room)) {
    fail(invalid, "the mesh's ", nodes, " nodes do not fit x: its ", room, " values from offset ",
         cells.offset, " must make a row for each");
  }
  return rows_of(cells.offset, nodes, components);
}

}  // namespace

Patch place_rows(const Options& options, std::int64_t n, bool is_sharded) {
  if (!options.cells) return place_points(*options.points, n, is_sharded);
  const Cells& cells = *options.cells;
  check_cells(cells);
  std::optional<std::int64_t> count = cells.node_count;
  const auto matrix_rows = static_cast<std::int64_t>(cells.starts.size()) - 1;
  if (cells.is_matrix && !count) count = matrix_rows;
  Patch patch = options.points ? place_points(*options.points, n, is_sharded)
                               : place_nodes(cells, count, n, is_sharded);
  if (cells.is_matrix && matrix_rows != patch.rows)
    fail(invalid, "the cells' matrix has ", matrix_rows, " rows, but x has ", *patch.rows, " nodes");
  return patch;
}

}  // namespace steadyqn::detail
