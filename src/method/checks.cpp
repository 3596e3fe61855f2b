#include "src/method/checks.hpp"

#include <algorithm>
#include <cmath>

namespace steadyqn::detail {
namespace {

// A move that leaves the objective's domain is tried shorter, this many times.
constexpr int max_retries = 3;

}  // namespace

Checks::Action Checks::observe_anchor() {
  state_.projection_check.interrupt();
  state_.shortenings = 0;
  return state_.survey == SurveyStage::done ? Action::none : survey(nullptr);
}

bool Checks::question_steps() {
  if (!state_.projection_check.is_in_doubt(state_.first_gradient_max)) return false;
  state_.projection_check.begin_test();
  return true;
}

std::optional<TestMove> Checks::next_move() const {
  const State& s = state_;
  if (!s.anchored) return std::nullopt;
  const Precision evaluation = s.precision(setup_);
  TestMove move{};
  if (can_return()) {
    move.kind = TestMove::Kind::start;
    move.start = start_;
  } else if (s.survey == SurveyStage::moving) {
    move = {TestMove::Kind::random, 1, std::min(setup_.options.first_step, setup_.max_step), true};
  } else if (s.projection_check.is_testing()) {
    // Once H₀ is in use, the noise that the rule has learnt may be the constraint's doing.
    const double learnt = s.projection_check.is_watching() ? 0 : s.rule->noise();
    const double error = std::max(error_of_f(setup_, evaluation, s.current.f), learnt);
    move = s.projection_check.next_move(s.current, evaluation, error);
  } else {
    return std::nullopt;
  }
  move.length *= std::pow(setup_.options.constants.min_shrink, s.shortenings);
  return move;
}

Checks::Action Checks::observe(const Trial& moved) {
  State& s = state_;
  if (can_return()) {
    s.keeps_start = false;
    s.has_left_constraint = !moved.is_finite;
    return moved.is_finite ? Action::start_again_there : Action::none;
  }
  // A test's later moves must be as long as its first.
  if (!moved.is_finite && s.shortenings < max_retries && !s.projection_check.is_suspicious()) {
    ++s.shortenings;
    return Action::none;
  }
  Action action = Action::none;
  if (s.survey == SurveyStage::moving) {
    action = survey(workspace_.iterates.buffers().trial_gradient);
  } else {
    const bool has_used_h0 = s.projection_check.is_watching();
    s.projection_check.observe_move(s.current, moved, error_of_f(setup_, moved.evaluation, s.current.f));
    s.has_left_constraint = has_used_h0 && s.projection_check.has_found();
    if (s.has_left_constraint) action = Action::forget_pairs;
  }
  if (!s.projection_check.is_suspicious()) s.shortenings = 0;
  return action;
}

std::optional<Reason> Checks::review(std::optional<Reason> reason) const {
  const State& s = state_;
  const bool can_evaluate = s.total_evaluations() < setup_.options.max_evaluations;
  if (s.has_left_constraint) {
    return can_return() && can_evaluate ? std::nullopt : std::optional(Reason::constraint_lost);
  }
  if (!is_verdict(reason) || !s.projection_check.is_watching() || !s.projection_check.is_testing())
    return reason;
  if (can_evaluate) return std::nullopt;
  return s.projection_check.is_suspicious() ? Reason::max_evaluations : reason;
}

Checks::Action Checks::survey(const void* moved_gradient) {
  const FixedVariables fixed = workspace_.initial->survey(
      state_.precision(setup_), workspace_.iterates.buffers().gradient, moved_gradient);
  state_.survey = moved_gradient == nullptr && fixed.doubtful > 0 ? SurveyStage::moving : SurveyStage::done;
  // The pairs of a warm start would move a variable that is now fixed.
  return fixed.newly_found > 0 ? Action::forget_pairs : Action::none;
}

}  // namespace steadyqn::detail
