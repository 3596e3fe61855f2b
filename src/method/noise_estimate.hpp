#pragma once

#include <algorithm>
#include <cmath>

#include "src/method/archive.hpp"
#include "src/method/line_model.hpp"

namespace steadyqn::detail {

/// Learns ν, the noise in differences of f, from e: the trapezoid rule's error in f₊ − f.
/// A smooth function's e shrinks faster than α. Noise does not shrink at all.
class NoiseEstimate {
 public:
  double level() const { return level_; }

  void begin_search() { search_ = {}; }

  void observe_rejected(const Point& at, const Trial& trial, double alpha) {
    const double error = trapezoid_error(at, trial);
    if (trial.is_finite && trial.secant.step_max > 0) search_.rise = std::abs(trial.point.f - at.f);
    if (!is_flat(trial)) {
      search_.flat_alpha = 0;
    } else if (trial.point.f == at.f || is_safe_to_excuse(at, trial, error)) {
      raise(error);  // an equal f is too coarse to show the decrease, as when it has underflowed
    } else if (search_.flat_alpha == 0) {
      search_ = {search_.rise, alpha, error, 0};
    } else {
      compare_with_first_flat(trial, alpha, error);
    }
  }

  /// The search has backtracked to a step that rounds to nothing. So the last rise came from the spacing
  /// of the points, and no shorter step avoids it.
  void observe_vanished_step() { raise(search_.rise); }

  /// Returns true if it withdraws the estimate: three steps in a row were far more accurate than ν.
  bool observe_accepted(const Point& at, const Trial& trial, double allowance) {
    const double f = trial.point.f;
    last_step_ = {at.f - f, trial.step_norm};
    if (f == at.f) {
      // Backtracking has only hidden the flat trial's rise, which was a step of a coarse f.
      if (search_.flat_alpha > 0 && search_.flat_error < 0.01 * std::abs(f)) raise(search_.flat_error);
      return false;
    }
    const double error = trapezoid_error(at, trial);
    calm_ = error < level_ / 30 ? Calm{calm_.steps + 1, std::max(calm_.error, error)} : Calm{};
    const bool withdrawn = calm_.steps >= 3;
    if (withdrawn) {
      level_ = 4 * calm_.error;
      calm_ = {};
    }
    // Noise that is relative to f falls with it.
    if (f < at.f - allowance && std::abs(f) < std::abs(at.f)) level_ *= std::abs(f / at.f);
    return withdrawn;
  }

  void persist(Archive& archive) {
    archive(level_, search_.rise, search_.flat_alpha, search_.flat_error, search_.doubtful_signs, calm_.steps,
            calm_.error, last_step_.fall, last_step_.norm);
  }

 private:
  static double trapezoid_error(const Point& at, const Trial& trial) {
    return std::abs(trial.point.f - at.f - (trial.slope_before + trial.slope_after) / 2);
  }

  void compare_with_first_flat(const Trial& trial, double alpha, double error) {
    const double growth = (error / alpha) / (search_.flat_error / search_.flat_alpha);
    // Beyond a cliff or among ripples e does not shrink either, but the slope there is not the first one.
    const bool same_slope = std::abs(trial.slope_after - trial.slope_before) < -0.25 * trial.slope_before;
    if (growth > 2) {
      if (error > -2 * trial.slope_before && (same_slope || ++search_.doubtful_signs >= 3)) {
        level_ = 2 * std::max(error, std::min(search_.flat_error, 10 * error));
      }
    } else if (growth > 0.5 && same_slope && alpha <= search_.flat_alpha / 16) {
      raise(search_.flat_error);  // e shrinks just like α, so f and g disagree on the slope
    }
  }

  // Steps and gradients shrink, as near a minimizer, and at worst f returns to where it was one step ago.
  bool is_safe_to_excuse(const Point& at, const Trial& trial, double error) const {
    return trial.step_norm <= last_step_.norm && trial.point.gradient_norm <= 0.7 * at.gradient_norm &&
           2 * error <= last_step_.fall;
  }

  void raise(double error) { level_ = std::max(level_, 2 * error); }

  struct Search {
    double rise = 0;        // of the last rejected trial
    double flat_alpha = 0;  // of the first in the present run of flat trials
    double flat_error = 0;
    int doubtful_signs = 0;
  };
  struct Calm {
    int steps = 0;
    double error = 0;
  };
  struct Step {
    double fall = 0;
    double norm = 0;
  };

  double level_ = 0;
  Step last_step_;
  Search search_;
  Calm calm_;
};

}  // namespace steadyqn::detail
