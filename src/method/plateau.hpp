// Observers that tell whether an iteration that hardly changed f was at a minimum.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "src/method/archive.hpp"
#include "steadyqn/options.hpp"

namespace steadyqn::detail {

/// What f_tolerance is compared with. A step that was cut short changes f little wherever it is taken, so
/// this is the largest of the change and of the falls that the step has left untaken.
struct GainWatch {
  double last = HUGE_VAL;          // of the last iteration, over max(|f|, |f₊|, 1)
  double promised = 0;             // the model's fall for α = 1, in the present line search
  double left_on_line = HUGE_VAL;  // by its last trial that moved

  void observe_trial(const Trial& trial, double alpha) {
    if (!trial.is_finite || trial.secant.step_max == 0) return;
    promised = std::max(promised, -trial.slope_before / (2 * alpha));
    // The parabola with both slopes falls by this from the trial to its minimum.
    const double rise = trial.slope_after - trial.slope_before;
    left_on_line = rise > 0 ? trial.slope_after * (trial.slope_after / rise) / 2 : HUGE_VAL;
  }

  void observe(const Point& at, const Trial& step, double alpha) {
    const double gain = std::max({std::abs(at.f - step.point.f), left_on_line, alpha < 1 ? promised : 0});
    *this = {};
    last = gain / std::max({std::abs(at.f), std::abs(step.point.f), 1.0});
  }

  bool is_within(double tolerance) const { return tolerance > 0 && last <= tolerance; }
};

/// Finds variables in very different units. The stiff ones settle and set the length of the step, so f
/// stands still although g is steep. A learnt diagonal would need a thousand pairs to span such a range,
/// so it is told to relearn, and f_tolerance waits. If that frees nothing, the plateau is a minimum.
struct UnitsWatch {
  double plateau = HUGE_VAL;  // f when the last relearning began
  int iterations_left = 0;    // of it
  double f_mark = HUGE_VAL;   // f and ‖g‖₂ when either last fell clearly
  double gradient_norm_mark = 0;
  std::int64_t marked = 0;

  void observe(std::int64_t iteration, const Trial& step, double noise, const GainWatch& gain,
               const Options& options) {
    constexpr double standstill = 1e-4;
    constexpr int relearning_iterations = 20;
    const Point& point = step.point;
    const double size = std::abs(point.f);
    if (point.f < f_mark - standstill * size || point.gradient_norm < gradient_norm_mark / 2) {
      f_mark = point.f;
      gradient_norm_mark = point.gradient_norm;
      marked = iteration;
    }
    // Near a minimum, a relative change of c in f goes with a relative slope of about √c.
    const auto is_steep = [&](double change, double of) {
      return point.gradient_max * options.first_step > 100 * std::sqrt(change) * of;
    };
    const double tolerance = options.f_tolerance;
    const double scale = std::max(size, 1.0);
    // A step that lands on the stiff variables' minimum leaves no steep slope, but shows their curvature.
    const double length = options.first_step;
    const bool is_stiff = step.secant.change_norm * length * length > 1e4 * scale * step.secant.step_norm;
    const bool would_stop = gain.is_within(tolerance) && (is_steep(tolerance, scale) || is_stiff);
    // A stiff problem in like units is slow too, but halves ‖g‖ in far less than it took to get here.
    const bool is_stuck = iteration - marked >= std::max<std::int64_t>(8, marked / 2) &&
                          noise <= 1e-6 * size && is_steep(1e-10, size);

    if (relearns()) --iterations_left;
    if (!relearns() && (would_stop || is_stuck) && point.f < plateau - 1e-3 * size - 100 * tolerance) {
      plateau = point.f;
      iterations_left = relearning_iterations;
    }
  }

  bool relearns() const { return iterations_left > 0; }

  void persist(Archive& archive) { archive(plateau, iterations_left, f_mark, gradient_norm_mark, marked); }
};

}  // namespace steadyqn::detail
