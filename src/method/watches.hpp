// Observers that tell when going on is pointless.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "src/method/archive.hpp"
#include "src/method/line_model.hpp"

namespace steadyqn::detail {

/// The scales of a solve so far, against which the watches measure.
struct Descent {
  Point first;
  double longest_step = 0;
  double steepest = 0;  // the largest ‖g‖₂

  void observe(const Trial& trial) {
    longest_step = std::max(longest_step, trial.step_norm);
    steepest = std::max(steepest, trial.point.gradient_norm);
  }

  void persist(Archive& archive) { archive(first, longest_step, steepest); }
};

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

  /// True at a quarter and at half of the way to stalled().
  bool wants_fresh_start(std::int64_t iteration, std::int64_t patience) const {
    const std::int64_t quarter = std::max<std::int64_t>(std::max(patience, last_progress) / 4, 100);
    return iteration - last_progress == quarter || iteration - last_progress == 2 * quarter;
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

/// Finds a kink: f has settled to three digits and ‖g‖ is neither small nor falling, while g jumps over
/// steps that are a millionth of the longest. A smooth f would need a curvature a million times its usual
/// one.
struct KinkWatch {
  double f_mark = HUGE_VAL;
  double gradient_norm_mark = HUGE_VAL;
  std::int64_t marked = 0;
  std::int64_t moves = 0;  // since then
  std::int64_t jumps = 0;
  bool jumped = false;  // in the present line search

  /// Rejected trials count too: the search may accept only those that stop short of the kink.
  void observe_trial(const Point& at, const Trial& trial, const Descent& descent) {
    const Secant& secant = trial.secant;
    const bool is_large =
        at.gradient_norm > std::max(1e-4 * descent.first.gradient_norm, 1e-6 * descent.steepest);
    jumped = jumped ||
             (trial.is_finite && is_large && secant.step_norm > 0 &&
              secant.step_norm < 1e-6 * descent.longest_step && secant.change_norm > 0.1 * at.gradient_norm);
  }

  void observe(std::int64_t iteration, const Trial& step, const Descent& descent) {
    const Point& point = step.point;
    if (point.f < f_mark - 1e-3 * std::min(std::abs(point.f), std::abs(descent.first.f - point.f)) ||
        point.gradient_norm < gradient_norm_mark / 10) {
      *this = {std::min(point.f, f_mark),
               std::min(point.gradient_norm, gradient_norm_mark),
               iteration,
               0,
               0,
               false};
    }
    moves += jumped || step.secant.step_norm > 0 ? 1 : 0;
    jumps += jumped ? 1 : 0;
    jumped = false;
  }

  bool is_jumpy() const { return jumps >= 10 && 4 * jumps > moves; }
  bool settled(std::int64_t iteration, std::int64_t patience) const {
    return is_jumpy() && iteration - marked >= std::max(patience, marked / 2);
  }

  void persist(Archive& archive) { archive(f_mark, gradient_norm_mark, marked, moves, jumps, jumped); }
};

/// Finds an f that is unbounded below. A deep or distant minimum begins in the same way, but there ‖g‖
/// soon becomes too small to promise a further fall of the same order.
struct RunawayWatch {
  std::int64_t since = 0;  // the evaluation from which f has looked unbounded; 0 if it does not

  void observe(std::int64_t evaluations, const Point& point, const Descent& descent, double first_step) {
    const double fall = descent.first.f - point.f;
    const double promise = point.gradient_norm * descent.longest_step;  // of one more such step
    const bool is_far = fall > 1e20 * first_step * descent.first.gradient_norm && promise > 1e-3 * fall;
    const bool is_pole = fall > 2 * std::abs(descent.first.f) && promise > 1e3 * fall &&
                         point.gradient_norm > 1e6 * descent.first.gradient_norm;
    if (!is_far && !is_pole) {
      since = 0;
    } else if (since == 0) {
      since = evaluations;
    }
  }

  bool suspicious() const { return since > 0; }
  bool ran_away(std::int64_t evaluations) const { return suspicious() && evaluations - since >= 150; }
};

/// Whether a trial shows that its evaluation precision has become too coarse to be worth another. A coarse f
/// does not count: the method is made for that. 16 bits also round g coarsely, so they are left sooner.
inline bool outgrows(const Trial& trial) {
  if (!trial.is_finite) return false;
  return size_of(trial.evaluation) == 2 ? trial.rounding_norm > 0.1 * trial.step_norm
                                        : trial.is_mostly_rounding();
}

}  // namespace steadyqn::detail
