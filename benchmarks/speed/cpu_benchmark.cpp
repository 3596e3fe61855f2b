// One measurement in a process of its own, as JSON. `python -m benchmarks.speed` drives it.
//
//   cpu_benchmark bandwidth THREADS
//   cpu_benchmark iteration THREADS SOLVER N WARM_UP ITERATIONS REPEATS
//   cpu_benchmark solve THREADS SOLVER N PROBLEM TOLERANCE
#include <omp.h>
#include <sys/resource.h>

#include <algorithm>
#include <cstdio>

#include "benchmarks/speed/cpu_solvers.hpp"
#include "src/runner/json.hpp"
#include "src/runner/problems/instance.hpp"

namespace bench {
namespace {

using runner::Json;

double peak_bytes() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return 1024 * static_cast<double>(usage.ru_maxrss);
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

// Everything counts: allocation, the solver and the objective.
Json time_solve(const std::string& solver, const runner::Task& task, int threads, double tolerance) {
  std::vector<double> x(static_cast<std::size_t>(task.n));
  const auto start = runner::catalogue()[static_cast<std::size_t>(task.problem)].start;
  for (runner::Index i = 0; i < task.n; ++i) x[static_cast<std::size_t>(i)] = start(i, task.n);
  std::vector<runner::Sums> sums(static_cast<std::size_t>(task.stretches()));
  const auto machine = runner::make_cpu_machine(1);
  int evaluations = 0;
  bool reached = false;
  const auto objective = [&](const double* point, double* g) {
    double f = 0;
    machine->evaluate({task, evaluations++, steadyqn::Precision::fp64, point, g, &f, sums.data()});
    reached = std::all_of(g, g + task.n, [&](double entry) { return std::abs(entry) <= tolerance; });
    return f;
  };
  const double begin = omp_get_wtime();
  run_solver(solver, x, {objective, [&] { return !reached; }, threads});
  return Json()
      .add("seconds", omp_get_wtime() - begin)
      .add("evaluations", evaluations)
      .add("reached", reached);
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
  return time_solve(words.at(2), {runner::find_problem(words.at(4)), integer(3)}, integer(1),
                    std::stod(words.at(5)));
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
