#pragma once

#include "src/method/archive.hpp"
#include "src/method/line_model.hpp"

namespace steadyqn::detail {

/// Finds a wrong gradient in the first line search: g promises a fall, and f rises in proportion to α.
/// A rise from curvature would shrink like α², and one from noise not at all.
struct SlopeCheck {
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

  bool is_suspicious() const { return trials >= 2; }

  void persist(Archive& archive) { archive(trials, first_alpha, first_ratio); }
};

}  // namespace steadyqn::detail
