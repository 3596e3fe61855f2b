#include "src/backend/directions.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/element.hpp"

namespace steadyqn::detail {
namespace {

kernels::Project gradient_projection(const kernels::Step& step, double gradient_scale) {
  kernels::Project project{};
  project.step = step;
  project.slot = kernels::no_slot;
  project.gradient_scale = gradient_scale;
  return project;
}

}  // namespace

// The largest entry is stored just below 2^14, where FP16 has most range below it.
double Directions::column_scale(double largest) const { return arena_.unit_scale(largest, 14); }

void Directions::store_pair(Precision evaluation, const Trial& step, const PairWeights& weights,
                            const Ring& ring, const Model& model) {
  const Secant& secant = step.secant;
  const double change_scale = column_scale(std::abs(weights.change_weight) * secant.change_max +
                                           std::abs(weights.step_weight) * secant.step_max);
  kernels::Project project{};
  project.step = iterates_.last_step(evaluation);
  project.slot = ring.newest;
  project.step_scale = column_scale(secant.step_max);
  project.change_weight = weights.change_weight * change_scale;
  project.step_weight = weights.step_weight * change_scale / project.step_scale;
  project.gradient_scale = arena_.unit_scale(step.point.gradient_max);
  if (model.use != Model::Use::none) {
    project.diagonal = initial_.learn({ring, secant.step_norm * project.step_scale,
                                       weights.curvature.size() * secant.step_norm * change_scale,
                                       !step.is_mostly_rounding(), weights.relearns});
  }
  project.with_steps =
      arena_.setup().options.engine != Engine::cublas || (model.mu > 0 && pairs_without_steps_ == 0);
  if (!project.with_steps) pairs_without_steps_ = std::min(pairs_without_steps_ + 1, ring.pairs);
  search_ = run_first_loop(project, ring, model.mu, project.step_scale / change_scale);
  if (model.mu > 0 && !project.with_steps) forget();  // its R lacked SᵀS
}

void Directions::settle(const Ring& ring) {
  take_steps_put_off(ring);
  initial_.settle();
}

void Directions::take_steps_put_off(const Ring& ring) {
  auto* dots = arena_.at<double>(arena_.layout().reduction);
  for (int age = std::min(pairs_without_steps_, ring.pairs) - 1; age >= 0; --age) {
    kernels::FirstLoop filing{};
    filing.pairs = arena_.pairs(ring);
    filing.slot = (ring.newest - age + ring.pairs) % ring.pairs;
    filing.only_steps = filing.with_steps = true;
    arena_.backend().project_steps({arena_.layout().length, arena_.history(ring), filing.slot, dots});
    filing.dots = ranks_.share(dots, kernels::projection::count(ring.pairs));
    arena_.backend().first_loop(filing);
  }
  pairs_without_steps_ = 0;
}

Directions::Search Directions::run_first_loop(kernels::Project project, const Ring& ring, double mu,
                                              double unit) {
  const Setup& setup = arena_.setup();
  const Layout& layout = arena_.layout();
  std::byte* spare = iterates_.buffers().trial;
  // ṽ is written out if the gradient alone does not give it, or if a GEMV cannot take the gradient as it is.
  const kernels::Step& step = project.step;
  const bool suits_gemv =
      step.evaluation == setup.working && std::abs(std::ilogb(project.gradient_scale)) < 40;
  const bool is_written = step.bounds.active || (setup.options.engine == Engine::cublas && !suits_gemv);
  project.projected = is_written ? spare : nullptr;
  project.history = arena_.history(ring);
  project.dots = arena_.at<double>(layout.reduction);
  if (ring.pairs > 0 || is_written) arena_.backend().project(project);

  const kernels::Coefficients weights = arena_.coefficients(layout.column_weights);
  if (ring.pairs > 0) {
    kernels::FirstLoop loop{};
    loop.dots = ranks_.share(project.dots, kernels::projection::count(ring.pairs));
    loop.pairs = arena_.pairs(ring);
    loop.slot = project.slot;
    loop.with_steps = project.with_steps;
    loop.unit = unit;
    loop.mu = mu;
    loop.a = arena_.at<double>(layout.first_loop);
    loop.coefficients = weights;
    arena_.backend().first_loop(loop);
  }

  kernels::Precondition next{};
  next.part = kernels::Precondition::Part::whole;
  next.length = layout.length;
  next.history = project.history;
  next.columns = mu > 0 ? 2 * ring.pairs : ring.pairs;
  next.coefficients = weights;
  next.source = is_written ? project.projected : step.trial_gradient;
  next.source_precision = is_written ? setup.working : step.evaluation;
  next.source_scale = is_written ? 1 : project.gradient_scale;
  next.remainder = layout.remainder != Layout::absent ? arena_.at<void>(layout.remainder) : spare;
  next.remainder_scale = 1;
  next.dots = project.dots;
  return {next, project.gradient_scale};
}

void Directions::run_second_loop(Search& search, const Ring& ring, const Model& model, double gradient_max) {
  const Layout& layout = arena_.layout();
  kernels::Precondition& precondition = search.precondition;
  kernels::SecondLoop loop{};
  loop.pairs = arena_.pairs(ring);
  loop.mu = model.mu;
  loop.a = arena_.at<double>(layout.first_loop);
  loop.fallback_curvature = model.fallback_curvature;
  loop.gradient_max = gradient_max * search.gradient_scale;
  loop.gradient_scale = search.gradient_scale;
  loop.direction = arena_.coefficients(layout.direction);
  loop.record = arena_.at<double>(layout.record);

  if (model.use != Model::Use::whole) initial_.settle();
  (model.use == Model::Use::whole ? initial_ : identity_)
      .apply(precondition, loop, model, iterates_.buffers().trial);
  loop.remainder_scale = precondition.remainder_scale;
  loop.dots = ranks_.share(precondition.dots, precondition.columns + kernels::remainder::size);
  arena_.backend().second_loop(loop);
  search.is_complete = true;
}

// Points `combine` along the direction that the second loop has left.
kernels::Combine Directions::aim(kernels::Combine combine, const Search& search, const Ring& ring,
                                 bool is_new) {
  const Layout& layout = arena_.layout();
  combine.direction = arena_.coefficients(layout.direction);
  combine.remainder = search.precondition.remainder;
  combine.assembled = layout.assembles;
  if (!layout.assembles) combine.history = arena_.history(ring);
  double* extent =
      combine.max_step > 0 ? arena_.at<double>(layout.record) + kernels::record::max_direction : nullptr;
  if (is_new && layout.assembles) {
    kernels::Assemble assemble{};
    assemble.length = layout.length;
    assemble.evaluation = combine.evaluation;
    assemble.history = arena_.history(ring);
    assemble.direction = combine.direction;
    assemble.remainder = search.precondition.remainder;
    assemble.bounds = combine.bounds;
    assemble.x = iterates_.buffers().x;
    assemble.gradient = iterates_.buffers().gradient;
    assemble.extent = extent;
    arena_.backend().assemble(assemble);
    if (extent != nullptr) ranks_.share(extent, 1, layout.extents);
  }
  combine.ranks = arena_.setup().ranks;
  combine.extents = extent == nullptr || combine.ranks == 1 ? extent : arena_.at<double>(layout.extents);
  return combine;
}

bool Directions::find(Precision evaluation, const Point& at, const Ring& ring, const Model& model) {
  if (!search_) {
    if (model.mu > 0) take_steps_put_off(ring);
    const kernels::Step step = iterates_.at_rest(evaluation, iterates_.buffers().gradient);
    search_ = run_first_loop(gradient_projection(step, arena_.unit_scale(at.gradient_max)), ring, model.mu);
  }
  if (search_->is_complete) return false;
  run_second_loop(*search_, ring, model, at.gradient_max);
  return true;
}

void Directions::place_trial(Precision evaluation, const Point& at, const Ring& ring, const Model& model,
                             double alpha) {
  const bool is_new = find(evaluation, at, ring, model);
  if (!is_new && search_->precondition.remainder == iterates_.buffers().trial) {
    search_->precondition.part = kernels::Precondition::Part::vector;  // the last trial has overwritten r
    arena_.backend().precondition(search_->precondition);
  }
  kernels::Combine combine = iterates_.along(evaluation, nullptr, alpha);
  if (arena_.setup().limits_steps()) combine.max_step = arena_.setup().max_step;
  iterates_.place(aim(combine, *search_, ring, is_new));
}

void Directions::read_limit(Trial& trial, double& alpha) const {
  const double max_step = arena_.setup().max_step;
  trial.at_limit = trial.at_limit || alpha * trial.direction.extent >= max_step;
  alpha = kernels::limit_alpha(alpha, max_step, trial.direction.extent);
}

void Directions::place_test(Precision evaluation, const Point& at, const Ring& ring, const TestMove& move) {
  forget();
  if (move.kind == TestMove::Kind::start) return iterates_.place_copy(evaluation, move.start);
  const Setup& setup = arena_.setup();
  kernels::Nudge nudge{};
  nudge.kind =
      move.kind == TestMove::Kind::across ? kernels::Nudge::Kind::across : kernels::Nudge::Kind::along;
  nudge.source = arena_.column(2 * ring.newest);
  nudge.source_precision = setup.history;
  nudge.scale = 1 / column_scale(move.unit);
  if (move.kind == TestMove::Kind::gradient) {
    nudge.source = iterates_.buffers().gradient;
    nudge.source_precision = evaluation;
    nudge.scale = at.gradient_max > 0 ? move.unit / at.gradient_max : 0;
  } else if (move.kind == TestMove::Kind::random) {
    nudge.kind = kernels::Nudge::Kind::random;
    nudge.source = iterates_.buffers().x;
    nudge.source_precision = setup.working;
    nudge.scale = unit_roundoff(evaluation);
    nudge.share = std::cbrt(nudge.scale);
  }
  nudge.unit = move.unit;
  nudge.length = move.length;
  nudge.limit = setup.max_step / 2;
  nudge.keeps_signs = move.keeps_signs;
  nudge.x = iterates_.buffers().x;
  nudge.bounds = arena_.bounds();
  nudge.working = setup.working;
  nudge.direction = iterates_.buffers().trial;
  arena_.zero_padding(nudge.direction, setup.working);
  initial_.nudge(nudge);
  kernels::Combine combine = iterates_.along(evaluation, nudge.direction, 1);
  combine.bounds.holds = false;
  iterates_.place(combine);
}

// The trial buffer holds v, and then the product.
Trial Directions::apply_model(const void* v, void* product, const Ring& ring, const Model& model) {
  VectorBackend& backend = arena_.backend();
  const Precision working = arena_.setup().working;
  std::byte* spare = iterates_.buffers().trial;
  forget();
  backend.copy(spare, v, arena_.vector_bytes(working));
  arena_.zero_padding(spare, working);
  kernels::Step step = iterates_.at_rest(working, spare);
  step.bounds = {};
  const double largest = measure(arena_, ranks_, step, {}, {0.0, 0}).point.gradient_max;
  Search search = run_first_loop(gradient_projection(step, arena_.unit_scale(largest)), ring, model.mu);
  run_second_loop(search, ring, model, 0);

  kernels::Combine combine = iterates_.along(working, nullptr, -1);
  combine.bounds = {};
  combine.x = nullptr;
  backend.combine(aim(combine, search, ring, true));
  const Trial outcome =
      measure(arena_, ranks_, step, {}, {0.0, initial_.failure ? unsigned{preconditioner_threw} : 0});
  if (outcome.signals == 0 && outcome.direction.fault == OperatorFault::none) {
    backend.copy_and_wait(product, spare, arena_.vector_bytes(working));
  }
  return outcome;
}

}  // namespace steadyqn::detail
