#include "src/method/progress.hpp"

#include <algorithm>

namespace steadyqn::detail {
namespace {

constexpr double wall_height = 10;
constexpr double ceiling_height = 10;
constexpr double size_decay = 0.5;
constexpr double gradient_fall = 0.9;
constexpr double clear_f = 1e-4;
constexpr double clear_g = 0.5;
constexpr double leap_f = 1e-3;
constexpr double leap_g = 0.1;
constexpr double long_step = 1e-2;
constexpr double jump_stiffness = 1e3;
constexpr double large_gradient = 1e-4;
constexpr double jump_share = 0.1;
constexpr double min_jumps = 10;
constexpr double jumpy_share = 0.25;
constexpr double floor_patience = 20;
constexpr double floor_spacings = 4;
constexpr double steep = 100;
constexpr double stiff = 1e4;
constexpr double stuck_iterations = 8;
constexpr double stuck_share = 0.5;
constexpr double stuck_noise = 1e-6;
constexpr double stuck_change = 1e-10;
constexpr double plateau_fall = 1e-3;
constexpr double plateau_tolerances = 100;
constexpr double relearning_iterations = 20;
constexpr double far_fall = 1e20;
constexpr double far_promise = 1e-3;
constexpr double pole_fall = 2;
constexpr double pole_promise = 1e3;
constexpr double pole_gradient = 1e6;
constexpr double runaway_evaluations = 150;
constexpr double fresh_least = 100;
constexpr double fresh_second = 2;
constexpr double settle_share = 0.5;
constexpr double use_promised = 1;

}  // namespace

bool Milestone::pass(const Point& point, std::int64_t now, double fall, double share) {
  const bool f_fell = point.f < f - fall;
  const bool gradient_fell = point.gradient_norm < share * gradient_norm;
  if (f_fell) f = point.f;
  if (gradient_fell) gradient_norm = point.gradient_norm;
  if (f_fell || gradient_fell) iteration = now;
  return f_fell || gradient_fell;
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
  for (double* f : {&first.f, &restart_f, &lowest_f, &any_fall.f, &clear_fall.f, &leap.f, &plateau_f})
    *f += delta;
}

// Over a step on which f is convex or concave, the trapezoid rule errs by at most ‖s‖‖y‖/2.
bool ProgressRecord::is_wall(const Point& at, const Trial& trial, double allowance) const {
  const double usual = std::max({size_of_f, std::abs(at.f), std::abs(trial.slope_before), allowance});
  return trial.point.f - at.f > wall_height * usual && trial.is_unexplained(at);
}

double ProgressRecord::ceiling() const {
  return restart_f + ceiling_height * std::max(std::abs(restart_f), std::abs(lowest_f));
}

void ProgressRecord::record_trial(const Point& at, const Trial& trial, double alpha) {
  const Secant& secant = trial.secant;
  if (!trial.is_finite || secant.step_max == 0) return;
  search.promised = std::max(search.promised, -trial.slope_before / (2 * alpha));
  // The parabola with both slopes falls by this from the trial to its minimum.
  const double rise = trial.slope_after - trial.slope_before;
  search.left_on_line = rise > 0 ? trial.slope_after * (trial.slope_after / rise) / 2 : HUGE_VAL;

  if (secant.change_norm / secant.step_norm <= jump_stiffness * stiffness) {
    gradient_length =
        std::min(gradient_length, secant.step_norm * std::max(at.gradient_norm / secant.change_norm, 1.0));
  } else if (secant.step_norm < long_step * radius &&
             at.gradient_norm > large_gradient * first.gradient_norm &&
             secant.change_norm > jump_share * at.gradient_norm) {
    search.gradient_jumped = true;
  }
}

void ProgressRecord::record_step(const AcceptedStep& step, const Options& options) {
  const Point& to = step.trial.point;
  const Secant& secant = step.trial.secant;
  radius = std::max(radius, step.trial.step_norm);
  if (secant.step_norm > long_step * radius)
    stiffness = std::max(stiffness, secant.change_norm / secant.step_norm);
  size_of_f = std::max(std::abs(to.f), size_decay * size_of_f);
  // A step that was cut short changes f little wherever it is taken, so the falls that it left count too.
  gain = std::max({std::abs(step.from.f - to.f), search.left_on_line,
                   step.alpha < use_promised ? search.promised : 0}) /
         std::max({std::abs(step.from.f), std::abs(to.f), 1.0});
  record_falls(step);
  record_plateau(step, options);
  record_runaway(step, options.first_step);
  search = {};
}

void ProgressRecord::record_falls(const AcceptedStep& step) {
  const Point& to = step.trial.point;
  const double size = std::abs(to.f);
  const bool is_foreseen =
      lowest_f - to.f > step.trial.trapezoid_error(step.from) + unit_roundoff(step.trial.evaluation) * size &&
      step.trial.trapezoid_error(step.from) < (step.from.f - to.f) / 2;
  if (is_foreseen || to.gradient_norm < gradient_fall * any_fall.gradient_norm) {
    quiet = 0;
    gradient_length = HUGE_VAL;
    is_at_rounding_floor = false;
  } else {
    ++quiet;
  }
  lowest_f = std::min(lowest_f, to.f);
  any_fall.pass(to, step.iteration, step.allowance, gradient_fall);
  clear_fall.pass(to, step.iteration, clear_f * size, clear_g);
  if (leap.pass(to, step.iteration, leap_f * std::min(size, std::abs(first.f - to.f)), leap_g)) {
    moves = jumps = 0;
  } else {
    moves += search.gradient_jumped || step.trial.secant.step_norm > 0 ? 1 : 0;
    jumps += search.gradient_jumped ? 1 : 0;
  }
}

bool ProgressRecord::wants_size_of_x() const {
  return quiet > 0 && quiet % std::int64_t(floor_patience) == 0;
}

void ProgressRecord::record_size_of_x(double norm, Precision evaluation) {
  is_at_rounding_floor = gradient_length <= floor_spacings * unit_roundoff(evaluation) * norm;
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
    return to.gradient_max * length > steep * std::sqrt(change) * of;
  };
  const double tolerance = options.f_tolerance;
  const double scale = std::max(size, 1.0);
  // A step that lands on the stiff variables' minimum leaves no steep slope, but shows their curvature.
  const bool is_stiff = secant.change_norm * length * length > stiff * scale * secant.step_norm;
  const bool would_stop = gain_is_within(tolerance) && (is_steep(tolerance, scale) || is_stiff);
  // A stiff problem in like units is slow too, but halves ‖g‖ in far less than it took to get here.
  const bool is_stuck = step.iteration - clear_fall.iteration >=
                            std::max<std::int64_t>(stuck_iterations, clear_fall.iteration * stuck_share) &&
                        step.allowance <= stuck_noise * size && is_steep(stuck_change, size);

  if (is_relearning()) --relearning_left;
  if (!is_relearning() && (would_stop || is_stuck) &&
      to.f < plateau_f - plateau_fall * size - plateau_tolerances * tolerance) {
    plateau_f = to.f;
    relearning_left = relearning_iterations;
  }
}

// A deep or distant minimum begins as an f that is unbounded does, but there ‖g‖ soon becomes too small to
// promise a further fall of the same order.
void ProgressRecord::record_runaway(const AcceptedStep& step, double first_step) {
  const Point& to = step.trial.point;
  const double fallen = first.objective() - to.objective();
  const double promise = to.gradient_norm * radius;  // of one more such step
  const bool is_far = fallen > far_fall * first_step * first.gradient_norm && promise > far_promise * fallen;
  const bool is_pole = fallen > pole_fall * std::abs(first.objective()) && promise > pole_promise * fallen &&
                       to.gradient_norm > pole_gradient * first.gradient_norm;
  if ((!is_far && !is_pole) || !to.rows.is_nearly_feasible()) {
    unbounded_since = 0;
  } else if (unbounded_since == 0) {
    unbounded_since = step.evaluations;
  }
}

// A run that took long to get here may take as long to get further.
bool ProgressRecord::has_stalled(std::int64_t iteration, std::int64_t patience) const {
  return idle_iterations(iteration) >= std::max(patience, any_fall.iteration);
}

// At a quarter and at half of the way to has_stalled().
bool ProgressRecord::wants_fresh_start(std::int64_t iteration, std::int64_t patience) const {
  const std::int64_t quarter =
      std::max<std::int64_t>(std::max(patience, any_fall.iteration) / 4, fresh_least);
  return idle_iterations(iteration) == quarter || idle_iterations(iteration) == fresh_second * quarter;
}

bool ProgressRecord::is_at_kink() const { return jumps >= min_jumps && jumps > jumpy_share * moves; }

bool ProgressRecord::has_settled_at_kink(std::int64_t iteration, std::int64_t patience) const {
  return is_at_kink() &&
         iteration - leap.iteration >= std::max<std::int64_t>(patience, leap.iteration * settle_share);
}

bool ProgressRecord::has_run_away(std::int64_t evaluations) const {
  return looks_unbounded() && evaluations - unbounded_since >= runaway_evaluations;
}

}  // namespace steadyqn::detail
