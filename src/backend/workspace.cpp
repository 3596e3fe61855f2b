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
               at<std::byte>(layout_.gradient[1]), at<std::byte>(layout_.gradient[2])} {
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
  return at<std::byte>(layout_.history) +
         static_cast<std::size_t>(index * layout_.stride) * size_of(setup_.history);
}

void Workspace::clear_pair(int slot) {
  backend_->zero(column(2 * slot), static_cast<std::size_t>(column(2) - column(0)));
}

kernels::History Workspace::history(const Ring& ring) const {
  return {column(0), layout_.stride, 2 * ring.pairs};
}

kernels::Direction Workspace::direction() const {
  const std::ptrdiff_t m = setup_.options.memory;
  return {recursion_state() + 4 * m * m + m, at<float>(layout_.direction_fp32)};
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

double Workspace::storage_scale(double largest) const { return unit_scale(largest, 14); }

void Workspace::pad_gradients(Precision evaluation) {
  const auto padding = static_cast<std::size_t>(layout_.length - setup_.n) * size_of(evaluation);
  for (std::byte* gradient : {buffers_.gradient, buffers_.trial_gradient, buffers_.best_gradient}) {
    backend_->zero(gradient + vector_bytes(evaluation), padding);
  }
}

void Workspace::place_anchor(Precision evaluation) {
  pad_gradients(evaluation);
  placed_ = buffers_.x;
  if (void* rounded = rounded_x(evaluation)) {
    backend_->round({layout_.length, evaluation, buffers_.x, rounded});
  }
}

void Workspace::place_trial(Precision evaluation, const Point& at, const Ring& ring, double alpha) {
  placed_ = buffers_.trial;
  backend_->combine({layout_.length, evaluation, history(ring), direction(), alpha,
                     storage_scale(at.gradient_max), buffers_.x, buffers_.gradient, buffers_.trial,
                     rounded_x(evaluation)});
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

void Workspace::accept_anchor() { std::swap(buffers_.gradient, buffers_.trial_gradient); }

void Workspace::accept_trial() {
  gradient_before_ = buffers_.gradient;
  std::swap(buffers_.x, buffers_.trial);
  std::swap(buffers_.gradient, buffers_.trial_gradient);
}

void Workspace::accept_trial_keeping(void* best_x) {
  backend_->copy(best_x, buffers_.x, vector_bytes(setup_.working));
  accept_trial();
  std::swap(buffers_.trial_gradient, buffers_.best_gradient);
}

void Workspace::find_direction(Precision evaluation, const Point& at, const Ring& ring, const Model& model) {
  kernels::Project project{};
  project.step = {layout_.length, evaluation, buffers_.x, buffers_.x, buffers_.gradient, buffers_.gradient};
  project.slot = kernels::no_slot;
  project_and_recurse(project, at, ring, model, 0);
}

void Workspace::store_pair_and_find_direction(Precision evaluation, const Trial& step,
                                              const PairWeights& weights, const Ring& ring,
                                              const Model& model) {
  const Secant& secant = step.secant;
  const double change_scale = storage_scale(std::abs(weights.change_weight) * secant.change_max +
                                            std::abs(weights.step_weight) * secant.step_max);
  kernels::Project project{};
  project.step = {layout_.length, evaluation,       buffers_.trial,
                  buffers_.x,     gradient_before_, buffers_.gradient};
  project.slot = ring.newest;
  project.step_scale = storage_scale(secant.step_max);
  project.change_weight = weights.change_weight * change_scale;
  project.step_weight = weights.step_weight * change_scale / project.step_scale;
  project_and_recurse(project, step.point, ring, model, project.step_scale / change_scale);
}

void Workspace::project_and_recurse(kernels::Project project, const Point& at, const Ring& ring,
                                    const Model& model, double curvature_unit) {
  const std::ptrdiff_t m = setup_.options.memory;
  project.history = history(ring);
  project.gradient_scale = storage_scale(at.gradient_max);
  project.dots = this->at<double>(layout_.reduction);
  const double* dots = project.dots;
  if (ring.pairs > 0) {
    backend_->project(project);
    dots = share_dots(6 * static_cast<std::size_t>(ring.pairs));
  }
  backend_->recurse({dots, setup_.ranks, setup_.options.memory, ring.pairs, ring.newest,
                     project.slot != kernels::no_slot, curvature_unit, model.mu, model.fallback_curvature,
                     project.gradient_scale, recursion_state(), recursion_state() + 4 * m * m, direction()});
}

}  // namespace steadyqn::detail
