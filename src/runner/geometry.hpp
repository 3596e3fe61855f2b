// Where the variables lie: from the flags, or else from the problem.
#pragma once

#include <string>

#include "src/runner/command_line.hpp"

namespace runner {

/// Reads a text file with a line of coordinates for each point.
steadyqn::Points read_points(const std::string& path);

/// Sets options.grids. A problem's own grid is the default only where the learnt diagonal would be.
void choose_grid(const Arguments& arguments, steadyqn::Options& options);

/// Such as " on a grid of 25 x 40". Empty if there is neither a grid nor points.
std::string describe_geometry(const steadyqn::Options& options);

}  // namespace runner
