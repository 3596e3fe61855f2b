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
  enum class Action { none, forget_pairs };

  Checks(const Setup& setup, Workspace& workspace, State& state)
      : setup_(setup), workspace_(workspace), state_(state) {}

  /// Follows the evaluation at the start, and on each new rung.
  Action observe_anchor();
  /// The move that is due before the next trial, if any.
  std::optional<TestMove> next_move() const;
  /// Follows the evaluation of that move.
  Action observe(const Trial& moved);

 private:
  Action survey(const void* moved_gradient);

  const Setup& setup_;
  Workspace& workspace_;
  State& state_;
};

}  // namespace steadyqn::detail
