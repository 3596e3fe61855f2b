#pragma once

#include <fstream>
#include <iterator>

#include "tests/support/functions.hpp"

namespace rig {

inline std::string contents(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  return {std::istreambuf_iterator<char>(file), {}};
}

/// Solves as far as the options allow, and saves.
inline void solve_and_save(const Function& function, const Values& x0, const Options& options,
                           const std::string& path, Precision working = Precision::fp64) {
  const Array x(options.backend, x0, working);
  Solver solver(x.view().size, working, options);
  solver.start(x.view());
  run(solver, function);
  solver.save(path);
}

inline Outcome resume(const Function& function, std::size_t n, const Options& options,
                      const std::string& path, Precision working = Precision::fp64) {
  const Array x(options.backend, Values(n, NAN), working);
  Solver solver = Solver::load(path, x.view(), options);
  const Result result = run(solver, function);
  return {result, x.values(), {}};
}

inline void expect_same_run(const Outcome& a, const Outcome& b) {
  EXPECT_EQ(a.x, b.x);
  EXPECT_EQ(std::tie(a.f, a.gradient_norm, a.reason, a.iterations, a.evaluations_by_precision),
            std::tie(b.f, b.gradient_norm, b.reason, b.iterations, b.evaluations_by_precision));
}

}  // namespace rig
