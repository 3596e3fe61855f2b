#pragma once

#include <optional>

#include "src/backend/workspace.hpp"
#include "src/method/state.hpp"

namespace steadyqn::detail {

/// The one door for evaluations that are no trials. Each asks for f and g at x + h·w, and leaves x where it
/// is. They show which variables are fixed, and whether g is projected on a constraint.
class Checks {
 public:
  /// What the iteration must do about a finding.
  enum class Action { none, forget_pairs, start_again_there };

  Checks(const Setup& setup, Workspace& workspace, State& state)
      : setup_(setup), workspace_(workspace), state_(state) {}

  /// The vector that holds the solve's start for as long as State::keeps_start, or null after a load.
  void set_start(const void* start) { start_ = start; }

  /// Follows the evaluation at the start, and on each new rung.
  Action observe_anchor();
  /// Makes a test due if the steps may have left a constraint. Returns whether it did.
  bool question_steps();

  /// The move that is due before the next trial, if any.
  std::optional<TestMove> next_move() const;
  /// Follows the evaluation of that move.
  Action observe(const Trial& moved);

  /// What becomes of a reason to stop while a check is under way.
  std::optional<Reason> review(std::optional<Reason> reason) const;

 private:
  Action survey(const void* moved_gradient);
  bool can_return() const { return state_.has_left_constraint && state_.keeps_start && start_ != nullptr; }

  const Setup& setup_;
  Workspace& workspace_;
  State& state_;
  const void* start_ = nullptr;
};

/// Whether a reason passes a verdict on x or on g, which a lost constraint would make wrong.
inline bool is_verdict(std::optional<Reason> reason) {
  return reason == Reason::converged || reason == Reason::f_tolerance || reason == Reason::noise_floor ||
         reason == Reason::f_settled || reason == Reason::inconsistent_gradient;
}

}  // namespace steadyqn::detail
