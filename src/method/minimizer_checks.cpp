// The Minimizer's evaluations that are no trials: they show which variables are fixed, and whether g is
// projected.
#include <cmath>

#include "src/method/minimizer.hpp"

namespace steadyqn::detail {

bool Minimizer::is_checking() const {
  return state_.anchored && (state_.survey == Survey::moving || state_.projection_check.is_due());
}

void Minimizer::place_check() {
  const State& s = state_;
  Iterates& iterates = workspace_.iterates;
  kernels::Nudge nudge{};
  nudge.working = setup_.working;
  nudge.direction = iterates.buffers().trial;
  double alpha = 1;
  if (s.survey == Survey::moving) {
    nudge.kind = kernels::Nudge::Kind::random;
    nudge.source = iterates.buffers().x;
    nudge.source_precision = setup_.working;
    nudge.scale = std::cbrt(unit_roundoff(precision()));
    nudge.unit = options_.first_step;
    nudge.limit = setup_.max_step / 2;
  } else {
    const double error = std::max(error_of_f(setup_, precision(), s.current.f), s.rule->noise());
    const ProjectionCheck::Move move = s.projection_check.next_move(
        s.current, precision(), error, std::min(options_.first_step, setup_.max_step));
    nudge.kind = move.kind;
    nudge.source = workspace_.arena.column(2 * s.ring.newest);
    nudge.source_precision = setup_.history;
    nudge.unit = s.projection_check.step_max();
    nudge.scale = 1 / workspace_.directions.column_scale(nudge.unit);
    alpha = -move.length;
  }
  workspace_.directions.forget();
  workspace_.arena.zero_padding(nudge.direction, setup_.working);
  workspace_.initial->nudge(nudge);
  kernels::Combine combine = iterates.along(precision(), nudge.direction, alpha);
  combine.constraints.holds = false;
  iterates.place(combine);
}

void Minimizer::observe_check(const Trial& trial) {
  if (state_.survey == Survey::moving) return survey(workspace_.iterates.buffers().trial_gradient);
  state_.projection_check.observe_move(state_.current, trial,
                                       error_of_f(setup_, precision(), state_.current.f));
}

void Minimizer::survey(const void* moved_gradient) {
  const FixedVariables fixed =
      workspace_.initial->survey(precision(), workspace_.iterates.buffers().gradient, moved_gradient);
  if (fixed.newly_found > 0) forget_pairs();  // those of a warm start would move them
  state_.survey = moved_gradient == nullptr && fixed.doubtful > 0 ? Survey::moving : Survey::done;
}

}  // namespace steadyqn::detail
