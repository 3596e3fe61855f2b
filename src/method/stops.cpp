#include "src/method/stops.hpp"

#include <algorithm>

namespace steadyqn::detail {
namespace {

// Iterations without progress before a ladder moves up, or the merit is revised.
constexpr std::int64_t rung_patience = 20;

bool meets_f_tolerance(const Options& options, const ProgressRecord& progress) {
  return progress.gain_is_within(options.f_tolerance) && !progress.is_relearning();
}

Reason reason_for_no_progress(const ProgressRecord& progress) {
  if (progress.looks_unbounded()) return Reason::unbounded;
  return progress.is_at_kink() ? Reason::f_settled : Reason::noise_floor;
}

}  // namespace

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
  return std::nullopt;
}

bool is_stuck_off_rows(const State& state) {
  if (!state.anchored || state.current.rows.are_met) return false;
  return state.dead_end == DeadEnd::no_decrease || state.dead_end == DeadEnd::nonfinite_trials ||
         (state.dead_end == DeadEnd::none &&
          state.progress.idle_iterations(state.iterations) >= rung_patience);
}

bool rung_is_spent(const Options& options, const State& state) {
  if (state.dead_end != DeadEnd::none) return true;
  const ProgressRecord& progress = state.progress;
  return state.anchored &&
         (meets_f_tolerance(options, progress) ||
          progress.idle_iterations(state.iterations) >= std::min(rung_patience, options.patience) ||
          progress.has_settled_at_kink(state.iterations, options.patience));
}

// A coarse f does not count: the method is made for that. 16 bits also round g coarsely, so they are left
// sooner.
bool outgrows_rung(const Trial& trial) {
  if (!trial.is_finite) return false;
  return size_of(trial.evaluation) == 2 ? trial.rounding_norm > 0.1 * trial.step_norm
                                        : trial.is_mostly_rounding();
}

}  // namespace steadyqn::detail
