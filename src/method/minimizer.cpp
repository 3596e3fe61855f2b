#include "src/method/minimizer.hpp"

#include <cmath>
#include <utility>

#include "src/method/curvature.hpp"

namespace steadyqn::detail {

void Minimizer::start(void* callers_x, bool keep_pairs) {
  Scalars fresh;
  if (keep_pairs) {
    fresh.ring = state_.ring;
    fresh.first_curvature = state_.first_curvature;
    fresh.operator_scale = state_.operator_scale;
  }
  if (fresh.ring.pairs > 0) {
    fresh.projection_check = state_.projection_check;
  } else {
    workspace_.initial->reset();
    if (setup_.tests_for_constraint) fresh.projection_check.begin();
  }
  fresh.survey = Survey::due;
  fresh.expected_step = options_.first_step;
  static_cast<Scalars&>(state_) = fresh;
  callers_x_ = callers_x;
  workspace_.arena.backend().copy(workspace_.iterates.buffers().x, callers_x,
                                  workspace_.arena.vector_bytes(setup_.working));
  if (setup_.constrained())
    workspace_.iterates.place_anchor(precision());  // even a solve that ends at once is clipped
}

Model Minimizer::model() const {
  const double fallback = state_.has_point ? state_.rule->fallback_curvature(state_.current) : 0;
  Model model{state_.mu, fallback > 0 && std::isfinite(fallback) ? fallback : 1, state_.operator_scale};
  model.use = state_.projection_check.use();
  model.newest = state_.projection_check.newest();
  return model;
}

void Minimizer::place() {
  if (is_checking()) {
    place_check();
  } else if (state_.anchored) {
    workspace_.directions.place_trial(precision(), state_.current, state_.ring, model(), state_.alpha);
  } else {
    workspace_.iterates.place_anchor(precision());
  }
}

Trial Minimizer::measure(const Answer& answer) {
  ++state_.evaluations[static_cast<std::size_t>(precision())];
  if (!state_.anchored) return workspace_.iterates.measure_anchor(precision(), answer);
  Trial trial = workspace_.iterates.measure_trial(precision(), state_.current, state_.expected_step, answer);
  if (setup_.limits_steps() && !is_checking()) {
    state_.alpha = kernels::limit_alpha(state_.alpha, setup_.max_step, trial.direction.extent);
    trial.at_limit = state_.alpha * trial.direction.extent > 0.99 * setup_.max_step;
  }
  return trial;
}

std::optional<Progress> Minimizer::advance(const Trial& trial) {
  if (is_checking()) {
    observe_check(trial);
    return std::nullopt;
  }
  const bool outgrown = state_.anchored && outgrows(trial);
  std::optional<Progress> progress;
  if (state_.anchored) {
    progress = search(trial);
  } else {
    anchor(trial);
  }
  if (!on_top_rung() && (outgrown || rung_is_spent())) {
    ++state_.rung;
    state_.anchored = false;
    state_.dead_end = DeadEnd::none;
  }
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
  workspace_.directions.forget();
  s.has_point = true;
  s.current = s.best = trial.point;
  s.best_is_current = true;
  s.point_rung = s.rung;
  if (!trial.is_finite) return;

  if (s.first_gradient_max == 0) s.first_gradient_max = s.current.gradient_max;
  if (!(s.descent.first.gradient_norm > 0)) s.descent.first = s.current;
  s.anchored = true;
  s.anchor_f = s.current.f;
  s.stall = {s.current.f, s.current.gradient_norm, s.iterations};
  s.gradient_watch = {};
  s.kink = {};
  s.rule->restart(s.current, precision());
  s.gain = {};
  s.units = {};
  s.projection_check.interrupt();
  if (s.survey != Survey::done) survey(nullptr);
  begin_iteration();
}

void Minimizer::begin_iteration() {
  state_.mu = state_.rule->begin_iteration(state_.current);
  state_.alpha = 1;
  state_.trials = 0;
  state_.any_trial_finite = false;
}

void Minimizer::forget_pairs() {
  state_.ring = {};
  state_.operator_scale.gamma = 0;
  state_.projection_check.forget_pairs();
  workspace_.initial->forget();
  workspace_.directions.forget();
}

Verdict Minimizer::judge(const Trial& trial) {
  State& s = state_;
  const double last_slope = std::exchange(s.last_slope, trial.slope_before);
  if (!setup_.constrained_somewhere || !trial.is_finite) return s.rule->judge(s.current, trial, s.alpha);

  // Clipping has cut away the part of d that led downhill. After a step of nothing, it was rounding.
  const bool follows_nothing = s.trials > 1 && last_slope == 0;
  if (trial.step_norm > 0 && trial.slope_before >= 0 && !follows_nothing) return Verdict::retry(s.alpha / 4);
  Verdict verdict = s.rule->judge(s.current, trial, s.alpha);
  // A step far beyond a narrow box is clipped to the same point again, so interpolation says nothing of α.
  const bool is_repeat = s.trials > 1 && std::abs(trial.slope_before - last_slope) < -1e-3 * last_slope;
  if (is_repeat && verdict.kind == Verdict::Kind::retry && verdict.alpha < s.alpha && s.alpha < 1) {
    verdict.alpha = s.alpha * options_.constants.min_shrink;
  }
  return verdict;
}

std::optional<Progress> Minimizer::search(const Trial& trial) {
  State& s = state_;
  ++s.trials;
  s.any_trial_finite = s.any_trial_finite || trial.is_finite;
  if (trial.is_finite && trial.secant.step_max > 0) s.expected_step = trial.secant.step_max;

  s.kink.observe_trial(s.current, trial, s.descent);
  s.gain.observe_trial(trial, s.alpha);
  Verdict verdict = judge(trial);
  if (s.iterations == 0) {
    if (s.gradient_watch.observe(s.current, trial, s.alpha)) {
      s.dead_end = DeadEnd::inconsistent_gradient;
      return std::nullopt;
    }
    // Δ would excuse a short step uphill, and hide the fault.
    if (verdict.kind == Verdict::Kind::accept && s.gradient_watch.suspicious())
      verdict = Verdict::retry(s.alpha / 4);
  }

  if (verdict.kind == Verdict::Kind::accept) return accept(trial);
  if (verdict.kind == Verdict::Kind::retry && s.trials < options_.max_trials) {
    s.alpha = verdict.alpha;
  } else if (s.ring.pairs > 0 && s.trials > 1 && !s.any_trial_finite) {
    // The pairs may be to blame, so steepest descent gets a turn.
    forget_pairs();
    begin_iteration();
  } else {
    s.dead_end = s.any_trial_finite ? DeadEnd::no_decrease : DeadEnd::nonfinite_trials;
  }
  return std::nullopt;
}

Progress Minimizer::accept(const Trial& trial) {
  State& s = state_;
  const bool new_best = is_best(trial.point);
  workspace_.iterates.accept_trial(s.best_is_current && !new_best ? callers_x_ : nullptr);
  workspace_.directions.forget();
  const Progress progress{++s.iterations,
                          s.total_evaluations(),
                          trial.point.f,
                          trial.point.gradient_max,
                          trial.step_norm,
                          s.alpha,
                          s.mu,
                          s.rule->noise(),
                          precision(),
                          workspace_.iterates.buffers().x};
  const double sigma = s.rule->end_iteration(s.current, trial);
  rescale_operator(s.operator_scale, trial, s.alpha, s.mu);
  s.gain.observe(s.current, trial, s.alpha);
  s.units.observe(s.iterations, trial, s.rule->noise(), s.gain, options_);
  const Point before = std::exchange(s.current, trial.point);
  s.best_is_current = new_best;
  if (new_best) s.best = trial.point;

  begin_iteration();
  watch(trial);
  if (options_.method == Method::adaptive && s.stall.wants_fresh_start(s.iterations, options_.patience)) {
    forget_pairs();  // they and the diagonal may hold nothing but noise by now
  } else if (auto weights = select_pair(trial.secant, sigma, options_.constants, s.first_curvature)) {
    weights->relearns = s.units.relearns();
    s.ring.newest = s.ring.pairs < options_.memory ? s.ring.pairs++ : (s.ring.newest + 1) % options_.memory;
    s.projection_check.observe_pair(before, trial, *weights);
    workspace_.directions.store_pair(precision(), trial, *weights, s.ring, model());
  }
  return progress;
}

// Values of f within the noise of the lowest are ties, which the gradient breaks.
bool Minimizer::is_best(const Point& point) const {
  const State& s = state_;
  const double noise = s.rule->noise();
  if (meets_tolerance(point) || point.f < s.best.f - noise) return true;
  return point.f <= std::min(s.stall.lowest_f + noise, s.anchor_f) &&
         point.gradient_norm <= s.best.gradient_norm;
}

void Minimizer::deliver() {
  if (reason_to_stop() == Reason::converged) {
    state_.best = state_.current;
    state_.best_is_current = true;
  }
  if (state_.best_is_current && (state_.iterations > 0 || setup_.constrained())) {
    workspace_.arena.backend().copy(callers_x_, workspace_.iterates.buffers().x,
                                    workspace_.arena.vector_bytes(setup_.working));
  }
  workspace_.arena.backend().wait();
}

const void* Minimizer::best_gradient() const {
  return state_.best_is_current ? workspace_.iterates.buffers().gradient
                                : workspace_.iterates.buffers().best_gradient;
}

}  // namespace steadyqn::detail
