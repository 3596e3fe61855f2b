#include "src/method/given_pair.hpp"

#include "src/method/curvature.hpp"

namespace steadyqn::detail {

bool store_given_pair(Workspace& workspace, State& state, const void* s, const void* y) {
  const Setup& setup = workspace.arena.setup();
  const Trial pair = workspace.iterates.accept_given_step(s, y);
  if (!pair.is_finite) {
    fail(ErrorCode::invalid_argument, "the pair's ", pair.x_is_finite ? "y" : "s", " is not finite in ",
         name(pair.evaluation));
  }
  if (!(pair.secant.product > 0)) return false;  // damping would make up a curvature that nobody has seen
  const auto weights = select_pair(pair.secant, 0, setup.options.constants, state.first_curvature);
  if (!weights) return false;

  if (state.ring.pairs == 0) {
    workspace.initial->reset();
    state.projection_check = {};
    if (setup.checks_projection) state.projection_check.begin();
  }
  state.projection_check.forget_pairs();  // the newest is no longer the step that it knows
  state.ring.advance(setup.options.memory);
  workspace.directions.store_pair(pair.evaluation, pair, *weights, state.ring, {});
  workspace.directions.settle(state.ring);
  workspace.directions.forget();
  return true;
}

}  // namespace steadyqn::detail
