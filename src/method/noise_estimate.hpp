#pragma once

#include <algorithm>
#include <cmath>

#include "src/method/archive.hpp"

namespace steadyqn::detail {

constexpr double margin = 3;
constexpr double like_errors = 10;
constexpr double vary_factor = 10;
constexpr double jump_cap = 0.25;
constexpr double calm_share = 30;
constexpr double calm_steps = 3;
constexpr double need_reject = 0;
constexpr double rule2a = 1;
constexpr double rule2b = 1;

/// Learns ν, the noise in differences of f, from the trapezoid rule's error e = |f₊ − f − (g + g₊)ᵀs/2|.
///
/// Two rules raise ν, and one withdraws it. All compare like with like, so none depends on the scale of f.
class NoiseEstimate {
 public:
  double level() const { return level_; }

  void begin_search() { search_ = {}; }

  void observe_trial(const Point& at, const Trial& trial, bool rejected, double size_of_f) {
    if (!trial.is_finite) return;
    const double error = error_of(at, trial);

    // 1. The gradients cannot explain e, in a rejected trial and in the shorter one after it. One trial is
    // no proof: over a cliff or a whole ripple, the gradient can return to what it was. Nor are two with
    // nearly the same f, which lie behind one jump.
    const bool unexplained = error > 2 * trial.step_norm * trial.secant.change_norm;
    if (unexplained && search_.suspect > 0 && (rejected || !need_reject)) {
      raise(std::min(std::max(error, std::min(search_.suspect, like_errors * error)),
                     vary_factor * std::abs(trial.point.f - search_.last_f)));
    }
    search_.suspect = rejected && unexplained ? error : 0;
    search_.last_f = trial.point.f;

    // 2. The search has met the resolution of f or of x, so no shorter step can show a decrease.
    if (rule2a && rejected && trial.point.f == at.f) raise(error);
    if (trial.secant.step_max == 0) {
      if (rule2b) raise(search_.rise);
    } else if (rejected) {
      const double rise = std::abs(trial.point.f - at.f);
      search_.rise = trial.is_unexplained(at) && rise > jump_cap * size_of_f ? 0 : rise;
    }
  }

  /// 3. Three steps in a row were far more accurate than ν: it was wrong, or the noise has gone.
  /// Returns true if it withdraws the estimate.
  bool observe_accepted(const Point& at, const Trial& trial) {
    if (trial.point.f == at.f) return false;
    const double error = error_of(at, trial);
    calm_ = error < level_ / calm_share ? Calm{calm_.steps + 1, std::max(calm_.error, error)} : Calm{};
    if (calm_.steps < calm_steps) return false;
    level_ = margin * calm_.error;
    calm_ = {};
    return true;
  }

  void persist(Archive& archive) {
    if (archive.version() >= 4) archive(search_.last_f);
    if (archive.version() >= 2)
      return archive(level_, search_.rise, search_.suspect, calm_.steps, calm_.error);
    double retired = 0;
    archive(level_, search_.rise, retired, retired, retired, calm_.steps, calm_.error, retired, retired);
  }

 private:
  static double error_of(const Point& at, const Trial& trial) {
    return std::abs(trial.point.f - at.f - (trial.slope_before + trial.slope_after) / 2);
  }

  void raise(double error) { level_ = std::max(level_, margin * error); }

  struct Search {
    double rise = 0;     // of the last rejected trial that moved
    double suspect = 0;  // e of the last trial, if it was rejected and unexplained
    double last_f = HUGE_VAL;
  };
  struct Calm {
    int steps = 0;
    double error = 0;
  };

  double level_ = 0;
  Search search_;
  Calm calm_;
};

}  // namespace steadyqn::detail
