#pragma once

#include "src/backend/scalars.hpp"
#include "src/method/archive.hpp"

namespace steadyqn::detail {

/// Finds a wrong gradient in the first line search: g promises a fall, and f rises in proportion to α.
/// A rise from curvature would shrink like α², and one from noise not at all.
class SlopeCheck {
 public:
  /// True when enough trials in a row have agreed.
  bool observe(const Point& at, const Trial& trial) {
    const double promised = -trial.secant.slope_before;
    const double ratio = (trial.point.f - at.f) / promised;
    // A slope that has turned uphill would explain the rise.
    const bool is_wrong = trial.is_finite && trial.slope_after < -turned_share * trial.slope_before;
    if (!(is_wrong && promised > 0 && ratio > 0)) {
      trials_ = 0;
    } else if (trials_ > 0 && ratio > first_ratio_ / agreement && ratio < agreement * first_ratio_) {
      ++trials_;
    } else {
      trials_ = 1;
      first_ratio_ = ratio;
    }
    return trials_ >= proof;
  }

  bool is_suspicious() const { return trials_ > 1; }

  void persist(Archive& archive) {
    archive(trials_);
    archive.retired_in(4);
    archive(first_ratio_);
  }

 private:
  // Beyond the minimum of a parabola, f rises only once the slope is back at −1 of its first value.
  static constexpr double turned_share = 0.9;
  // Ratios agree within this factor, which is less than a backtrack changes them by under noise.
  static constexpr double agreement = 2;
  // Fewer trials agree by luck, under noise.
  static constexpr int proof = 5;

  int trials_ = 0;
  double first_ratio_ = 0;
};

}  // namespace steadyqn::detail
