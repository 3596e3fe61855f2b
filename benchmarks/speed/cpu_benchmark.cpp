// One measurement in a process of its own, as JSON. `python -m benchmarks.speed` drives it.
//
//   cpu_benchmark bandwidth THREADS
//   cpu_benchmark iteration THREADS SOLVER N WARM_UP ITERATIONS REPEATS
//   cpu_benchmark solve THREADS SOLVER N PROBLEM TOLERANCE [MAX_SECONDS]
#include <omp.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <fstream>

#include "benchmarks/speed/cpu_solvers.hpp"
#include "src/runner/json.hpp"
#include "src/runner/problems/instance.hpp"

namespace bench {
namespace {

using runner::Json;

// getrusage's peak would begin at that of the process that started this one.
double peak_bytes() {
  std::ifstream status("/proc/self/status");
  double kilobytes = 0;
  for (std::string word; status >> word;) {
    if (word == "VmHWM:") status >> kilobytes;
  }
  return 1024 * kilobytes;
}

// The mean time outside the objective, over the iterations after the history has filled.
Json time_iterations(const std::string& solver, std::size_t n, int threads, int warm_up, int iterations,
                     int repeats) {
  const double bytes_before = peak_bytes();
  std::vector<double> x;
  std::vector<double> times;
  std::size_t workspace = 0;
  for (int repeat = 0; repeat < repeats; ++repeat) {
    double in_objective = 0;
    std::vector<double> marks;
    const auto objective = [&](const double* point, double* g) {
      const double start = omp_get_wtime();
      double f = 0;
#pragma omp simd reduction(+ : f)
      for (std::size_t i = 0; i < n; ++i) {
        g[i] = static_cast<int>(i + 1) * point[i];
        f += g[i] * point[i];
      }
      in_objective += omp_get_wtime() - start;
      return f / 2;
    };
    const auto proceed = [&] {
      marks.push_back(omp_get_wtime() - in_objective);
      return static_cast<int>(marks.size()) < warm_up + iterations;
    };
    x.assign(n, 1);
    workspace = run_solver(solver, x, {objective, proceed, threads});
    times.push_back((marks.at(warm_up + iterations - 1) - marks.at(warm_up - 1)) / iterations);
  }
  std::sort(times.begin(), times.end());
  return Json()
      .add("seconds", times[times.size() / 2])
      .add("workspace_bytes", workspace)
      .add("peak_bytes", peak_bytes() - bytes_before);
}

struct Solve {
  std::string solver;
  int threads;
  double tolerance;
  double max_seconds;
};

// Everything counts: allocation, the solver and the objective. That returns f and sets `reached`.
template <class Objective>
Json time_solve(const Solve& solve, std::vector<double>& x, Objective objective) {
  int evaluations = 0;
  bool reached = false;
  const auto counted = [&](const double* point, double* g) {
    return ++evaluations, objective(point, g, reached);
  };
  const double begin = omp_get_wtime();
  const auto proceed = [&] { return !reached && omp_get_wtime() - begin < solve.max_seconds; };
  run_solver(solve.solver, x, {counted, proceed, solve.threads});
  return Json()
      .add("seconds", omp_get_wtime() - begin)
      .add("evaluations", evaluations)
      .add("reached", reached);
}

Json time_builtin(const Solve& solve, const runner::Task& task) {
  std::vector<double> x(static_cast<std::size_t>(task.n));
  const auto start = runner::catalogue()[static_cast<std::size_t>(task.problem)].start;
  for (runner::Index i = 0; i < task.n; ++i) x[static_cast<std::size_t>(i)] = start(i, task.n);
  std::vector<runner::Sums> sums(static_cast<std::size_t>(task.stretches()));
  const auto machine = runner::make_cpu_machine(solve.threads);
  return time_solve(solve, x, [&](const double* point, double* g, bool& reached) {
    double f = 0;
    machine->evaluate({task, 0, steadyqn::Precision::fp64, point, g, &f, sums.data()});
    reached = std::all_of(g, g + task.n, [&](double entry) { return std::abs(entry) <= solve.tolerance; });
    return f;
  });
}

// An implicit step of diffusion with a cubic sink, on a square grid. The conductivity is uniform, or
// varies by a factor of 30 in layers.
Json time_stencil(const Solve& solve, bool is_layered, int n) {
  const auto side = static_cast<std::int64_t>(std::sqrt(n));
  const auto size = static_cast<std::size_t>(side);
  std::vector<double> x(size * size), wave(size), conductivity(size + 1, 10), edge(size);
  for (std::size_t i = 0; i < size; ++i) {
    wave[i] = std::sin(0.05 * static_cast<double>(i)) > 0.3 ? 1 : -0.5;
    if (is_layered) conductivity[i] *= std::exp(1.7 * std::sin(0.11 * static_cast<double>(i)));
  }
  return time_solve(solve, x, [&](const double* point, double* gradient, bool& reached) {
    double f = 0;
    double largest = 0;
#pragma omp parallel for num_threads(solve.threads) reduction(+ : f) reduction(max : largest)
    for (std::int64_t row = 0; row < side; ++row) {
      const double* u = point + row * side;
      const double* above = row > 0 ? u - side : edge.data();
      const double* below = row + 1 < side ? u + side : edge.data();
      const double up = conductivity[row], down = conductivity[row + 1];
      for (std::int64_t i = 0; i < side; ++i) {
        const double beside = (i > 0 ? u[i - 1] : 0) + (i + 1 < side ? u[i + 1] : 0);
        const double linear = up * (3 * u[i] - beside - above[i]) + down * (u[i] - below[i]) + u[i];
        const double cube = u[i] * u[i] * u[i], load = wave[row] * wave[i];
        f += u[i] * (linear / 2 + cube / 4 - load);
        largest = std::max(largest, std::abs(gradient[row * side + i] = linear + cube - load));
      }
    }
    reached = largest <= solve.tolerance;  // the first gradient's largest entry is 1
    return f;
  });
}

Json measure(const std::vector<std::string>& words) {
  const auto integer = [&](std::size_t at) { return std::stoi(words.at(at)); };
  if (words.at(0) == "bandwidth") {
    const Bandwidth bandwidth = streaming_bandwidth(integer(1));
    return Json().add("read", bandwidth.read).add("copy", bandwidth.copy);
  }
  if (words.at(0) == "iteration") {
    return time_iterations(words.at(2), static_cast<std::size_t>(integer(3)), integer(1), integer(4),
                           integer(5), integer(6));
  }
  const Solve solve{words.at(2), integer(1), std::stod(words.at(5)),
                    words.size() > 6 ? std::stod(words[6]) : HUGE_VAL};
  const std::string& problem = words.at(4);
  if (problem == "uniform" || problem == "layered")
    return time_stencil(solve, problem == "layered", integer(3));
  return time_builtin(solve, runner::with_columns({runner::find_problem(problem), integer(3)}));
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  try {
    std::puts(bench::measure({argv + 1, argv + argc}).text().c_str());
    return 0;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "cpu_benchmark: %s\n", error.what());
    return 2;
  }
}
