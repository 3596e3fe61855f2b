// The paper's method made independent of the dimension, of the scale of f and of a stated noise level.
#include "src/method/curvature.hpp"
#include "src/method/relaxed_search.hpp"

namespace steadyqn::detail {
namespace {

constexpr int max_expansions = 5;

class AdaptiveRule final : public Rule {
 public:
  explicit AdaptiveRule(const Options& options) : options_(options), constants_(options.constants) {}

  void restart(const Point& /*at*/, Precision /*evaluation*/) override {
    regularizer_ = {};
    run_ = {};
    run_.last_step_max = options_.first_step;
  }

  Model begin_iteration(const Point& at) override {
    search_ = {};
    // The paper's μ is a gradient norm, which grows like √n. Over a length it is a curvature.
    const double length = run_.longest_step > 0 ? run_.longest_step : options_.first_step;
    return {run_.theta * regularizer_.begin_iteration(at, constants_) / length,
            at.gradient_max / run_.last_step_max};
  }

  Verdict judge(const Point& at, const Trial& trial, double alpha) override {
    if (!passes(at, trial)) {
      learn_noise(at, trial, alpha);
      if (!passes(at, trial)) return shorten(alpha * backtrack_factor(at, trial, constants_));
    }
    if (search_.shortened) return Verdict::accept();

    const bool stuck = trial.secant.step_max == 0;
    if (stuck || (trial.slope_after < 0.9 * trial.slope_before && search_.expansions < max_expansions)) {
      if (!stuck) {
        ++search_.expansions;
        search_.fallback_alpha = alpha;
      }
      return Verdict::retry(4 * alpha);
    }
    if (regularizer_.active && alpha == 1) {
      if (const auto factor = overshoot_factor(trial, constants_)) return shorten(*factor);
    }
    return Verdict::accept();
  }

  double end_iteration(const Point& at, const Trial& trial) override {
    regularizer_.end_iteration(at, run_.allowance);
    if (regularizer_.active) {
      const bool too_cautious = !search_.shortened && trial.slope_after < 0.5 * std::abs(trial.slope_before);
      run_.theta = std::clamp(run_.theta * (too_cautious ? 0.25 : 4), 1e-4, 1.0);
    }
    run_.longest_step = std::max(run_.longest_step, trial.step_norm);
    if (trial.secant.step_max > 0) run_.last_step_max = trial.secant.step_max;

    // Noise that is relative to f falls with it.
    const double f = trial.point.f;
    if (f < at.f - run_.allowance && std::abs(f) < std::abs(at.f)) run_.learnt_noise *= std::abs(f / at.f);

    const double sigma = modified_secant_shift(at, trial, run_.allowance);
    const Secant& secant = trial.secant;
    return std::abs(sigma) * secant.step_norm * secant.step_norm <= 0.5 * std::abs(secant.product) ? sigma
                                                                                                   : 0;
  }

  double noise() const override { return run_.allowance; }

  void persist(Archive& archive) override {
    regularizer_.persist(archive);
    archive(run_.theta, run_.longest_step, run_.last_step_max, run_.learnt_noise, run_.allowance,
            search_.shortened, search_.expansions, search_.fallback_alpha, search_.flat_alpha,
            search_.flat_error);
  }

 private:
  bool passes(const Point& at, const Trial& trial) {
    const double epsilon = options_.relative_noise.value_or(paper_relative_noise(Precision::fp64));
    run_.allowance = std::max({run_.learnt_noise, 2 * options_.absolute_noise,
                               relative_allowance(epsilon, 0, at.f, trial.point.f)});
    return decreases_enough(at, trial, run_.allowance, constants_);
  }

  // e is the trapezoid rule's error in f₊ − f. Over a run of flat trials, a smooth function's e shrinks
  // with α; noise does not.
  void learn_noise(const Point& at, const Trial& trial, double alpha) {
    if (!is_flat(trial)) {
      search_.flat_alpha = 0;
      return;
    }
    const double error = std::abs(trial.point.f - at.f - (trial.slope_before + trial.slope_after) / 2);
    if (search_.flat_alpha == 0) {
      search_.flat_alpha = alpha;
      search_.flat_error = error;
    } else if (error / alpha > 2 * search_.flat_error / search_.flat_alpha &&
               error > std::abs(trial.slope_before)) {
      run_.learnt_noise = 2 * std::max(error, std::min(search_.flat_error, 10 * error));
    }
  }

  // After an expansion that went too far, the trial before it is the one to take.
  Verdict shorten(double alpha) {
    if (!search_.shortened && search_.fallback_alpha > 0) alpha = search_.fallback_alpha;
    search_.shortened = true;
    return Verdict::retry(alpha);
  }

  struct Run {
    double theta = 1;
    double longest_step = 0;
    double last_step_max = 0;
    double learnt_noise = 0;  // ν
    double allowance = 0;     // Δ
  };
  struct Search {
    bool shortened = false;
    int expansions = 0;
    double fallback_alpha = 0;
    double flat_alpha = 0;  // of the first in the present run of flat trials
    double flat_error = 0;
  };

  const Options& options_;
  const Constants& constants_;
  Regularizer regularizer_;
  Run run_;
  Search search_;
};

}  // namespace

std::unique_ptr<Rule> make_adaptive_rule(const Options& options) {
  return std::make_unique<AdaptiveRule>(options);
}

}  // namespace steadyqn::detail
