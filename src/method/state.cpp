#include "src/method/state.hpp"

namespace steadyqn::detail {
namespace {

std::unique_ptr<Rule> make_rule(const Options& options) {
  switch (options.method) {
    case Method::paper:
    case Method::paper_ms: return make_paper_rule(options);
    case Method::lbfgs:
    case Method::lbfgs_ms: return make_wolfe_rule(options);
    case Method::adaptive: break;
  }
  return make_adaptive_rule(options);
}

}  // namespace

State::State(const Options& options) : rule(make_rule(options)) {}

void State::persist(Archive& archive, const Setup& setup) {
  archive(iterations, evaluations[0], evaluations[1], evaluations[2], evaluations[3]);
  archive.bounded(rung, static_cast<std::int64_t>(setup.ladder().size()) - 1);
  archive.bounded(point_rung, rung);
  archive(anchored);
  archive.bounded(dead_end, static_cast<int>(DeadEnd::no_decrease));
  archive(has_point, current, best, best_is_current, anchor_f, first_gradient_max);
  archive.bounded(ring.pairs, setup.options.memory);
  archive.bounded(ring.newest, std::max(ring.pairs - 1, 0));
  archive(first_curvature, mu, alpha, expected_step, trials, any_trial_finite);
  stall.persist(archive);
  gradient_watch.persist(archive);
  rule->persist(archive);
  if (archive.version() == 1) {
    descent.first = current;                                   // the watches that it lacks begin here
    if (setup.tests_for_constraint) projection_check.begin();  // its steps have kept any constraint so far
    return;
  }
  archive(operator_scale.gamma, operator_scale.gain, gain.last, runaway.since);
  descent.persist(archive);
  kink.persist(archive);
  if (archive.version() == 2) {
    gain = {};  // it may be that of a step that was cut short
    return;
  }
  archive(last_slope, gain.promised, gain.left_on_line);
  units.persist(archive);
  projection_check.persist(archive);
  archive.bounded(survey, static_cast<int>(Survey::moving));
}

}  // namespace steadyqn::detail
