// The parts of the paper's method that `adaptive` shares.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>

#include "src/method/line_model.hpp"
#include "src/method/rule.hpp"

namespace steadyqn::detail {

/// The paper's Table 1. BF16 takes FP16's value.
inline double paper_relative_noise(Precision evaluation) {
  if (evaluation == Precision::fp64) return 2.22e-9;
  return evaluation == Precision::fp32 ? 1.19e-3 : 9.77e-2;
}

/// Δ = 2ε/(1 − ε) · max(floor, f, −f₊)
inline double relative_allowance(double epsilon, double floor, double f, double trial_f) {
  return 2 * epsilon / (1 - epsilon) * std::max({floor, f, -trial_f});
}

/// The relaxed Armijo condition f₊ ≤ f + c·gᵀs + Δ. Rounding can leave gᵀs above zero.
inline bool decreases_enough(const Point& at, const Trial& trial, double allowance,
                             const Constants& constants) {
  return trial.is_finite &&
         trial.point.f <= at.f + constants.armijo * std::min(trial.slope_before, 0.0) + allowance;
}

/// Section 5.2: when f cannot show an overshoot, a gradient that points back along the step does.
inline std::optional<double> overshoot_factor(const Trial& trial, const Constants& constants) {
  const bool points_back = trial.slope_after > 0.5 * trial.step_norm * trial.point.gradient_norm;
  if (!(trial.slope_before < 0 && points_back)) return std::nullopt;
  return clip_shrink(secant_minimizer({0, 0, trial.slope_before}, {1, 0, trial.slope_after}), constants);
}

/// Splits the iterations into K⁰, where f has clearly fallen and μ = 0, and K⁺.
struct Regularizer {
  double target = std::numeric_limits<double>::infinity();  // min over K⁰ of fⱼ − Δⱼ
  double accumulated = 0;                                   // G, from the gradients of K⁺
  bool active = false;                                      // the present iteration is in K⁺

  /// clip(‖g‖/10, G/100, G) in K⁺, and 0 in K⁰.
  double begin_iteration(const Point& at, const Constants& c) {
    active = at.f > target;
    if (!active) return 0;
    accumulated = std::hypot(accumulated, at.gradient_norm);
    return std::min(std::max(c.gradient_weight * at.gradient_norm, c.theta_min * accumulated),
                    c.theta_max * accumulated);
  }

  void end_iteration(const Point& at, double allowance) {
    if (!active) target = std::min(target, at.f - allowance);
  }

  void persist(Archive& archive) { archive(target, accumulated, active); }
};

}  // namespace steadyqn::detail
