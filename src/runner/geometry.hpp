// Where the variables lie: from the flags, or else from the problem.
#pragma once

#include <string>

#include "src/runner/command_line.hpp"

namespace runner {

/// These read a Table with a row of coordinates for each point, or of nodes for each cell.
steadyqn::Points read_points(const std::string& path);
steadyqn::Cells read_cells(const std::string& path);

/// Says what the cells that were read count from, now that the number of nodes is known.
void choose_cell_base(const Arguments& arguments, steadyqn::Options& options);

/// Sets options.grids. A problem's own grid is the default only where the learnt diagonal would be.
void choose_grid(const Arguments& arguments, steadyqn::Options& options);

/// Such as " on a grid of 25 x 40". Empty if there is no geometry.
std::string describe_geometry(const steadyqn::Options& options);

}  // namespace runner
