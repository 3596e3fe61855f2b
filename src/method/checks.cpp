#include "src/method/checks.hpp"

#include <algorithm>
#include <cmath>

namespace steadyqn::detail {

Checks::Action Checks::observe_anchor() {
  state_.projection_check.interrupt();
  return state_.survey == SurveyStage::done ? Action::none : survey(nullptr);
}

std::optional<TestMove> Checks::next_move() const {
  const State& s = state_;
  if (!s.anchored) return std::nullopt;
  const Precision evaluation = s.precision(setup_);
  const double first_step = setup_.options.first_step;
  if (s.survey == SurveyStage::moving) {
    return TestMove{TestMove::Kind::random, std::cbrt(unit_roundoff(evaluation)), first_step};
  }
  if (!s.projection_check.is_due()) return std::nullopt;
  const double error = std::max(error_of_f(setup_, evaluation, s.current.f), s.rule->noise());
  return s.projection_check.next_move(s.current, evaluation, error, std::min(first_step, setup_.max_step));
}

Checks::Action Checks::observe(const Trial& moved) {
  if (state_.survey == SurveyStage::moving) return survey(workspace_.iterates.buffers().trial_gradient);
  state_.projection_check.observe_move(state_.current, moved,
                                       error_of_f(setup_, moved.evaluation, state_.current.f));
  return Action::none;
}

Checks::Action Checks::survey(const void* moved_gradient) {
  const FixedVariables fixed = workspace_.initial->survey(
      state_.precision(setup_), workspace_.iterates.buffers().gradient, moved_gradient);
  state_.survey = moved_gradient == nullptr && fixed.doubtful > 0 ? SurveyStage::moving : SurveyStage::done;
  // The pairs of a warm start would move a variable that is now fixed.
  return fixed.newly_found > 0 ? Action::forget_pairs : Action::none;
}

}  // namespace steadyqn::detail
