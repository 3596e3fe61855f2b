// The iteration, in the order in which it runs:
//
//   anchor            evaluate f and g at x
//   repeat
//     begin_iteration   choose μ, and set α = 1
//     search            evaluate trials x + α·d, until the rule accepts one
//     accept            move there, and record the progress
//     learn             store the pair (s, ȳ), which gives the next d
//     revise            if the constraints' multipliers or penalties change, measure the new merit at x
//   until reason_to_stop
#include "src/method/minimizer.hpp"

#include <cmath>
#include <utility>

#include "src/method/curvature.hpp"
#include "src/method/line_model.hpp"
#include "src/method/stops.hpp"

namespace steadyqn::detail {

void Minimizer::start(void* callers_x, bool is_warm) {
  Scalars fresh;
  if (is_warm) {
    fresh.ring = state_.ring;
    fresh.first_curvature = state_.first_curvature;
    fresh.operator_scale = state_.operator_scale;
  }
  if (fresh.ring.pairs > 0) {
    fresh.projection_check = state_.projection_check;
  } else {
    workspace_.initial->reset();
    if (setup_.checks_projection) fresh.projection_check.begin();
  }
  fresh.keeps_start = !fresh.projection_check.is_watching();
  fresh.survey = SurveyStage::due;
  fresh.expected_step = options_.first_step;
  const MultiplierSchedule schedule = state_.schedule;
  static_cast<Scalars&>(state_) = fresh;
  callers_x_ = callers_x;
  checks_.set_start(callers_x);
  workspace_.arena.backend().copy(workspace_.iterates.buffers().x, callers_x,
                                  workspace_.arena.vector_bytes(setup_.working));
  merit_->start(is_warm ? &schedule : nullptr);
}

void Minimizer::place() {
  if (!state_.anchored || merit_->is_revising()) {
    merit_->place_anchor();
  } else if (const auto move = checks_.next_move()) {
    merit_->place_test(*move);
  } else {
    merit_->place_trial(model());
  }
}

Trial Minimizer::measure(const Answer& answer) {
  if (!merit_->repeats_point()) ++state_.evaluations[static_cast<std::size_t>(precision())];
  if (!state_.anchored || merit_->is_revising()) return merit_->measure_anchor(answer);
  Trial trial = merit_->measure_move(answer);
  if (state_.progress.is_wall(state_.current, trial, state_.rule->noise())) trial.is_finite = false;
  if (setup_.limits_steps() && !checks_.next_move()) workspace_.directions.read_limit(trial, state_.alpha);
  return trial;
}

std::optional<Progress> Minimizer::advance(const Trial& trial) {
  State& s = state_;
  const bool is_revision = merit_->is_revising();
  if (!is_revision && checks_.next_move()) {
    const Checks::Action action = checks_.observe(trial);
    if (action == Checks::Action::forget_pairs) forget_pairs();
    if (action == Checks::Action::start_again_there) {
      workspace_.iterates.accept_trial();
      s.current = trial.point;
      s.dead_end = DeadEnd::none;
      s.progress = {};
      restart();
    }
    return std::nullopt;
  }
  const bool is_outgrown = s.anchored && !is_revision && outgrows_rung(trial);
  std::optional<Progress> progress;
  if (is_revision) {
    revise(trial);
  } else if (s.anchored) {
    progress = search(trial);
    if (!merit_->is_revising() && is_stuck_off_rows(s)) merit_->rescue();
  } else {
    anchor(trial);
  }
  if (const auto revised = merit_->measure_revision()) revise(*revised);
  if (!s.is_on_top_rung(setup_) &&
      (is_outgrown || (s.anchored && meets_tolerance(s.current)) || rung_is_spent(options_, s))) {
    ++s.rung;
    s.anchored = false;
    s.dead_end = DeadEnd::none;
  }
  if (is_verdict(reason_unchecked())) checks_.question_steps();
  return progress;
}

// Takes f and g at x itself: at the start, and on each new rung.
void Minimizer::anchor(const Trial& trial) {
  State& s = state_;
  if (!trial.is_finite) {
    s.dead_end = !trial.x_is_finite                         ? DeadEnd::nonfinite_x
                 : !std::isfinite(trial.point.gradient_max) ? DeadEnd::nonfinite_gradient
                                                            : DeadEnd::nonfinite_f;
    if (s.iterations > 0) return;  // the point of the rung below stands
  }
  workspace_.iterates.accept_anchor();
  s.has_point = true;
  s.point_rung = s.rung;
  s.current = s.best = trial.point;
  s.best_is_current = true;
  s.anchored = trial.is_finite;
  merit_->observe_anchor();
  if (s.first_gradient_max == 0) {
    s.first_f = s.current.objective();
    s.first_gradient_max = trial.is_finite ? s.current.gradient_max : 0;
    s.first_rung = s.rung;
  }
  if (trial.is_finite) restart();
}

// Values of f from before the current point are not comparable with those to come.
void Minimizer::restart() {
  State& s = state_;
  workspace_.directions.forget();
  keep_as_best();
  s.slope_check = {};
  s.progress.restart(s.current, s.iterations);
  s.rule->restart(s.current, precision());
  if (checks_.observe_anchor() == Checks::Action::forget_pairs) forget_pairs();
  begin_iteration();
}

void Minimizer::revise(const Trial& trial) {
  State& s = state_;
  using Task = MultiplierSchedule::Task;
  const Task task = s.schedule.task;
  if (!merit_->completes_revision(trial)) return;
  workspace_.iterates.accept_anchor();
  workspace_.directions.forget();
  s.shift(trial.point.f - s.current.f);
  s.current = trial.point;
  if (s.best_is_current) keep_as_best();
  if (task >= Task::start_penalties) s.progress.restart(s.current, s.iterations);
  // The pairs may be why SQP has failed.
  if ((task == Task::start_penalties && s.iterations > 0) || s.schedule.sqp.null_steps > 1) forget_pairs();
  begin_iteration();
}

void Minimizer::begin_iteration() {
  state_.mu = state_.rule->begin_iteration(state_.current);
  state_.alpha = 1;
  state_.trials = 0;
  state_.any_trial_moved = state_.any_trial_failed = false;
}

std::optional<Progress> Minimizer::search(const Trial& trial) {
  State& s = state_;
  if (merit_->reconsiders(trial)) return std::nullopt;
  ++s.trials;
  const bool has_moved = trial.is_finite && trial.step_norm > 0;
  s.any_trial_moved = s.any_trial_moved || has_moved;
  s.any_trial_failed = s.any_trial_failed || !trial.is_finite;
  const bool is_at_edge = s.any_trial_failed && !s.any_trial_moved;  // of the domain
  if (trial.is_finite && trial.secant.step_max > 0) s.expected_step = trial.secant.step_max;
  s.progress.record_trial(s.current, trial, s.alpha);

  Verdict verdict = is_at_edge && trial.is_finite ? Verdict::give_up() : judge(trial);
  if (s.iterations == 0) {
    if (s.slope_check.observe(s.current, trial)) {
      s.dead_end = DeadEnd::inconsistent_gradient;
      return std::nullopt;
    }
    // Δ would excuse a short step uphill, and hide the fault.
    if (verdict.kind == Verdict::Kind::accept && s.slope_check.is_suspicious()) {
      verdict = Verdict::retry(s.alpha / blind_factor);
    }
  }

  if (verdict.kind == Verdict::Kind::accept) return accept(trial);
  if (verdict.kind == Verdict::Kind::retry && s.trials < options_.max_trials) {
    s.alpha = verdict.alpha;
  } else if (s.ring.pairs > 0 && s.trials > 1 && is_at_edge) {
    // The pairs may be to blame, so steepest descent gets a turn.
    forget_pairs();
    begin_iteration();
  } else {
    s.dead_end = is_at_edge ? DeadEnd::nonfinite_trials : DeadEnd::no_decrease;
  }
  return std::nullopt;
}

Verdict Minimizer::judge(const Trial& trial) {
  State& s = state_;
  const double last_slope = std::exchange(s.last_slope, trial.slope_before);
  if (!setup_.has_bounds_somewhere || !trial.is_finite) return s.rule->judge(s.current, trial, s.alpha);

  // Clipping has cut away the part of d that led downhill. After a step of nothing, it was rounding.
  const bool follows_nothing = s.trials > 1 && last_slope == 0;
  if (trial.step_norm > 0 && trial.slope_before >= 0 && !follows_nothing)
    return Verdict::retry(s.alpha / blind_factor);
  return s.rule->judge(s.current, trial, s.alpha);
}

Progress Minimizer::accept(const Trial& trial) {
  State& s = state_;
  // The best point goes where the start is kept, so a test that may need the start comes first.
  const bool is_new_best =
      is_best(trial.point) || (s.keeps_start && !s.best_meets_default &&
                               trial.point.f <= s.progress.restart_f && checks_.question_steps());
  workspace_.iterates.accept_trial(s.best_is_current && !is_new_best ? callers_x_ : nullptr);
  workspace_.directions.forget();
  const Point before = std::exchange(s.current, trial.point);
  if (is_new_best) {
    keep_as_best();
  } else {
    s.best_is_current = s.keeps_start = false;
    if (!options_.constraints.empty()) s.best_meets_default = false;  // its multipliers are gone
  }

  const Progress summary{++s.iterations,
                         s.total_evaluations(),
                         trial.point.objective(),
                         trial.point.gradient_max,
                         trial.step_norm,
                         s.alpha,
                         s.mu,
                         s.rule->noise(),
                         precision(),
                         workspace_.iterates.buffers().x,
                         trial.point.rows.violation,
                         is_new_best};
  double sigma = s.rule->end_iteration(before, trial);
  rescale_operator(s.operator_scale, trial, s.alpha, s.mu);
  s.progress.record_step({before, trial, s.iterations, s.total_evaluations(), s.alpha, s.rule->noise()},
                         options_);
  if (s.progress.wants_size_of_x()) s.progress.record_size_of_x(workspace_.iterates.norm_of_x(), precision());
  begin_iteration();
  const Trial pair = merit_->for_pair(trial, sigma);
  merit_->observe_step(trial, summary.alpha);
  learn(before, pair, sigma);
  return summary;
}

// Storing a pair begins the search for d, so the new iteration's μ must be known.
void Minimizer::learn(const Point& before, const Trial& step, double sigma) {
  State& s = state_;
  if (options_.method == Method::adaptive && s.progress.wants_fresh_start(s.iterations, options_.patience)) {
    return forget_pairs();  // they and the diagonal may hold nothing but noise by now
  }
  auto weights = select_pair(step.secant, sigma, options_.constants, s.first_curvature);
  if (!weights) return;
  weights->relearns = s.progress.is_relearning();
  s.ring.advance(options_.memory);
  s.projection_check.observe_pair(before, step, *weights, error_of_f(setup_, precision(), s.current.f),
                                  setup_.total_size);
  workspace_.directions.store_pair(precision(), step, *weights, s.ring, model());
}

Model Minimizer::model() const {
  const double fallback = state_.has_point ? state_.rule->fallback_curvature(state_.current) : 0;
  Model model{state_.mu, fallback > 0 && std::isfinite(fallback) ? fallback : 1, state_.operator_scale};
  model.use = state_.projection_check.use();
  model.newest = state_.projection_check.newest();
  return model;
}

void Minimizer::forget_pairs() {
  state_.ring = {};
  state_.operator_scale.gamma = 0;
  state_.projection_check.forget_pairs();
  workspace_.initial->forget();
  workspace_.directions.forget();
}

void Minimizer::keep_as_best() {
  state_.best = state_.current;
  state_.best_is_current = true;
  state_.best_meets_default = meets_default(state_.current);
}

// Values of f within the noise of the lowest are ties, which the gradient breaks. Values of different merits
// cannot be compared, so with constraints it is the point to fall back on: the last that met them, or came
// nearest.
bool Minimizer::is_best(const Point& point) const {
  const State& s = state_;
  if (!options_.constraints.empty())
    return point.rows.is_nearly_feasible() || point.rows.violation <= s.best.rows.violation;
  const double noise = s.rule->noise();
  if (meets_tolerance(point)) return true;
  if (meets_default(point) != s.best_meets_default) return !s.best_meets_default;
  if (point.f < s.best.f - noise) return true;
  return point.f <= std::min(s.progress.lowest_f + noise, s.progress.restart_f) &&
         point.gradient_norm <= s.best.gradient_norm;
}

bool Minimizer::meets(const Point& point, double tolerance) const {
  return point.rows.are_met && point.gradient_max <= tolerance;
}

bool Minimizer::meets_tolerance(const Point& point) const {
  return meets(point, gradient_tolerance(options_, state_));
}

bool Minimizer::meets_default(const Point& point) const {
  return relative_tolerance_is_alone(options_) && state_.is_on_top_rung(setup_) &&
         meets(point, options_.gradient_tolerance);
}

bool Minimizer::has_converged() const {
  return state_.anchored && state_.is_on_top_rung(setup_) && meets_tolerance(state_.current);
}

std::optional<Reason> Minimizer::reason_unchecked() const {
  if (has_converged()) return Reason::converged;
  const std::optional<Reason> reason = reason_to_give_up(setup_, state_);
  return reason ? fall_back_on_default(*reason, state_) : reason;
}

std::optional<Reason> Minimizer::reason_to_stop() const { return checks_.review(reason_unchecked()); }

void Minimizer::deliver() {
  const bool has_rows = !options_.constraints.empty();
  if (has_converged() || (has_rows && state_.dead_end == DeadEnd::none && !state_.best_meets_default))
    keep_as_best();
  if (state_.best_is_current && (state_.iterations > 0 || setup_.has_bounds() || has_rows)) {
    workspace_.arena.backend().copy(callers_x_, workspace_.iterates.buffers().x,
                                    workspace_.arena.vector_bytes(setup_.working));
  }
  merit_->deliver();
  workspace_.arena.backend().wait();
}

const void* Minimizer::best_gradient() const {
  return state_.best_is_current ? workspace_.iterates.buffers().gradient
                                : workspace_.iterates.buffers().best_gradient;
}

}  // namespace steadyqn::detail
