#include "src/method/progress.hpp"

#include <algorithm>

namespace steadyqn::detail {
namespace {

// A rise of this many times |f| is no noise: the objective has failed, or g is not its gradient.
constexpr double far_higher = 10;
// Under noise ‖g‖₂ sets new lows by luck, so one counts only below this share of the last.
constexpr double any_gradient_share = 0.9;
// A clear fall lowers f by this share of its size, or ‖g‖₂ to that share. Kinks and mixed units allow
// neither.
constexpr double clear_f_share = 1e-3;
constexpr double clear_gradient_share = 0.5;

// A step is long if it is this share of the radius. Over it, neither a kink nor noise adds much curvature.
constexpr double long_share = 1e-2;
// g jumps if it changes this many times faster than over any long step.
constexpr double jump_stiffness = 1e3;
// Below this share of its first size, a g that jumps is noisy and not kinked.
constexpr double kink_gradient_share = 1e-4;
// At a kink, g jumps in over this share of the iterations. A smooth but stiff f has a few jumps.
constexpr double kink_share = 0.25;

// A gradient that changes by its own size within this many roundoffs of x is rounding error.
constexpr double floor_roundoffs = 4;

// Near a minimum, a relative change of c in f goes with a relative slope of about √c. This many times that
// is steep.
constexpr double steep = 100;

// f has run away to infinity if it has fallen this many times more than the first step promised.
constexpr double far_fall = 1e20;
// At a pole ‖g‖₂ has grown by the square of this, and promises this many times the fall so far.
constexpr double pole_factor = 1e3;
// A deep or distant minimum stops looking unbounded within this many evaluations.
constexpr std::int64_t runaway_evaluations = 150;

}  // namespace

bool Milestone::pass(const Point& point, std::int64_t now, double fall, double share) {
  const bool f_fell = point.f < f - fall;
  const bool gradient_fell = point.gradient_norm < share * gradient_norm;
  if (f_fell) f = point.f;
  if (gradient_fell) gradient_norm = point.gradient_norm;
  if (f_fell || gradient_fell) iteration = now;
  return f_fell || gradient_fell;
}

bool Milestone::is_overdue(std::int64_t now, std::int64_t patience) const {
  return now - iteration >= std::max(patience, iteration);
}

void ProgressRecord::restart(const Point& at, std::int64_t iteration) {
  ProgressRecord fresh;
  fresh.first = first.gradient_norm > 0 ? first : at;
  fresh.restart_f = fresh.lowest_f = at.f;
  fresh.size_of_f = std::abs(at.f);
  fresh.radius = radius;
  fresh.stiffness = stiffness;
  fresh.any_fall = {at.f, at.gradient_norm, iteration};
  fresh.unbounded_since = unbounded_since;
  *this = fresh;
}

void ProgressRecord::shift(double delta) {
  for (double* f : {&first.f, &restart_f, &lowest_f, &any_fall.f, &clear_fall.f, &plateau_f}) *f += delta;
}

bool ProgressRecord::is_wall(const Point& at, const Trial& trial, double allowance) const {
  const double usual = std::max({size_of_f, std::abs(at.f), std::abs(trial.slope_before), allowance});
  return trial.point.f - at.f > far_higher * usual && trial.is_unexplained(at);
}

double ProgressRecord::ceiling() const {
  return restart_f + far_higher * std::max(std::abs(restart_f), std::abs(lowest_f));
}

void ProgressRecord::record_trial(const Point& at, const Trial& trial, double alpha) {
  const Secant& secant = trial.secant;
  if (!trial.is_finite || secant.step_max == 0) return;
  search.promised = std::max(search.promised, -trial.slope_before / (2 * alpha));
  // The parabola with both slopes falls by this from the trial to its minimum.
  const double rise = trial.slope_after - trial.slope_before;
  search.left_on_line = rise > 0 ? trial.slope_after * (trial.slope_after / rise) / 2 : HUGE_VAL;

  if (secant.change_norm / secant.step_norm <= jump_stiffness * stiffness) {
    const double length = secant.step_norm * std::max(at.gradient_norm / secant.change_norm, 1.0);
    gradient_length = std::min(gradient_length, length);
  } else if (secant.step_norm < long_share * radius &&
             at.gradient_norm > kink_gradient_share * first.gradient_norm) {
    search.gradient_jumped = true;
  }
}

void ProgressRecord::record_step(const AcceptedStep& step, const Options& options) {
  const Point& to = step.trial.point;
  const Secant& secant = step.trial.secant;
  radius = std::max(radius, step.trial.step_norm);
  if (secant.step_norm > long_share * radius) {
    stiffness = std::max(stiffness, secant.change_norm / secant.step_norm);
  }
  size_of_f = std::max(std::abs(step.from.f), std::abs(to.f));
  // A step that was cut short changes f little wherever it is taken, so the falls that it left count too.
  gain = std::max({std::abs(step.from.f - to.f), search.left_on_line, step.alpha < 1 ? search.promised : 0}) /
         std::max(size_of_f, 1.0);
  record_falls(step);
  record_plateau(step, options);
  record_runaway(step, options.first_step);
  search = {};
}

void ProgressRecord::record_falls(const AcceptedStep& step) {
  const Point& to = step.trial.point;
  const double size = std::abs(to.f);
  // At the floor, f still finds new lows in its own rounding error, but g does not predict those.
  const double error = step.trial.trapezoid_error(step.from) + unit_roundoff(step.trial.evaluation) * size;
  if (lowest_f - to.f > 2 * error || to.gradient_norm < any_gradient_share * any_fall.gradient_norm) {
    quiet = 0;
    gradient_length = HUGE_VAL;
    is_at_rounding_floor = false;
  } else {
    ++quiet;
  }
  lowest_f = std::min(lowest_f, to.f);
  any_fall.pass(to, step.iteration, step.allowance, any_gradient_share);
  const double clear = clear_f_share * std::min(size, std::abs(first.f - to.f));
  if (clear_fall.pass(to, step.iteration, clear, clear_gradient_share)) {
    moves = jumps = 0;
  } else {
    moves += search.gradient_jumped || step.trial.secant.step_norm > 0 ? 1 : 0;
    jumps += search.gradient_jumped ? 1 : 0;
  }
}

void ProgressRecord::record_size_of_x(double norm, Precision evaluation) {
  is_at_rounding_floor = gradient_length <= floor_roundoffs * unit_roundoff(evaluation) * norm;
}

// Variables in very different units: the stiff ones settle and set the length of the step, so f stands still
// although g is steep. A learnt diagonal would need a thousand pairs to span such a range, so it is told to
// relearn, and f_tolerance waits. If that frees nothing, the plateau is a minimum.
void ProgressRecord::record_plateau(const AcceptedStep& step, const Options& options) {
  const Point& to = step.trial.point;
  const double size = std::abs(to.f);
  const double slope = to.gradient_max * options.first_step;
  // A step that lands on the stiff variables' minimum leaves no steep slope, but shows their curvature.
  const Secant& secant = step.trial.secant;
  const double scale = std::max(size, 1.0);
  const double curvature = secant.change_norm * options.first_step * options.first_step;
  const bool would_stop =
      gain_is_within(options.f_tolerance) && (slope > steep * std::sqrt(options.f_tolerance) * scale ||
                                              curvature > steep * steep * scale * secant.step_norm);
  // It must come well before the stall that would end the solve.
  const bool is_stuck =
      clear_fall.is_overdue(step.iteration, std::min(short_patience, options.patience / 2)) &&
      slope > clear_f_share * size;

  if (is_relearning()) --relearning_left;
  if (!is_relearning() && (would_stop || is_stuck) && to.f < plateau_f - clear_f_share * size) {
    plateau_f = to.f;
    relearning_left = short_patience;
  }
}

// A deep or distant minimum begins as an f that is unbounded does, but there ‖g‖ soon becomes too small to
// promise a further clear fall.
void ProgressRecord::record_runaway(const AcceptedStep& step, double first_step) {
  const Point& to = step.trial.point;
  const double fallen = first.objective() - to.objective();
  const double promise = to.gradient_norm * radius;  // of one more such step
  const bool is_far =
      fallen > far_fall * first_step * first.gradient_norm && promise > clear_f_share * fallen;
  const bool is_pole = fallen > std::abs(first.objective()) && promise > pole_factor * fallen &&
                       to.gradient_norm > pole_factor * pole_factor * first.gradient_norm;
  if ((!is_far && !is_pole) || !to.rows.is_nearly_feasible()) {
    unbounded_since = 0;
  } else if (unbounded_since == 0) {
    unbounded_since = step.evaluations;
  }
}

// At a quarter and at half of the way to has_stalled().
bool ProgressRecord::wants_fresh_start(std::int64_t iteration, std::int64_t patience) const {
  const std::int64_t quarter = std::max(std::max(patience, any_fall.iteration) / 4, short_patience);
  return idle_iterations(iteration) == quarter || idle_iterations(iteration) == 2 * quarter;
}

bool ProgressRecord::is_at_kink() const {
  return static_cast<double>(jumps) > kink_share * static_cast<double>(moves);
}

bool ProgressRecord::has_run_away(std::int64_t evaluations) const {
  return looks_unbounded() && evaluations - unbounded_since >= runaway_evaluations;
}

}  // namespace steadyqn::detail
