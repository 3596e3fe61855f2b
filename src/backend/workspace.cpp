#include "src/backend/workspace.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "src/setup/text.hpp"

namespace steadyqn::detail {

Workspace::Workspace(const Setup& setup)
    : setup_(setup),
      layout_(setup),
      backend_(setup.options.backend == Backend::cuda ? make_cuda_backend(setup, layout_)
                                                      : make_cpu_backend(setup, layout_)),
      storage_(setup, *backend_, layout_.bytes()),
      buffers_{at<std::byte>(layout_.x[0]), at<std::byte>(layout_.x[1]), at<std::byte>(layout_.gradient[0]),
               at<std::byte>(layout_.gradient[1]), at<std::byte>(layout_.gradient[2])},
      total_size_(static_cast<double>(setup.n)) {
  if (setup.options.workspace != nullptr || setup.options.allocator.allocate) {
    backend_->check_pointer(storage_.data(), "the workspace");
  }
  backend_->attach(storage_.data());
}

void Workspace::check_vector(Vector vector, Precision precision, const char* what) {
  constexpr auto invalid = ErrorCode::invalid_argument;
  if (vector.size != setup_.n) fail(invalid, what, " has ", vector.size, " values, but must have ", setup_.n);
  if (vector.precision != precision) {
    fail(invalid, what, " is in ", name(vector.precision), ", but must be in ", name(precision));
  }
  if (vector.size == 0) return;
  if (vector.data == nullptr) fail(invalid, what, " is a null pointer");
  backend_->check_pointer(vector.data, what);
}

std::size_t Workspace::vector_bytes(Precision precision) const {
  return static_cast<std::size_t>(setup_.n) * size_of(precision);
}

std::byte* Workspace::column(int index) const {
  return storage_.data() + static_cast<std::size_t>(index * layout_.stride) * size_of(setup_.history);
}

void Workspace::clear_pair(int slot) {
  backend_->zero(column(2 * slot), static_cast<std::size_t>(column(2) - column(0)));
}

kernels::Pairs Workspace::pairs(const Ring& ring) const {
  return {at<double>(layout_.pairs), setup_.options.memory, ring.pairs, ring.newest};
}

kernels::Diagonal Workspace::diagonal() const {
  return {at<float>(layout_.diagonal), at<float>(layout_.change_sums), 0, 0};
}

kernels::Constraints Workspace::constraints() const {
  return {setup_.constrained(),
          setup_.holds_variables,
          setup_.n,
          {at<void>(layout_.lower), setup_.lower.value},
          {at<void>(layout_.upper), setup_.upper.value},
          {at<void>(layout_.l1), setup_.l1.value}};
}

// A step of no length, which shows a gradient at x.
kernels::Step Workspace::step_at(Precision evaluation, const void* gradient) const {
  return {layout_.length, evaluation, buffers_.x, buffers_.x, gradient, gradient, constraints()};
}

void* Workspace::rounded_x(Precision evaluation) const {
  return evaluation == setup_.working ? nullptr : at<std::byte>(layout_.rounded_x);
}

// Brings `largest` to just below 2^exponent, as far as a factor in the working precision can.
double Workspace::unit_scale(double largest, int exponent) const {
  if (!(largest > 0 && std::isfinite(largest))) return 1;
  const int limit = setup_.working == Precision::fp64 ? 1022 : 126;
  return std::ldexp(1.0, std::clamp(exponent - 1 - std::ilogb(largest), -limit, limit));
}

kernels::Combine Workspace::combine_along(Precision evaluation, const void* d, double alpha) const {
  kernels::Combine combine{};
  combine.length = layout_.length;
  combine.evaluation = evaluation;
  combine.history = history({});
  combine.remainder = d;
  combine.assembled = true;
  combine.alpha = alpha;
  combine.constraints = constraints();
  combine.x = buffers_.x;
  combine.gradient = buffers_.gradient;
  combine.trial = buffers_.trial;
  combine.rounded = rounded_x(evaluation);
  return combine;
}

void Workspace::place_anchor(Precision evaluation) {
  // The gradients' padding moves with the precision.
  const auto padding = static_cast<std::size_t>(layout_.length - setup_.n) * size_of(evaluation);
  for (std::byte* gradient : {buffers_.gradient, buffers_.trial_gradient, buffers_.best_gradient}) {
    backend_->zero(gradient + vector_bytes(evaluation), padding);
  }
  placed_ = buffers_.x;
  kernels::Combine in_place = combine_along(evaluation, buffers_.x, 0);
  in_place.trial = buffers_.x;
  if (in_place.rounded != nullptr || setup_.constrained()) backend_->combine(in_place);
}

void Workspace::place_along(Precision evaluation, const void* d, double alpha) {
  placed_ = buffers_.trial;
  backend_->combine(combine_along(evaluation, d, alpha));
}

Request Workspace::request(Precision evaluation, std::int64_t index, std::atomic<bool>& stop) const {
  const void* rounded = rounded_x(evaluation);
  return {rounded != nullptr ? rounded : placed_,
          buffers_.trial_gradient,
          at<double>(layout_.value),
          setup_.n,
          index,
          evaluation,
          setup_.options.stream,
          &stop};
}

void Workspace::accept_anchor() {
  std::swap(buffers_.gradient, buffers_.trial_gradient);
  forget_direction();
}

void Workspace::accept_trial() {
  gradient_before_ = buffers_.gradient;
  std::swap(buffers_.x, buffers_.trial);
  accept_anchor();
}

void Workspace::accept_trial_keeping(void* best_x) {
  backend_->copy(best_x, buffers_.x, vector_bytes(setup_.working));
  accept_trial();
  std::swap(buffers_.trial_gradient, buffers_.best_gradient);
}

}  // namespace steadyqn::detail
