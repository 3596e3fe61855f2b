// An objective with a constraint of each form, and with faults to plant in its derivatives.
#pragma once

#include <cmath>

#include "tests/support/rig.hpp"

namespace rig {

/// f = Σ cosh(xᵢ). Constraint 0 is linear, 1 has the rows Σx² and Σ sin x, and 2 has the rows unit·xᵢ·xᵢ₊₁.
struct CheckProblem {
  Precision working = Precision::fp64;
  double f_weight = 1;
  double unit = 1;
  double jacobian_fault = 0;  // added to one entry of row 1
  double product_fault = 0;   // likewise, in units of `unit`
  bool writes_jacobian = true;
  int repeats = 0;

  GradientCheck check(std::size_t n, Options options) {
    const auto links = static_cast<std::int64_t>(n) - 1;
    options.constraints = {Constraint::linear({{0, 1}, {0}, {1.0}}, 0, 1), Constraint::with_jacobian(2, 0, 1),
                           Constraint::with_product(links, 0, 1)};
    Values start(n);
    for (std::size_t i = 0; i < n; ++i) start[i] = 0.5 + 0.4 * std::cos(static_cast<double>(i));
    const Array x(options.backend, start, working);
    return detail::check_gradient([&](Evaluation& e) { return evaluate(options.backend, e); }, x.view(),
                                  options);
  }

  double evaluate(Backend backend, const Evaluation& e) {
    const auto n = static_cast<std::size_t>(e.size());
    const Values x = read(backend, e.x<void>(), n, e.precision());
    double f = 0;
    Values g(n), sums(2), jacobian(2 * n), links(n - 1);
    for (std::size_t i = 0; i < n; ++i) {
      f += f_weight * std::cosh(x[i]);
      g[i] = f_weight * std::sinh(x[i]);
      sums = {sums[0] + x[i] * x[i], sums[1] + std::sin(x[i])};
      jacobian[i] = 2 * x[i];
      jacobian[n + i] = std::cos(x[i]) + (i == n / 2 ? jacobian_fault : 0);
      if (i + 1 < n) links[i] = unit * x[i] * x[i + 1];
    }
    write(backend, e.constraint_values<void>(1), sums, working);
    if (writes_jacobian) write(backend, e.jacobian<void>(1), jacobian, working);
    write(backend, e.constraint_values<void>(2), links, working);
    const Values w = read(backend, e.weights<void>(2), n - 1, working);
    for (std::size_t i = 0; i + 1 < n; ++i) {
      g[i] += w[i] * unit * (x[i + 1] + (i == n / 2 ? product_fault : 0));
      g[i + 1] += w[i] * unit * x[i];
    }
    write(backend, e.gradient<void>(), g, e.precision());
    repeats += e.repeats_point() ? 1 : 0;
    return f;
  }
};

}  // namespace rig
