// Objectives on grids and meshes.
#pragma once

#include <numeric>

#include "tests/support/functions.hpp"

namespace rig {

inline std::size_t entries_of(const Grid& grid) {
  return static_cast<std::size_t>(
      std::accumulate(grid.shape.begin(), grid.shape.end(), std::int64_t{1}, std::multiplies<>()));
}

/// Bratu's problem, −Δu = source·exp(u), on a square whose surroundings are 0.
inline Function combustion(std::size_t side, double source = 5) {
  return [side, heat = source / static_cast<double>((side + 1) * (side + 1))](const Values& u, Values& g) {
    double f = 0;
    for (std::size_t i = 0; i < side * side; ++i) {
      const double around = (i % side > 0 ? u[i - 1] : 0) + ((i + 1) % side > 0 ? u[i + 1] : 0) +
                            (i >= side ? u[i - side] : 0) + (i + side < side * side ? u[i + side] : 0);
      const double released = heat * std::exp(u[i]);
      f += u[i] * (4 * u[i] - around) / 2 - released;
      g[i] = 4 * u[i] - around - released;
    }
    return f;
  };
}

inline Options on_square(Options options, std::size_t side) {
  options.grids = {{{static_cast<std::int64_t>(side), static_cast<std::int64_t>(side)}}};
  options.gradient_tolerance = 0;
  options.relative_gradient_tolerance = 1e-5;
  return options;
}

/// The same objective with g = 0 where `is_fixed`.
inline Function with_mask(const Function& function, const std::function<bool(std::size_t)>& is_fixed) {
  return [=](const Values& x, Values& g) {
    const double f = function(x, g);
    for (std::size_t i = 0; i < g.size(); ++i) g[i] = is_fixed(i) ? 0 : g[i];
    return f;
  };
}

/// The terms of a separable quadratic that have these indices. Its steps are smooth in part, and every 13th
/// variable is fixed.
inline Function wavy_quadratic(const std::vector<std::size_t>& indices) {
  return [indices](const Values& x, Values& g) {
    double f = 0;
    for (std::size_t k = 0; k < x.size(); ++k) {
      const auto i = static_cast<double>(indices[k]);
      const double stiffness = indices[k] % 13 == 5 ? 0 : std::exp(std::sin(i / 40) + 1.5 * std::sin(i * i));
      const double error = x[k] - 1 - std::cos(i / 7) / 4;
      f += stiffness * error * error / 2;
      g[k] = stiffness * error;
    }
    return f;
  };
}

inline std::vector<std::size_t> first_indices(std::size_t n) {
  std::vector<std::size_t> indices(n);
  std::iota(indices.begin(), indices.end(), 0);
  return indices;
}

/// Runs a solver for five iterations, after which H₀ is in use. No secant is modified and μ stays 0.
inline Options for_five_iterations(Options options) {
  options.method = Method::lbfgs;
  options.memory = 2;
  options.gradient_tolerance = 0;
  options.max_iterations = 5;
  return options;
}

/// H·v for each v, at the end of a solve from 0.
inline std::vector<Values> products_after(const Function& function, const Options& options,
                                          const std::vector<Values>& vectors,
                                          Precision working = Precision::fp64) {
  const Array x(options.backend, Values(vectors[0].size()), working);
  Solver solver(x.view().size, working, options);
  solver.start(x.view());
  EXPECT_FALSE(run(solver, function).constraint_detected);
  std::vector<Values> products;
  for (const Values& v : vectors) {
    const Array product(options.backend, v, working);
    solver.apply_inverse_hessian(product.view(), product.view());
    products.push_back(product.values());
  }
  return products;
}

}  // namespace rig
