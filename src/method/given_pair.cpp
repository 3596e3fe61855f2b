// A given pair is taken as a step from x = 0 and g = 0 to x = s and g = y, which no bound holds.
#include "src/method/given_pair.hpp"

#include "src/method/curvature.hpp"

namespace steadyqn::detail {
namespace {

// Makes it the step that was accepted last. y is rounded to the precision that the gradients are kept in.
kernels::Step stage_step(Arena& arena, Iterates& iterates, const void* s, const void* y) {
  VectorBackend& backend = arena.backend();
  const Precision working = arena.setup().working;
  const Precision evaluation = arena.setup().ladder().back();
  const Iterates::Buffers& buffers = iterates.buffers();
  const auto copy = [&](std::byte* to, const void* from) {
    backend.copy(to, from, arena.vector_bytes(working));
    arena.zero_padding(to, working);
  };
  const auto clear = [&](std::byte* vector, Precision precision) {
    backend.zero(vector, static_cast<std::size_t>(arena.layout().length) * size_of(precision));
  };

  copy(evaluation == working ? buffers.trial_gradient : buffers.x, y);
  if (evaluation != working) {
    kernels::Combine rounding = iterates.along(evaluation, buffers.x, 0);
    rounding.constraints = {};
    rounding.rounded = buffers.trial_gradient;
    backend.combine(rounding);
  }
  copy(buffers.trial, s);
  clear(buffers.x, working);
  clear(buffers.gradient, evaluation);
  iterates.accept_trial();
  kernels::Step step = iterates.last_step(evaluation);
  step.constraints = {};
  return step;
}

}  // namespace

bool store_given_pair(Workspace& workspace, State& state, const void* s, const void* y) {
  const Setup& setup = workspace.arena.setup();
  const kernels::Step step = stage_step(workspace.arena, workspace.iterates, s, y);
  const Trial pair = measure(workspace.arena, workspace.ranks, step, {}, {0.0, 0});
  if (!pair.is_finite) {
    fail(ErrorCode::invalid_argument, "the pair's ", pair.x_is_finite ? "y" : "s", " is not finite in ",
         name(step.evaluation));
  }
  if (!(pair.secant.product > 0)) return false;  // damping would make up a curvature that nobody has seen
  const auto weights = select_pair(pair.secant, 0, setup.options.constants, state.first_curvature);
  if (!weights) return false;

  Ring& ring = state.ring;
  if (ring.pairs == 0) {
    workspace.initial->reset();
    if (setup.tests_for_constraint) state.projection_check.begin();
  }
  ring.newest = ring.pairs < setup.options.memory ? ring.pairs++ : (ring.newest + 1) % setup.options.memory;
  workspace.directions.store_pair(step.evaluation, pair, *weights, ring, {});
  workspace.directions.settle(ring);
  workspace.directions.forget();
  return true;
}

}  // namespace steadyqn::detail
