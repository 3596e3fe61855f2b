// When the Minimizer ends a solve, or leaves a precision of its ladder.
#include "src/method/minimizer.hpp"

namespace steadyqn::detail {
namespace {

// Iterations without progress before a ladder moves up.
constexpr int rung_patience = 20;

}  // namespace

void Minimizer::watch(const Trial& step) {
  State& s = state_;
  s.descent.observe(step);
  s.stall.observe(s.iterations, step.point, s.mu > 0);
  s.kink.observe(s.iterations, step, s.descent);
  s.runaway.observe(s.total_evaluations(), step.point, s.descent, options_.first_step);
}

bool Minimizer::meets_tolerance(const Point& point) const {
  return point.gradient_max <= std::max(options_.gradient_tolerance,
                                        options_.relative_gradient_tolerance * state_.first_gradient_max);
}

bool Minimizer::meets_f_tolerance() const {
  return state_.gain.is_within(options_.f_tolerance) && !state_.units.relearns();
}

bool Minimizer::rung_is_spent() const {
  const State& s = state_;
  if (s.dead_end != DeadEnd::none) return true;
  return s.anchored &&
         (meets_tolerance(s.current) || meets_f_tolerance() ||
          s.iterations - s.stall.last_progress >= std::min<std::int64_t>(rung_patience, options_.patience) ||
          s.kink.settled(s.iterations, options_.patience));
}

std::optional<Reason> Minimizer::reason_to_stop() const {
  const State& s = state_;
  if (s.anchored && on_top_rung() && meets_tolerance(s.current)) return Reason::converged;
  if (s.runaway.ran_away(s.total_evaluations())) return Reason::unbounded;
  switch (s.dead_end) {
    case DeadEnd::nonfinite_x:
    case DeadEnd::nonfinite_f:
    case DeadEnd::nonfinite_gradient: return Reason::nonfinite_start;
    case DeadEnd::inconsistent_gradient: return Reason::inconsistent_gradient;
    case DeadEnd::nonfinite_trials:
      return s.runaway.suspicious() ? Reason::unbounded : Reason::nonfinite_trials;
    case DeadEnd::no_decrease:  // the units watch may have put off a tolerance that was met
      return s.gain.is_within(options_.f_tolerance) ? Reason::f_tolerance : reason_for_no_progress();
    case DeadEnd::none: break;
  }
  if (s.anchored && on_top_rung() && meets_f_tolerance()) return Reason::f_tolerance;
  if (s.anchored && s.iterations >= options_.max_iterations) return Reason::max_iterations;
  if (s.total_evaluations() >= options_.max_evaluations) return Reason::max_evaluations;
  if (!s.anchored) return std::nullopt;
  const bool stalled =
      s.stall.stalled(s.iterations, options_.patience) || s.kink.settled(s.iterations, options_.patience);
  return stalled ? std::optional(reason_for_no_progress()) : std::nullopt;
}

Reason Minimizer::reason_for_no_progress() const {
  if (state_.runaway.suspicious()) return Reason::unbounded;
  return state_.kink.is_jumpy() ? Reason::f_settled : Reason::noise_floor;
}

}  // namespace steadyqn::detail
