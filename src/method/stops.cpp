#include "src/method/stops.hpp"

#include <algorithm>
#include <cmath>

namespace steadyqn::detail {
namespace {

// At the floor, n variables may meet by luck a tolerance that is exp(this/√n) times below their g.
constexpr double luck = 30;
// 16 bits also round g coarsely, so a ladder leaves them once rounding is this share of a step.
constexpr double half_rounding = 0.1;
// A tolerance is loose if g meets it above this share of its first size.
constexpr double loose_share = 1e-2;

bool has_default_tolerance(const Options& options) {
  return !options.gradient_tolerance_is_given && options.gradient_tolerance == Options().gradient_tolerance;
}

// At the floor, g is rounding error. A few variables may still meet a point where that is small, but the
// largest of many errors hardly varies.
bool is_beyond_luck(const Setup& setup, const State& state) {
  double tolerance = gradient_tolerance(setup.options, state);
  if (!state.best_meets_default) tolerance = std::max(tolerance, setup.options.gradient_tolerance);
  return std::log(state.best.gradient_max / tolerance) > luck / std::sqrt(setup.total_size);
}

bool meets_f_tolerance(const Options& options, const ProgressRecord& progress) {
  return progress.gain_is_within(options.f_tolerance) && !progress.is_relearning();
}

Reason reason_for_no_progress(const ProgressRecord& progress) {
  if (progress.looks_unbounded()) return Reason::unbounded;
  return progress.is_at_kink() ? Reason::f_settled : Reason::noise_floor;
}

}  // namespace

bool relative_tolerance_is_alone(const Options& options) {
  return options.relative_gradient_tolerance > 0 && has_default_tolerance(options);
}

double gradient_tolerance(const Options& options, const State& state) {
  return std::max(relative_tolerance_is_alone(options) ? 0 : options.gradient_tolerance,
                  options.relative_gradient_tolerance * state.first_gradient_max);
}

Reason fall_back_on_default(Reason reason, const State& state) {
  switch (reason) {
    case Reason::noise_floor:
    case Reason::max_iterations:
    case Reason::max_evaluations:
    case Reason::time_limit:
    case Reason::inconsistent_gradient:
    case Reason::nonfinite_trials:
    case Reason::f_settled: return state.best_meets_default ? Reason::converged : reason;
    default: return reason;
  }
}

bool tolerance_is_loose(const Options& options, const State& state) {
  // A start at the free minimum has no g to compare with. The rows then pull it away.
  return has_default_tolerance(options) &&
         state.best.gradient_max > std::max(loose_share, options.relative_gradient_tolerance) *
                                       std::max(state.first_gradient_max, state.schedule.at.force);
}

std::optional<Reason> reason_to_give_up(const Setup& setup, const State& state) {
  const Options& options = setup.options;
  const ProgressRecord& progress = state.progress;
  if (progress.has_run_away(state.total_evaluations())) return Reason::unbounded;
  switch (state.dead_end) {
    case DeadEnd::nonfinite_x:
    case DeadEnd::nonfinite_f:
    case DeadEnd::nonfinite_gradient: return Reason::nonfinite_start;
    case DeadEnd::inconsistent_gradient: return Reason::inconsistent_gradient;
    case DeadEnd::nonfinite_trials:
      return progress.looks_unbounded() ? Reason::unbounded : Reason::nonfinite_trials;
    case DeadEnd::no_decrease:  // relearning may have put off a tolerance that was met
      return progress.gain_is_within(options.f_tolerance) && state.current.rows.are_met
                 ? Reason::f_tolerance
                 : reason_for_no_progress(progress);
    case DeadEnd::infeasible: return Reason::infeasible;
    case DeadEnd::none: break;
  }
  if (state.anchored && state.is_on_top_rung(setup) && state.current.rows.are_met &&
      meets_f_tolerance(options, progress)) {
    return Reason::f_tolerance;
  }
  if (state.anchored && state.iterations >= options.max_iterations) return Reason::max_iterations;
  if (state.total_evaluations() >= options.max_evaluations) return Reason::max_evaluations;
  if (state.anchored && (progress.has_stalled(state.iterations, options.patience) ||
                         progress.has_settled_at_kink(state.iterations, options.patience))) {
    return reason_for_no_progress(progress);
  }
  if (state.anchored && progress.is_at_rounding_floor && !progress.is_at_kink() &&
      !progress.is_relearning() && state.current.rows.are_met && is_beyond_luck(setup, state)) {
    return reason_for_no_progress(progress);
  }
  return std::nullopt;
}

bool is_stuck_off_rows(const State& state) {
  if (!state.anchored || state.current.rows.are_met) return false;
  // Under noise SQP may idle just off its rows, and still be getting on.
  const bool may_help = state.schedule.at.push > 0 || !state.schedule.has_been_feasible;
  return state.dead_end == DeadEnd::no_decrease || state.dead_end == DeadEnd::nonfinite_trials ||
         (state.dead_end == DeadEnd::none && may_help &&
          state.progress.idle_iterations(state.iterations) >= short_patience);
}

bool rung_is_spent(const Options& options, const State& state) {
  if (state.dead_end != DeadEnd::none) return true;
  const ProgressRecord& progress = state.progress;
  return state.anchored &&
         (meets_f_tolerance(options, progress) ||
          progress.idle_iterations(state.iterations) >= std::min(short_patience, options.patience) ||
          progress.has_settled_at_kink(state.iterations, options.patience));
}

// A coarse f does not count: the method is made for that.
bool outgrows_rung(const Trial& trial) {
  if (!trial.is_finite) return false;
  return size_of(trial.evaluation) == 2 ? trial.rounding_norm > half_rounding * trial.step_norm
                                        : trial.is_mostly_rounding();
}

}  // namespace steadyqn::detail
