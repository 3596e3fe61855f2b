// Runs a short solve on the emulator, and prints each launch and the end of each iteration as a JSON line.
//
//     kernel_launches SIDE PRECISION WORKSPACE_FILE [FEATURE | OPTION=VALUE]...
//
// The variables are a square of this side. The features are bounds, operator, points, mesh, and grid, which
// cuts them into rows of its own.
#include <dlfcn.h>

#include <cstdio>
#include <fstream>
#include <random>
#include <string>

#include "tests/emulator/cuda_on_host.hpp"

// CUDA code needs the emulator's header first.
#include "examples/cuda_support.cuh"
#include "src/setup/named_options.hpp"
#include "steadyqn/steadyqn.hpp"

namespace {

using namespace steadyqn;

constexpr std::int64_t grid_row = 2048;  // as in a large problem

// The arguments are packed as in a GPU's constant memory.
void print_launch(const void* kernel, dim3 grid, dim3 block,
                  std::initializer_list<emulator::Argument> arguments) {
  Dl_info program{};
  dladdr(kernel, &program);
  std::printf(R"({"kernel": %td, "grid": [%u, %u, %u], "block": [%u, %u, %u], "arguments": ")",
              static_cast<const char*>(kernel) - static_cast<const char*>(program.dli_fbase), grid.x, grid.y,
              grid.z, block.x, block.y, block.z);
  std::size_t place = 0;
  for (const emulator::Argument& argument : arguments) {
    for (; place % argument.alignment != 0; ++place) std::printf("00");
    for (std::size_t i = 0; i < argument.bytes; ++i, ++place)
      std::printf("%02x", static_cast<const unsigned char*>(argument.data)[i]);
  }
  std::puts("\"}");
}

// A membrane on a stiffening bed, under a load. It is far from its minimum after m steps.
template <class E>
double membrane(const Evaluation& e, std::size_t side) {
  const std::size_t n = side * side;
  std::vector<E> x(n), g(n);
  support::copy(x.data(), e.x<E>(), n, e.stream());
  const auto at = [&](std::size_t i) { return i < n ? static_cast<double>(x[i]) : 0.0; };
  double f = 0;
  for (std::size_t i = 0; i < n; ++i) {
    const double pull = (4 + 1e-4 * static_cast<double>(i % 7 * (i % 11))) * at(i) - at(i - 1) - at(i + 1) -
                        at(i - side) - at(i + side);
    const double load = i % 3 == 0 ? 1 : -0.5;
    g[i] = static_cast<E>(pull - load);
    f += at(i) * (pull / 2 - load);
  }
  support::copy(e.gradient<E>(), g.data(), n, e.stream());
  return f;
}

template <class T>
void solve(std::size_t side, const char* workspace_file, const std::vector<std::string>& words) {
  const std::size_t n = side * side;
  const auto size = static_cast<std::int64_t>(n);
  std::mt19937 random(1);
  std::vector<T> start(n);
  for (T& value : start) value = std::uniform_real_distribution<T>(-100, 100)(random);
  const auto x = support::upload(start, nullptr);
  const auto lower = support::upload(std::vector<T>(n, -200), nullptr);
  const auto upper = support::upload(std::vector<T>(n, 200), nullptr);

  Options options;
  options.backend = Backend::cuda;
  options.gradient_tolerance = 0;
  for (const std::string& word : words) {
    const std::size_t equals = word.find('=');
    if (word == "bounds") {
      options.lower = {lower.get(), size};
      options.upper = {upper.get(), size};
    } else if (word == "operator") {
      options.preconditioner = [&](const Preconditioning& p) {
        support::copy(p.r<T>(), p.q<T>(), n, p.stream());
      };
    } else if (word == "grid") {
      options.grids = {{{size / grid_row, grid_row}}};
    } else if (word == "mesh") {
      const auto row = static_cast<std::int64_t>(side);
      std::vector<std::int64_t>& nodes = options.cells.emplace(Cells{{}, {}, 3}).nodes;
      for (std::int64_t i = 0; i + row < size; ++i) {
        if ((i + 1) % row != 0) nodes.insert(nodes.end(), {i, i + 1, i + row, i + 1, i + row + 1, i + row});
      }
    } else if (word == "points") {
      options.points.emplace().dimensions = 2;
      for (std::size_t i = 0; i < 2 * n; ++i)
        options.points->coordinates.push_back(static_cast<double>(i % 2 == 0 ? i / 2 / side : i / 2 % side));
    } else if (const std::string value = word.substr(equals + 1); std::isdigit(value[0]) != 0) {
      detail::set_option(options, word.substr(0, equals), std::stod(value));
    } else {
      detail::set_option(options, word.substr(0, equals), value);
    }
  }
  options.max_iterations = options.memory + 5;
  options.callback = [](const Progress& progress) {
    std::printf("{\"evaluations\": %lld, \"mu\": %g}\n", static_cast<long long>(progress.evaluations),
                progress.mu);
    return Next::proceed;
  };
  options.workspace_size = workspace_bytes(size, precision_of<T>, options);
  const auto workspace = support::allocate<char>(options.workspace_size);
  options.workspace = workspace.get();

  Solver solver(size, precision_of<T>, options);
  solver.start({x.get(), size});
  while (const auto e = solver.ask())
    solver.tell(e->precision() == Precision::fp16 ? membrane<steadyqn::half>(*e, side)
                                                  : membrane<T>(*e, side));

  std::vector<char> bytes(options.workspace_size);
  support::copy(bytes.data(), workspace.get(), bytes.size(), nullptr);
  std::ofstream(workspace_file, std::ios::binary)
      .write(bytes.data(), static_cast<std::streamsize>(bytes.size()));
  std::printf("{\"workspace\": %zu}\n", reinterpret_cast<std::size_t>(workspace.get()));
}

}  // namespace

int main(int count, char** words) {
  if (count < 4) {
    std::fputs("usage: kernel_launches SIDE PRECISION WORKSPACE_FILE [FEATURE | OPTION=VALUE]...\n", stderr);
    return 2;
  }
  emulator::launch_observer = print_launch;
  const auto run = steadyqn::parse_precision(words[2]) == Precision::fp64 ? solve<double> : solve<float>;
  run(std::stoul(words[1]), words[3], {words + 4, words + count});
}
