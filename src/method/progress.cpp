#include "src/method/progress.hpp"

#include <algorithm>

namespace steadyqn::detail {

void ProgressRecord::restart(const Point& at, std::int64_t iteration) {
  ProgressRecord fresh;
  fresh.first = first.gradient_norm > 0 ? first : at;
  fresh.restart_f = at.f;
  fresh.radius = radius;
  fresh.steepest = steepest;
  fresh.low = {at.f, at.gradient_norm, iteration};
  fresh.unbounded_since = unbounded_since;
  *this = fresh;
}

void ProgressRecord::shift(double delta) {
  for (double* f : {&first.f, &restart_f, &low.f, &fall.f, &leap.f, &plateau_f}) *f += delta;
}

void ProgressRecord::record_trial(const Point& at, const Trial& trial, double alpha) {
  const Secant& secant = trial.secant;
  if (!trial.is_finite || secant.step_max == 0) return;
  search.promised = std::max(search.promised, -trial.slope_before / (2 * alpha));
  // The parabola with both slopes falls by this from the trial to its minimum.
  const double rise = trial.slope_after - trial.slope_before;
  search.left_on_line = rise > 0 ? trial.slope_after * (trial.slope_after / rise) / 2 : HUGE_VAL;

  // A smooth f would need a curvature a million times its usual one for this.
  const bool is_large = at.gradient_norm > std::max(1e-4 * first.gradient_norm, 1e-6 * steepest);
  if (is_large && secant.step_norm < 1e-6 * radius && secant.change_norm > 0.1 * at.gradient_norm) {
    search.gradient_jumped = true;
  }
}

void ProgressRecord::record_step(const AcceptedStep& step, const Options& options) {
  const Point& to = step.trial.point;
  radius = std::max(radius, step.trial.step_norm);
  steepest = std::max(steepest, to.gradient_norm);
  // A step that was cut short changes f little wherever it is taken, so the falls that it left count too.
  gain = std::max({std::abs(step.from.f - to.f), search.left_on_line, step.alpha < 1 ? search.promised : 0}) /
         std::max({std::abs(step.from.f), std::abs(to.f), 1.0});
  record_milestones(step);
  moves += search.gradient_jumped || step.trial.secant.step_norm > 0 ? 1 : 0;
  jumps += search.gradient_jumped ? 1 : 0;
  record_plateau(step, options);
  record_runaway(step, options.first_step);
  search = {};
}

void ProgressRecord::record_milestones(const AcceptedStep& step) {
  const Point& to = step.trial.point;
  if (!step.is_regularized && to.f < low.f) low.iteration = step.iteration;
  low.f = std::min(low.f, to.f);
  if (to.gradient_norm < 0.9 * low.gradient_norm) low = {low.f, to.gradient_norm, step.iteration};

  if (to.f < fall.f - 1e-4 * std::abs(to.f) || to.gradient_norm < fall.gradient_norm / 2) {
    fall = {to.f, to.gradient_norm, step.iteration};
  }
  if (to.f < leap.f - 1e-3 * std::min(std::abs(to.f), std::abs(first.f - to.f)) ||
      to.gradient_norm < leap.gradient_norm / 10) {
    leap = {std::min(to.f, leap.f), std::min(to.gradient_norm, leap.gradient_norm), step.iteration};
    moves = jumps = 0;
    search.gradient_jumped = false;
  }
}

// Variables in very different units: the stiff ones settle and set the length of the step, so f stands still
// although g is steep. A learnt diagonal would need a thousand pairs to span such a range, so it is told to
// relearn, and f_tolerance waits. If that frees nothing, the plateau is a minimum.
void ProgressRecord::record_plateau(const AcceptedStep& step, const Options& options) {
  const Point& to = step.trial.point;
  const Secant& secant = step.trial.secant;
  const double size = std::abs(to.f);
  const double length = options.first_step;
  // Near a minimum, a relative change of c in f goes with a relative slope of about √c.
  const auto is_steep = [&](double change, double of) {
    return to.gradient_max * length > 100 * std::sqrt(change) * of;
  };
  const double tolerance = options.f_tolerance;
  const double scale = std::max(size, 1.0);
  // A step that lands on the stiff variables' minimum leaves no steep slope, but shows their curvature.
  const bool is_stiff = secant.change_norm * length * length > 1e4 * scale * secant.step_norm;
  const bool would_stop = gain_is_within(tolerance) && (is_steep(tolerance, scale) || is_stiff);
  // A stiff problem in like units is slow too, but halves ‖g‖ in far less than it took to get here.
  const bool is_stuck = step.iteration - fall.iteration >= std::max<std::int64_t>(8, fall.iteration / 2) &&
                        step.allowance <= 1e-6 * size && is_steep(1e-10, size);

  if (is_relearning()) --relearning_left;
  if (!is_relearning() && (would_stop || is_stuck) && to.f < plateau_f - 1e-3 * size - 100 * tolerance) {
    plateau_f = to.f;
    relearning_left = 20;
  }
}

// A deep or distant minimum begins as an f that is unbounded does, but there ‖g‖ soon becomes too small to
// promise a further fall of the same order.
void ProgressRecord::record_runaway(const AcceptedStep& step, double first_step) {
  const Point& to = step.trial.point;
  const double fallen = first.objective() - to.objective();
  const double promise = to.gradient_norm * radius;  // of one more such step
  const bool is_far = fallen > 1e20 * first_step * first.gradient_norm && promise > 1e-3 * fallen;
  const bool is_pole = fallen > 2 * std::abs(first.objective()) && promise > 1e3 * fallen &&
                       to.gradient_norm > 1e6 * first.gradient_norm;
  if ((!is_far && !is_pole) || !to.rows.is_nearly_feasible()) {
    unbounded_since = 0;
  } else if (unbounded_since == 0) {
    unbounded_since = step.evaluations;
  }
}

// A run that took long to get here may take as long to get further.
bool ProgressRecord::has_stalled(std::int64_t iteration, std::int64_t patience) const {
  return idle_iterations(iteration) >= std::max(patience, low.iteration);
}

// At a quarter and at half of the way to has_stalled().
bool ProgressRecord::wants_fresh_start(std::int64_t iteration, std::int64_t patience) const {
  const std::int64_t quarter = std::max<std::int64_t>(std::max(patience, low.iteration) / 4, 100);
  return idle_iterations(iteration) == quarter || idle_iterations(iteration) == 2 * quarter;
}

bool ProgressRecord::is_at_kink() const { return jumps >= 10 && 4 * jumps > moves; }

bool ProgressRecord::has_settled_at_kink(std::int64_t iteration, std::int64_t patience) const {
  return is_at_kink() && iteration - leap.iteration >= std::max(patience, leap.iteration / 2);
}

bool ProgressRecord::has_run_away(std::int64_t evaluations) const {
  return looks_unbounded() && evaluations - unbounded_since >= 150;
}

}  // namespace steadyqn::detail
