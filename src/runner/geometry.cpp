#include "src/runner/geometry.hpp"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <fstream>
#include <sstream>
#include <stdexcept>

#include "src/runner/problems/instance.hpp"

namespace runner {
namespace {

steadyqn::Grid own_grid(const Task& task) {
  const steadyqn::Grid one = squarest_grid(task.n);
  return task.copies == 1 ? one : steadyqn::Grid{{task.copies, one.shape[0], one.shape[1]}, {1, 2}};
}

}  // namespace

steadyqn::Points read_points(const std::string& path) {
  std::ifstream file(path);
  steadyqn::Points points;
  Index line_number = 0;
  const auto refuse = [&](const std::string& fault) {
    throw std::invalid_argument("line " + std::to_string(line_number) + " of '" + path + "' " + fault);
  };
  for (std::string line; std::getline(file, line);) {
    ++line_number;
    std::replace(line.begin(), line.end(), ',', ' ');
    std::istringstream words(line.substr(0, line.find('#')));
    int count = 0;
    for (; !(words >> std::ws).eof(); ++count) {
      if (!(words >> points.coordinates.emplace_back())) refuse("must hold only finite numbers");
    }
    if (points.dimensions == 0) points.dimensions = count;
    if (count != 0 && count != points.dimensions) {
      refuse("has " + std::to_string(count) + " coordinates, but the first point has " +
             std::to_string(points.dimensions));
    }
  }
  if (!file.eof()) throw std::runtime_error("cannot read the points '" + path + "': " + std::strerror(errno));
  if (points.dimensions == 0) throw std::invalid_argument("'" + path + "' holds no points");
  return points;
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
  } else if (has_grid && learns && !arguments.without_grid && !options.points) {
    options.grids = {own_grid(arguments.task)};
  }
}

std::string describe_geometry(const steadyqn::Options& options) {
  if (const auto& points = options.points) {
    const std::size_t count = points->coordinates.size() / static_cast<std::size_t>(points->dimensions);
    return " on " + std::to_string(count) + " points";
  }
  std::string text;
  for (const steadyqn::Grid& grid : options.grids) {
    for (const Index size : grid.shape)
      text.append(text.empty() ? " on a grid of " : " x ").append(std::to_string(size));
  }
  return text;
}

}  // namespace runner
