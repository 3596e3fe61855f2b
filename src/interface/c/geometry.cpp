// Grids, points and cells.
#include <utility>

#include "src/interface/c/handles.hpp"

using namespace steadyqn;
using namespace steadyqn::c;

namespace {

Cells compressed_cells(const void* starts, std::int64_t count, const void* nodes, steadyqn_index_type type,
                       int base) {
  CompressedRows rows(starts, count, nodes, type, base);
  return {std::move(rows.indices), std::move(rows.starts), 0, base};
}

}  // namespace

extern "C" {

steadyqn_status steadyqn_options_add_grid(steadyqn_options* options, const int64_t* shape, int rank,
                                          uint32_t spatial, uint32_t periodic, int64_t offset) {
  return attempt(options, [&] {
    if (rank < 1 || rank > 32)
      fail(ErrorCode::invalid_argument, "rank is ", rank, ", but must be from 1 to 32");
    Grid grid;
    grid.shape.assign(shape, not_null(shape, "shape") + rank);
    for (int axis = 0; axis < 32; ++axis) {
      if ((spatial >> axis & 1U) != 0) grid.axes.push_back(axis);
      if ((periodic >> axis & 1U) != 0) grid.periodic.push_back(axis);
    }
    if (offset != -1) grid.offset = offset;
    options->options.grids.push_back(std::move(grid));
  });
}

steadyqn_status steadyqn_options_set_points(steadyqn_options* options, const double* coordinates,
                                            int64_t count, int dimensions, int64_t components,
                                            int64_t offset) {
  return attempt(options, [&] {
    if (dimensions < 1 || dimensions > 3)
      fail(ErrorCode::invalid_argument, "dimensions is ", dimensions, ", but must be 1, 2 or 3");
    require_array(coordinates, "coordinates", count, "count");
    Points points{{coordinates, coordinates + count * dimensions}, dimensions, {}, offset};
    if (components != 0) points.components = components;
    options->options.points = std::move(points);
  });
}

steadyqn_status steadyqn_options_set_cells(steadyqn_options* options, const void* nodes, int64_t count,
                                           int width, steadyqn_index_type type, int base) {
  return attempt(options, [&] {
    if (width < 2) fail(ErrorCode::invalid_argument, "width is ", width, ", but a cell has 2 nodes or more");
    require_array(nodes, "nodes", count, "count");
    options->options.cells = Cells{copy_indices(nodes, "nodes", count * width, type), {}, width, base};
  });
}

steadyqn_status steadyqn_options_set_compressed_cells(steadyqn_options* options, const void* starts,
                                                      int64_t count, const void* nodes,
                                                      steadyqn_index_type type, int base) {
  return attempt(options,
                 [&] { options->options.cells = compressed_cells(starts, count, nodes, type, base); });
}

steadyqn_status steadyqn_options_set_cell_matrix(steadyqn_options* options, const void* starts, int64_t rows,
                                                 const void* columns, const double* entries,
                                                 steadyqn_index_type type, int base) {
  return attempt(options, [&] {
    Cells cells = compressed_cells(starts, rows, columns, type, base);
    cells.is_matrix = true;
    if (entries != nullptr) cells.weights.assign(entries, entries + cells.nodes.size());
    options->options.cells = std::move(cells);
  });
}

steadyqn_status steadyqn_options_place_cells(steadyqn_options* options, int64_t components,
                                             int64_t node_count, int64_t offset) {
  return attempt(options, [&] {
    std::optional<Cells>& cells = options->options.cells;
    if (!cells) fail(ErrorCode::out_of_order, "set the cells before their place");
    cells->components = components != 0 ? std::optional(components) : std::nullopt;
    cells->node_count = node_count != -1 ? std::optional(node_count) : std::nullopt;
    cells->offset = offset;
  });
}

steadyqn_status steadyqn_options_clear_geometry(steadyqn_options* options) {
  return attempt(options, [&] {
    options->options.grids.clear();
    options->options.points.reset();
    options->options.cells.reset();
  });
}

}  // extern "C"
