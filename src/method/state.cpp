#include "src/method/state.hpp"

namespace steadyqn::detail {
namespace {

std::unique_ptr<Rule> make_rule(const Options& options, const ProgressRecord& progress) {
  switch (options.method) {
    case Method::paper:
    case Method::paper_ms: return make_paper_rule(options);
    case Method::lbfgs:
    case Method::lbfgs_ms: return make_wolfe_rule(options, progress);
    case Method::adaptive: break;
  }
  return make_adaptive_rule(options, progress);
}

}  // namespace

State::State(const Options& options) : rule(make_rule(options, progress)) {}

void State::shift(double delta) {
  best.f += delta;
  progress.shift(delta);
  rule->shift(delta);
}

void State::persist(Archive& archive, const Setup& setup) {
  archive(iterations, evaluations[0], evaluations[1], evaluations[2], evaluations[3]);
  archive.bounded(rung, static_cast<std::int64_t>(setup.ladder().size()) - 1);
  archive.bounded(point_rung, rung);
  archive(anchored);
  archive.bounded(dead_end, static_cast<int>(DeadEnd::infeasible));
  archive(has_point, current, best, best_is_current, progress.restart_f, first_gradient_max);
  archive.bounded(ring.pairs, setup.options.memory);
  archive.bounded(ring.newest, std::max(ring.pairs - 1, 0));
  archive(first_curvature, mu, alpha, expected_step, trials, any_trial_moved);
  ProgressRecord& p = progress;
  archive(p.lowest_f, p.any_fall.gradient_norm, p.any_fall.iteration);
  if (archive.version() < 4) {
    p.any_fall.f = p.lowest_f;
    p.size_of_f = std::abs(current.f);
    p.stiffness = first_curvature;
  }
  slope_check.persist(archive);
  rule->persist(archive, p.radius);
  if (archive.version() == 1) {
    first_f = p.restart_f;
    p.first = current;                                      // the record that it lacks begins here
    if (setup.checks_projection) projection_check.begin();  // its steps have kept any constraint so far
    return;
  }
  archive(operator_scale.gamma, operator_scale.gain, p.gain, p.unbounded_since, p.first, p.radius);
  archive.retired_in(4);
  if (archive.version() < 4) first_f = p.first.f;
  archive(p.clear_fall.f, p.clear_fall.gradient_norm, p.clear_fall.iteration, p.moves, p.jumps,
          p.search.gradient_jumped);
  if (archive.version() == 2) {
    p.gain = HUGE_VAL;  // it may be that of a step that was cut short
    return;
  }
  archive(last_slope, p.search.promised, p.search.left_on_line, p.plateau_f, p.relearning_left);
  archive.retired_in(4, 3);
  projection_check.persist(archive);
  archive.bounded(survey, static_cast<int>(SurveyStage::moving));
  if (archive.version() == 3) return;
  archive(best_meets_default, first_f, shortenings, keeps_start, has_left_constraint, any_trial_failed);
  archive.bounded(first_rung, rung);
  archive(p.any_fall.f, p.size_of_f, p.stiffness, p.quiet, p.gradient_length, p.is_at_rounding_floor);
  if (!setup.options.constraints.empty()) schedule.persist(archive, current.rows, best.rows);
}

}  // namespace steadyqn::detail
