#include "src/runner/geometry.hpp"

#include <algorithm>
#include <cctype>
#include <cmath>
#include <stdexcept>

#include "src/runner/json.hpp"
#include "src/runner/problems/instance.hpp"
#include "src/runner/table.hpp"

namespace runner {
namespace {

steadyqn::Grid own_grid(const Task& task) {
  const steadyqn::Grid one = squarest_grid(task.n);
  return task.copies == 1 ? one : steadyqn::Grid{{task.copies, one.shape[0], one.shape[1]}, {1, 2}};
}

// A header with x and y, or "x (mm)" and so on, names the coordinates, in any order and among any other
// columns.
Table::Columns coordinate_columns(const Table& table) {
  for (const std::vector<std::string>& names : table.headings()) {
    Table::Columns columns;
    for (const char axis : {'x', 'y', 'z'}) {
      const auto is_axis = [&](const std::string& name) {
        return name[0] == axis &&
               (name.size() == 1 || std::isalnum(static_cast<unsigned char>(name[1])) == 0);
      };
      const auto count = std::count_if(names.begin(), names.end(), is_axis);
      if (count > 1) columns.clear();
      if (count != 1) break;
      columns.push_back(
          static_cast<std::size_t>(std::find_if(names.begin(), names.end(), is_axis) - names.begin()));
    }
    if (columns.size() < 2 || names.size() > std::max(table.width(), columns.size())) continue;
    table.require_all_named(names.size());
    return columns;
  }
  return table.columns_of_numbers();
}

// A file need not say what it counts from if one of the two would leave the range of the nodes.
int base_of(const steadyqn::Cells& cells, Index node_count) {
  const auto [lowest, highest] = std::minmax_element(cells.nodes.begin(), cells.nodes.end());
  if (*lowest <= 0) return 0;
  if (*highest >= node_count) return 1;
  throw std::invalid_argument("the cells name nodes " + std::to_string(*lowest) + " to " +
                              std::to_string(*highest) + " of " + std::to_string(node_count) +
                              ", so they may count from 0 or from 1: give --cell-base");
}

Index count_of(const steadyqn::Points& points) {
  return static_cast<Index>(points.coordinates.size()) / points.dimensions;
}

}  // namespace

steadyqn::Points read_points(const std::string& path) {
  const Table table(path, "points");
  const Table::Columns columns = coordinate_columns(table);
  steadyqn::Points points;
  std::optional<std::pair<Line, std::size_t>> short_row;
  table.for_each_row(columns, [&](const std::vector<double>& numbers, const Line& line) {
    if (numbers.size() > 3)
      table.refuse(line, "has " + std::to_string(numbers.size()) +
                             " numbers, but a point has 1 to 3: name their columns x, y and z in a header");
    if (numbers.size() < columns.size() && !short_row) short_row = {line, numbers.size()};
    points.coordinates.insert(points.coordinates.end(), numbers.begin(), numbers.end());
  });
  if (short_row) {
    table.refuse(short_row->first, "has " + std::to_string(short_row->second) +
                                       " coordinates, but other points have " +
                                       std::to_string(columns.size()));
  }
  if (columns.empty()) throw std::invalid_argument("'" + path + "' has no column of coordinates");
  points.dimensions = static_cast<int>(columns.size());
  return points;
}

steadyqn::Cells read_cells(const std::string& path) {
  const Table table(path, "cells");
  steadyqn::Cells cells;
  cells.starts = {0};
  table.for_each_row(table.columns_of_numbers(), [&](const std::vector<double>& numbers, const Line& line) {
    if (numbers.size() < 2) table.refuse(line, "has fewer than 2 nodes, so it is no cell");
    for (const double node : numbers) {
      if (node != std::floor(node) || node < 0 || node > 0x1p53)
        table.refuse(line, "has " + exact_text(node) + ", but a node's index is a whole number from 0 up");
      cells.nodes.push_back(static_cast<Index>(node));
    }
    cells.starts.push_back(static_cast<Index>(cells.nodes.size()));
  });
  return cells;
}

void choose_cell_base(const Arguments& arguments, steadyqn::Options& options) {
  if (!options.cells) {
    if (arguments.cell_base) throw std::invalid_argument("--cell-base needs --cells");
    return;
  }
  steadyqn::Cells& cells = *options.cells;
  const Index node_count = options.points ? count_of(*options.points) : arguments.task.size();
  cells.base = arguments.cell_base ? *arguments.cell_base : base_of(cells, node_count);
  for (Index& start : cells.starts) start += cells.base;
}

void choose_grid(const Arguments& arguments, steadyqn::Options& options) {
  const steadyqn::Grid& given = arguments.grid;
  if (given.shape.empty() && !(given.axes.empty() && given.periodic.empty()))
    throw std::invalid_argument("--axes and --periodic need --grid with a shape");
  const bool learns = options.scaling ? *options.scaling == steadyqn::Scaling::diagonal
                                      : options.method == steadyqn::Method::adaptive;
  const bool has_grid = catalogue()[static_cast<std::size_t>(arguments.task.problem)].has_grid;
  options.grids.clear();
  if (!given.shape.empty()) {
    options.grids = {given};
  } else if (has_grid && learns && !arguments.without_grid && !options.points && !options.cells) {
    options.grids = {own_grid(arguments.task)};
  }
}

std::string describe_geometry(const steadyqn::Options& options) {
  if (options.cells) return " on " + std::to_string(options.cells->starts.size() - 1) + " cells";
  if (options.points) return " on " + std::to_string(count_of(*options.points)) + " points";
  std::string text;
  for (const steadyqn::Grid& grid : options.grids) {
    for (const Index size : grid.shape)
      text.append(text.empty() ? " on a grid of " : " x ").append(std::to_string(size));
  }
  return text;
}

}  // namespace runner
