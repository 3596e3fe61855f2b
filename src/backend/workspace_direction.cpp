// The Workspace's search for d: project, the first loop, precondition, the second loop, combine.
#include <algorithm>
#include <cmath>

#include "src/backend/workspace.hpp"

namespace steadyqn::detail {
namespace {

// A column's largest entry is stored just below 2^14, where FP16 has most range below it.
constexpr int column_exponent = 14;

kernels::Project gradient_projection(const kernels::Step& step, double gradient_scale) {
  kernels::Project project{};
  project.step = step;
  project.slot = kernels::no_slot;
  project.gradient_scale = gradient_scale;
  return project;
}

}  // namespace

void Workspace::store_pair(Precision evaluation, const Trial& step, const PairWeights& weights,
                           const Ring& ring, double mu) {
  const Secant& secant = step.secant;
  const double change_scale = unit_scale(
      std::abs(weights.change_weight) * secant.change_max + std::abs(weights.step_weight) * secant.step_max,
      column_exponent);
  kernels::Project project{};
  project.step = {layout_.length,   evaluation,        buffers_.trial, buffers_.x,
                  gradient_before_, buffers_.gradient, constraints()};
  project.slot = ring.newest;
  project.step_scale = unit_scale(secant.step_max, column_exponent);
  project.change_weight = weights.change_weight * change_scale;
  project.step_weight = weights.step_weight * change_scale / project.step_scale;
  project.gradient_scale = unit_scale(step.point.gradient_max);
  project.diagonal = diagonal();
  project.diagonal.step_weight = total_size_ / std::pow(secant.step_norm * project.step_scale, 2);
  project.diagonal.change_weight = total_size_ / std::pow(weights.change_norm * change_scale, 2);
  project.diagonal.relearns = weights.relearns;
  if (step.is_mostly_rounding()) project.diagonal.change_sums = nullptr;  // D would learn the spacing of x
  project.with_steps = setup_.options.engine != Engine::cublas || (mu > 0 && pairs_without_steps_ == 0);
  if (!project.with_steps) pairs_without_steps_ = std::min(pairs_without_steps_ + 1, ring.pairs);
  run_first_loop(project, ring, mu, project.step_scale / change_scale);
  if (mu > 0 && !project.with_steps) forget_direction();  // its R lacked SᵀS
}

void Workspace::complete_pairs(const Ring& ring) {
  const int count = kernels::projection::count(ring.pairs);
  for (int age = std::min(pairs_without_steps_, ring.pairs) - 1; age >= 0; --age) {
    kernels::FirstLoop filing{};
    filing.pairs = pairs(ring);
    filing.slot = (ring.newest - age + ring.pairs) % ring.pairs;
    filing.only_steps = filing.with_steps = true;
    backend_->project_steps({layout_.length, history(ring), filing.slot, at<double>(layout_.reduction)});
    filing.dots = share(at<double>(layout_.reduction), count, layout_.gathered);
    backend_->first_loop(filing);
  }
  pairs_without_steps_ = 0;
}

void Workspace::run_first_loop(kernels::Project project, const Ring& ring, double mu, double unit) {
  // ṽ is written out if the gradient alone does not give it, or if a GEMV cannot take the gradient as it is.
  const kernels::Step& step = project.step;
  const bool suits_gemv =
      step.evaluation == setup_.working && std::abs(std::ilogb(project.gradient_scale)) < 40;
  const bool is_written = step.constraints.active || (setup_.options.engine == Engine::cublas && !suits_gemv);
  project.projected = is_written ? buffers_.trial : nullptr;
  project.history = history(ring);
  project.dots = at<double>(layout_.reduction);
  if (ring.pairs > 0 || is_written) backend_->project(project);

  const kernels::Coefficients weights = coefficients(layout_.column_weights);
  if (ring.pairs > 0) {
    backend_->first_loop({share(project.dots, kernels::projection::count(ring.pairs), layout_.gathered),
                          pairs(ring), project.slot, false, project.with_steps, unit, mu,
                          at<double>(layout_.first_loop), weights});
  }
  gradient_scale_ = project.gradient_scale;
  precondition_ = {kernels::Precondition::Part::whole,
                   layout_.length,
                   project.history,
                   mu > 0 ? 2 * ring.pairs : ring.pairs,
                   weights,
                   is_written ? project.projected : step.trial_gradient,
                   is_written ? setup_.working : step.evaluation,
                   is_written ? 1 : gradient_scale_,
                   diagonal().entries,
                   layout_.remainder != Layout::absent ? at<void>(layout_.remainder) : buffers_.trial,
                   1,
                   project.dots};
  stage_ = Stage::first_loop;
}

// Has the user turn q into r, and leaves in `args` what remains to be done.
void Workspace::apply_operator(kernels::Precondition& args) {
  kernels::Precondition make_q = args;
  make_q.part = kernels::Precondition::Part::vector;
  make_q.remainder = buffers_.trial;
  backend_->precondition(make_q);
  try {
    setup_.options.preconditioner(
        {buffers_.trial, args.remainder, setup_.n, setup_.working, setup_.options.stream});
  } catch (...) {
    // The other ranks are in the middle of an iteration, and hear of it with the next probe.
    preconditioner_failure_ = std::current_exception();
    backend_->zero(args.remainder, vector_bytes(setup_.working));
  }
  // The last direction may have left a NaN in the padding, which the user does not write.
  backend_->zero(static_cast<std::byte*>(args.remainder) + vector_bytes(setup_.working),
                 static_cast<std::size_t>(layout_.length - setup_.n) * size_of(setup_.working));
  args.part = kernels::Precondition::Part::dots;
  args.source = buffers_.trial;
  args.source_precision = setup_.working;
  args.source_scale = 1;
}

void Workspace::run_second_loop(const Ring& ring, const Model& model, double gradient_max) {
  const bool from_operator = setup_.initial == InitialMatrix::given_operator;
  if (from_operator) {
    apply_operator(precondition_);
    precondition_.remainder_scale = unit_scale(model.operator_scale.gain);
  }
  backend_->precondition(precondition_);
  const bool stretches = setup_.initial != InitialMatrix::identity;
  backend_->second_loop(
      {share(precondition_.dots, precondition_.columns + kernels::remainder::size, layout_.gathered),
       pairs(ring), model.mu, at<double>(layout_.first_loop), from_operator, model.operator_scale.gamma,
       model.fallback_curvature, stretches ? gradient_max * gradient_scale_ : 0, gradient_scale_,
       precondition_.remainder_scale, coefficients(layout_.direction), at<double>(layout_.record)});
  stage_ = Stage::complete;
}

// Points `combine` along the direction that the second loop has left.
kernels::Combine Workspace::aim(kernels::Combine combine, const Ring& ring, bool is_new) {
  combine.direction = coefficients(layout_.direction);
  combine.remainder = precondition_.remainder;
  combine.assembled = layout_.assembles;
  if (!layout_.assembles) combine.history = history(ring);
  double* extent =
      combine.max_step > 0 ? at<double>(layout_.record) + kernels::record::max_direction : nullptr;
  if (is_new && layout_.assembles) {
    backend_->assemble({layout_.length, combine.evaluation, history(ring), combine.direction,
                        precondition_.remainder, combine.constraints, buffers_.x, buffers_.gradient, extent});
    if (extent != nullptr) share(extent, 1, layout_.extents);
  }
  combine.ranks = setup_.ranks;
  combine.extents = extent == nullptr || setup_.ranks == 1 ? extent : at<double>(layout_.extents);
  return combine;
}

void Workspace::place_trial(Precision evaluation, const Point& at, const Ring& ring, const Model& model,
                            double alpha) {
  if (stage_ == Stage::nothing) {
    if (model.mu > 0) complete_pairs(ring);
    run_first_loop(gradient_projection(step_at(evaluation, buffers_.gradient), unit_scale(at.gradient_max)),
                   ring, model.mu, 0);
  }
  const bool is_new = stage_ != Stage::complete;
  if (is_new) {
    run_second_loop(ring, model, at.gradient_max);
  } else if (precondition_.remainder == buffers_.trial) {
    precondition_.part = kernels::Precondition::Part::vector;  // the last trial has overwritten r
    backend_->precondition(precondition_);
  }
  kernels::Combine combine = combine_along(evaluation, nullptr, alpha);
  if (setup_.limits_steps()) combine.max_step = setup_.max_step;
  placed_ = buffers_.trial;
  backend_->combine(aim(combine, ring, is_new));
}

// The trial buffer holds v, and then the product.
Trial Workspace::apply_model(const void* v, void* product, const Ring& ring, const Model& model) {
  backend_->zero(buffers_.trial, static_cast<std::size_t>(layout_.length) * size_of(setup_.working));
  backend_->copy(buffers_.trial, v, vector_bytes(setup_.working));
  kernels::Step step = step_at(setup_.working, buffers_.trial);
  step.constraints = {};
  const double largest = measure(step, 0, 0, {0.0, 0}).point.gradient_max;
  run_first_loop(gradient_projection(step, unit_scale(largest)), ring, model.mu, 0);
  run_second_loop(ring, model, 0);
  forget_direction();

  kernels::Combine combine = combine_along(setup_.working, nullptr, -1);
  combine.constraints = {};
  combine.x = nullptr;
  backend_->combine(aim(combine, ring, true));
  const Trial outcome =
      measure(step, 0, 0, {0.0, preconditioner_failure_ ? unsigned{preconditioner_threw} : 0});
  if (outcome.signals == 0 && outcome.direction.fault == OperatorFault::none) {
    backend_->copy_and_wait(product, buffers_.trial, vector_bytes(setup_.working));
  }
  return outcome;
}

}  // namespace steadyqn::detail
