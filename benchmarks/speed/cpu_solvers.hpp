#pragma once

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

namespace bench {

/// Every solver runs with its own stopping tests off, until `proceed` says no.
struct Trial {
  std::function<double(const double* x, double* g)> objective;
  std::function<bool()> proceed;  // called after each iteration
  int threads;
};

/// Runs "liblbfgs", "ceres", "openblas", or steadyqn with the history "fp64", "fp32" or "fp16".
/// "bounded" is steadyqn with vector bounds, which hold a quarter of the variables at the quadratic's
/// minimum. "grid" is steadyqn on the squarest grid of x's size.
/// Returns steadyqn's workspace in bytes, and 0 for the others.
std::size_t run_solver(const std::string& name, std::vector<double>& x, const Trial& trial);

/// Bytes per second, read and written.
struct Bandwidth {
  double read;  // of the fastest of several loops
  double copy;
};

Bandwidth streaming_bandwidth(int threads);

}  // namespace bench
