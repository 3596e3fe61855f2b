#include "src/backend/iterates.hpp"

#include <utility>

namespace steadyqn::detail {

Iterates::Iterates(Arena& arena, Ranks& ranks) : arena_(arena), ranks_(ranks), buffers_{} {
  const Layout& layout = arena.layout();
  buffers_.x = arena.at<std::byte>(layout.x[0]);
  buffers_.trial = arena.at<std::byte>(layout.x[1]);
  buffers_.gradient = arena.at<std::byte>(layout.gradient[0]);
  buffers_.trial_gradient = arena.at<std::byte>(layout.gradient[1]);
  buffers_.best_gradient = arena.at<std::byte>(layout.gradient[2]);
}

void* Iterates::rounded_x(Precision evaluation) const {
  return evaluation == arena_.setup().working ? nullptr : arena_.at<void>(arena_.layout().rounded_x);
}

kernels::Step Iterates::at_rest(Precision evaluation, const void* gradient) const {
  kernels::Step step{};
  step.length = arena_.layout().length;
  step.evaluation = evaluation;
  step.x = step.trial = buffers_.x;
  step.gradient = step.trial_gradient = gradient;
  step.bounds = arena_.bounds();
  return step;
}

kernels::Step Iterates::last_step(Precision evaluation) const {
  kernels::Step step = at_rest(evaluation, buffers_.gradient);
  step.x = buffers_.trial;
  step.gradient = gradient_before_;
  if (last_step_was_given_) step.bounds = {};
  return step;
}

kernels::Combine Iterates::along(Precision evaluation, const void* d, double alpha) const {
  kernels::Combine combine{};
  combine.length = arena_.layout().length;
  combine.evaluation = evaluation;
  combine.history = arena_.history({});
  combine.remainder = d;
  combine.assembled = true;
  combine.alpha = alpha;
  combine.bounds = arena_.bounds();
  combine.x = buffers_.x;
  combine.gradient = buffers_.gradient;
  combine.trial = buffers_.trial;
  combine.rounded = rounded_x(evaluation);
  return combine;
}

void Iterates::place_anchor(Precision evaluation) {
  // The gradients' padding moves with the precision.
  for (std::byte* gradient : {buffers_.gradient, buffers_.trial_gradient, buffers_.best_gradient}) {
    arena_.zero_padding(gradient, evaluation);
  }
  placed_ = buffers_.x;
  kernels::Combine in_place = along(evaluation, buffers_.x, 0);
  in_place.trial = buffers_.x;
  if (in_place.rounded != nullptr || in_place.bounds.active) arena_.backend().combine(in_place);
}

void Iterates::place(const kernels::Combine& combine) {
  placed_ = buffers_.trial;
  arena_.backend().combine(combine);
}

void Iterates::place_formed(Precision evaluation) {
  placed_ = buffers_.trial;
  kernels::Combine in_place = along(evaluation, buffers_.trial, 0);
  in_place.x = buffers_.trial;
  if (in_place.rounded != nullptr) arena_.backend().combine(in_place);
}

void Iterates::place_copy(Precision evaluation, const void* x) {
  const Precision working = arena_.setup().working;
  arena_.backend().copy(buffers_.trial, x, arena_.vector_bytes(working));
  arena_.zero_padding(buffers_.trial, working);
  kernels::Combine in_place = along(evaluation, buffers_.trial, 0);
  in_place.x = buffers_.trial;
  place(in_place);
}

Request Iterates::request(Precision evaluation, std::int64_t index, Channel& channel) const {
  const void* rounded = rounded_x(evaluation);
  return {rounded != nullptr ? rounded : placed_,
          buffers_.trial_gradient,
          arena_.at<double>(arena_.layout().value),
          arena_.setup().n,
          index,
          evaluation,
          arena_.setup().options.stream,
          &channel};
}

Trial Iterates::measure_anchor(Precision evaluation, const Answer& answer) {
  Trial trial = measure(arena_, ranks_, at_rest(evaluation, buffers_.trial_gradient), {}, answer);
  trial.direction = {};
  return trial;
}

Trial Iterates::measure_trial(Precision evaluation, const Point& at, double expected_step,
                              const Answer& answer) {
  kernels::Step step = at_rest(evaluation, buffers_.gradient);
  step.trial = buffers_.trial;
  step.trial_gradient = buffers_.trial_gradient;
  return measure(arena_, ranks_, step, {expected_step, at.gradient_max}, answer);
}

void Iterates::accept_anchor() { std::swap(buffers_.gradient, buffers_.trial_gradient); }

void Iterates::accept_trial(void* best_x) {
  if (best_x != nullptr)
    arena_.backend().copy(best_x, buffers_.x, arena_.vector_bytes(arena_.setup().working));
  gradient_before_ = buffers_.gradient;
  last_step_was_given_ = false;
  std::swap(buffers_.x, buffers_.trial);
  accept_anchor();
  if (best_x != nullptr) std::swap(buffers_.trial_gradient, buffers_.best_gradient);
}

// y is rounded to the precision that the gradients are kept in.
Trial Iterates::accept_given_step(const void* s, const void* y) {
  VectorBackend& backend = arena_.backend();
  const Precision working = arena_.setup().working;
  const Precision evaluation = arena_.setup().ladder().back();
  const auto copy = [&](std::byte* to, const void* from) {
    backend.copy(to, from, arena_.vector_bytes(working));
    arena_.zero_padding(to, working);
  };
  const auto clear = [&](std::byte* vector, Precision precision) {
    backend.zero(vector, static_cast<std::size_t>(arena_.layout().length) * size_of(precision));
  };

  copy(evaluation == working ? buffers_.trial_gradient : buffers_.x, y);
  if (evaluation != working) {
    kernels::Combine rounding = along(evaluation, buffers_.x, 0);
    rounding.bounds = {};
    rounding.rounded = buffers_.trial_gradient;
    backend.combine(rounding);
  }
  copy(buffers_.trial, s);
  clear(buffers_.x, working);
  clear(buffers_.gradient, evaluation);
  accept_trial();
  last_step_was_given_ = true;
  return measure(arena_, ranks_, last_step(evaluation), {}, {0.0, 0});
}

// A probe finds the norm of whatever it is given as the gradient.
double Iterates::norm_of_x() {
  kernels::Step step = at_rest(arena_.setup().working, buffers_.x);
  step.bounds = {};
  return measure(arena_, ranks_, step, {}, {0.0, 0}).point.gradient_norm;
}

}  // namespace steadyqn::detail
