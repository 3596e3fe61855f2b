// Times the levels of a mesh, or lists them. It prints JSON lines.
//
//     mesh_benchmark cost FILE THREADS
//     mesh_benchmark levels FILE
//
// The file has the numbers of nodes, dimensions, cells and nodes in a cell, and then the cells, all as 64-bit
// integers; and then the coordinates.
#include <chrono>
#include <cstdio>
#include <ctime>
#include <fstream>
#include <string>

#include "src/mesh/coarsening.hpp"
#include "steadyqn/steadyqn.hpp"

namespace {

using namespace steadyqn;

struct Mesh {
  std::int64_t nodes;
  Cells cells;
  Points points;
};

Mesh read_mesh(const char* path) {
  std::ifstream file;
  file.exceptions(std::ios::failbit | std::ios::badbit);
  file.open(path, std::ios::binary);
  const auto read = [&](auto values) {
    file.read(reinterpret_cast<char*>(values.data()), static_cast<std::streamsize>(8 * values.size()));
    return values;
  };
  const auto [nodes, dimensions, cells, width] = read(std::array<std::int64_t, 4>{});
  return {nodes,
          {read(std::vector<std::int64_t>(cells * width)), {}, static_cast<int>(width)},
          {read(std::vector<double>(nodes * dimensions)), static_cast<int>(dimensions)}};
}

// One thread is timed by the processor's clock, which other programs disturb less.
double now(int threads) {
  if (threads == 1) return static_cast<double>(std::clock()) / CLOCKS_PER_SEC;
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// A chain of springs, which no geometry here solves in so few steps.
double chain(const double* x, double* g, std::int64_t n) {
  double f = 0;
  for (std::int64_t i = 0; i < n; ++i) {
    const double load = static_cast<double>(i % 1009) / 1009;
    g[i] = 2 * x[i] - (i > 0 ? x[i - 1] : 0) - (i + 1 < n ? x[i + 1] : 0) - load;
    f += x[i] * (g[i] - load) / 2;
  }
  return f;
}

// An iteration is the median of those with a full history and one trial, without the objective.
void print_cost(const char* name, std::int64_t n, Options options, int threads) {
  options.threads = threads;
  options.gradient_tolerance = 0;
  options.max_iterations = 32;
  std::vector<double> x(n);
  std::vector<double> iterations;
  Progress last;
  double objective = 0;
  double lap = 0;
  options.callback = [&](const Progress& progress) {
    const double seconds = now(threads) - objective - std::exchange(lap, now(threads) - objective);
    if (progress.iteration > 11 && progress.evaluations == last.evaluations + 1)
      iterations.push_back(seconds);
    last = progress;
    return Next::proceed;
  };
  const double begin = now(threads);
  Solver solver(n, Precision::fp64, options);
  const double setup = now(threads) - begin;
  solver.start(x);
  while (const auto e = solver.ask()) {
    objective -= now(threads);
    const double f = chain(e->x<double>(), e->gradient<double>(), n);
    objective += now(threads);
    solver.tell(f);
  }
  std::sort(iterations.begin(), iterations.end());
  std::printf("{\"name\": \"%s\", \"setup\": %g, \"iteration\": %g, \"bytes\": %zu}\n", name, setup,
              iterations.at(iterations.size() / 2), solver.finish().workspace_bytes);
}

void print_costs(const Mesh& mesh, int threads) {
  Options options;
  print_cost("plain", mesh.nodes, options, threads);
  options.points = mesh.points;
  print_cost("points", mesh.nodes, options, threads);
  options.cells = mesh.cells;
  print_cost("cells", mesh.nodes, options, threads);
}

// Each level's strong edges, by the positions of their ends within a square of side 1.
void print_levels(const Mesh& given) {
  mesh::Graph graph =
      mesh::graph_of(given.cells, &given.points, static_cast<mesh::Index>(given.nodes), {}, 1);
  for (; !graph.edges.entries.empty(); graph = mesh::coarsen(graph, 1).coarse) {
    std::printf(R"({"nodes": %d, "edges": [)", graph.nodes.owned());
    const char* separator = "";
    for (mesh::Index node = 0; node < graph.nodes.owned(); ++node) {
      float heaviest = 0;
      for (const mesh::Entry& edge : graph.edges[node]) heaviest = std::max(heaviest, edge.value);
      for (const mesh::Entry& edge : graph.edges[node]) {
        if (edge.value < heaviest / 4) continue;
        const mesh::Position& a = graph.positions[node];
        const mesh::Position& b = graph.positions[edge.column];
        std::printf("%s[[%g, %g], [%g, %g]]", std::exchange(separator, ", "), a[0], a[1], b[0], b[1]);
      }
    }
    std::puts("]}");
  }
}

}  // namespace

int main(int count, char** words) {
  const std::string command = count > 1 ? words[1] : "";
  if (command == "cost" && count == 4) {
    print_costs(read_mesh(words[2]), std::stoi(words[3]));
  } else if (command == "levels" && count == 3) {
    print_levels(read_mesh(words[2]));
  } else {
    std::fputs("usage: mesh_benchmark cost FILE THREADS | levels FILE\n", stderr);
    return 2;
  }
}
