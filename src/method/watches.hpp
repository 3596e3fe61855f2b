// Observers that tell when going on is pointless.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "src/method/archive.hpp"
#include "src/method/line_model.hpp"

namespace steadyqn::detail {

/// Finds the noise floor. Progress is a new low of f in K⁰, or a new low of ‖g‖₂ by 10%.
struct StallWatch {
  double lowest_f = 0;
  double gradient_norm_mark = 0;
  std::int64_t last_progress = 0;

  void observe(std::int64_t iteration, const Point& point, bool regularized) {
    if (!regularized && point.f < lowest_f) last_progress = iteration;
    lowest_f = std::min(lowest_f, point.f);
    if (point.gradient_norm < 0.9 * gradient_norm_mark) {
      gradient_norm_mark = point.gradient_norm;
      last_progress = iteration;
    }
  }

  /// A run that took long to get here may take as long to get further.
  bool stalled(std::int64_t iteration, std::int64_t patience) const {
    return iteration - last_progress >= std::max(patience, last_progress);
  }

  void persist(Archive& archive) { archive(lowest_f, gradient_norm_mark, last_progress); }
};

/// Finds a wrong gradient in the first line search: g promises a fall, and f rises in proportion to α.
/// A rise from curvature would shrink like α², and one from noise not at all.
struct GradientWatch {
  int trials = 0;
  double first_alpha = 0;
  double first_ratio = 0;

  /// True when five flat trials over a wide range of α have agreed.
  bool observe(const Point& at, const Trial& trial, double alpha) {
    const double promised = -trial.secant.slope_before;
    const double ratio = (trial.point.f - at.f) / promised;
    if (!(is_flat(trial) && promised > 0 && ratio > 0)) {
      trials = 0;
    } else if (trials > 0 && ratio > first_ratio / 2 && ratio < 2 * first_ratio) {
      ++trials;
    } else {
      *this = {1, alpha, ratio};
    }
    return trials >= 5 && alpha <= first_alpha / 16;
  }

  bool suspicious() const { return trials >= 2; }

  void persist(Archive& archive) { archive(trials, first_alpha, first_ratio); }
};

/// Whether a trial shows that its evaluation precision has become too coarse to be worth another.
/// The pairs made before that sign are still accurate, so the next rung keeps them all.
inline bool outgrows(Precision evaluation, const Point& at, const Trial& trial) {
  if (!trial.is_finite) return false;
  if (trial.rounding_norm > 0.03 * trial.step_norm) return true;
  // An error in f₊ − f that rivals the decrease, and is small enough for rounding to be its cause.
  const double error = std::abs(trial.point.f - at.f - trial.secant.slope_before - trial.secant.product / 2);
  return error > 0.25 * std::abs(trial.slope_before) &&
         error < 100 * unit_roundoff(evaluation) * std::abs(at.f);
}

}  // namespace steadyqn::detail
