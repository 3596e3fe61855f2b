// Meshes of triangles, and objectives on them.
#pragma once

#include "tests/support/fields.hpp"

namespace rig {

struct Mesh {
  Values coordinates;
  int dimensions = 2;
  Cells cells{};

  std::size_t nodes() const { return coordinates.size() / dimensions; }
};

/// A rectangle whose nodes are 1 apart, row by row. They are a little out of line, so that no weights tie.
inline Mesh sheet(std::int64_t rows, std::int64_t columns) {
  Mesh mesh{{}, 2, {{}, {}, 3}};
  std::mt19937 random(7);
  std::uniform_real_distribution<double> shift(-0.2, 0.2);
  for (std::int64_t node = 0; node < rows * columns; ++node) {
    const std::int64_t row = node / columns;
    const std::int64_t below = node + columns;
    mesh.coordinates.push_back(static_cast<double>(row) + shift(random));
    mesh.coordinates.push_back(static_cast<double>(node % columns) + shift(random));
    if (row + 1 < rows && (node + 1) % columns != 0)
      mesh.cells.nodes.insert(mesh.cells.nodes.end(), {node, node + 1, below, node + 1, below + 1, below});
  }
  return mesh;
}

inline Mesh shuffled(const Mesh& mesh) {
  std::vector<std::size_t> places = first_indices(mesh.nodes());
  std::shuffle(places.begin(), places.end(), std::mt19937(2));
  Mesh result = mesh;
  const auto width = static_cast<std::size_t>(mesh.dimensions);
  for (std::size_t i = 0; i < mesh.coordinates.size(); ++i)
    result.coordinates[places[i / width] * width + i % width] = mesh.coordinates[i];
  for (std::int64_t& node : result.cells.nodes) node = static_cast<std::int64_t>(places[node]);
  return result;
}

/// A sheet in space, with a turn for each 20 rows, whose turns nearly touch.
inline Mesh rolled(const Mesh& flat) {
  Mesh mesh{{}, 3, flat.cells};
  for (std::size_t node = 0; node < flat.nodes(); ++node) {
    const double angle = flat.coordinates[2 * node] * M_PI / 10;
    const double radius = 3 + angle / 100;
    mesh.coordinates.insert(mesh.coordinates.end(), {radius * std::cos(angle), radius * std::sin(angle),
                                                     flat.coordinates[2 * node + 1]});
  }
  return mesh;
}

inline Options on_mesh(Options options, const Mesh& mesh) {
  options.points = Points{mesh.coordinates, mesh.dimensions};
  options.cells = mesh.cells;
  options.gradient_tolerance = 0;
  options.relative_gradient_tolerance = 1e-5;
  return options;
}

/// Springs along the sides of the triangles, on a soft bed that hardens, under a load that varies slowly.
inline Function springs(const Mesh& mesh, double phase = 0) {
  const auto n = static_cast<double>(mesh.nodes());
  Values load(mesh.nodes());
  for (std::size_t node = 0; node < load.size(); ++node) {
    const double* at = &mesh.coordinates[node * mesh.dimensions];
    load[node] = (1 + 3 * std::sin(std::hypot(at[0], at[1]) * 5 / std::sqrt(n) + phase +
                                   at[mesh.dimensions - 1] / 9)) /
                 n;
  }
  return [n, load, nodes = mesh.cells.nodes](const Values& u, Values& g) {
    double f = 0;
    for (std::size_t i = 0; i < load.size(); ++i) {
      f += (std::cosh(u[i]) - 1) / n - load[i] * u[i];
      g[i] = std::sinh(u[i]) / n - load[i];
    }
    for (std::size_t k = 0; k < nodes.size(); ++k) {
      const std::int64_t other = nodes[k % 3 == 2 ? k - 2 : k + 1];
      const double stretch = u[nodes[k]] - u[other];
      f += stretch * stretch / 2;
      g[nodes[k]] += stretch;
      g[other] -= stretch;
    }
    return f;
  };
}

}  // namespace rig
