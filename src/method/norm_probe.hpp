#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "src/setup/setup.hpp"

namespace steadyqn::detail {

/// Measures the typical ‖row‖ of each `product` constraint in turn, from evaluations at x with random
/// weights. Weights of ±w/‖row‖ give a Jᵀw of about w·√rows. They are sized so that this dwarfs g, and g +
/// Jᵀw shows it.
struct NormProbe {
  int constraint = -1;  // the one under way
  int attempts = 0;
  double boost = 1;
  double travel = HUGE_VAL;  // Σ‖s‖∞ since the last measurement

  bool is_under_way() const { return constraint >= 0; }

  /// Begins, or goes on to the next constraint.
  void advance(const Setup& setup) {
    const std::vector<Constraint>& all = setup.options.constraints;
    const auto next = std::find_if(all.begin() + constraint + 1, all.end(), [](const Constraint& each) {
      return each.form == Constraint::Form::product;
    });
    *this = {next == all.end() ? -1 : static_cast<int>(next - all.begin()), 0, 1, 0};
  }

  /// w, beside a gradient of this norm.
  double weight(const Setup& setup, double gradient_norm) const {
    return expected(gradient_norm) / std::sqrt(std::max(setup.total_rows[constraint], 1.0));
  }

  /// The factor by which the norms were too small, or 0 if the rows have no gradient. Nothing asks for
  /// another attempt.
  std::optional<double> observe(double gradient_norm, double found) {
    if (found > clear_ratio * gradient_norm && std::isfinite(found)) return found / expected(gradient_norm);
    if (++attempts == max_attempts) return 0;
    boost *= std::isfinite(found) ? aimed_ratio : 1 / aimed_ratio;  // 16 bits may overflow
    return std::nullopt;
  }

 private:
  static constexpr double aimed_ratio = 100;
  static constexpr double clear_ratio = 5;  // g then adds an error of at most a fifth
  static constexpr int max_attempts = 6;    // enough for rows of 1e-12

  double expected(double gradient_norm) const {
    return aimed_ratio * boost * (gradient_norm > 0 ? gradient_norm : 1);
  }
};

}  // namespace steadyqn::detail
