// The paper's method made independent of the dimension, of the scale of f and of a stated noise level.
#include "src/method/curvature.hpp"
#include "src/method/noise_estimate.hpp"
#include "src/method/relaxed_search.hpp"

namespace steadyqn::detail {
namespace {

// A step is too short if it leaves this share of its slope, as on a plateau or with a poor γ.
constexpr double short_step_slope = 0.9;
// Bounds can clip a step so that its slope never eases.
constexpr int max_expansions = 5;
// θ can recover from this within a dozen steps, when the noise needs it again.
constexpr double min_theta = 1e-8;
// The default ε. Noise beyond it is learnt, whereas too large a one regularizes an exact f too soon.
constexpr double default_epsilon = 1e-14;
// The modified secant changes sᵀy by at most this share. A larger change comes from noise in f.
constexpr double max_modification = 0.5;

class AdaptiveRule final : public Rule {
 public:
  AdaptiveRule(const Options& options, const ProgressRecord& progress)
      : options_(options), constants_(options.constants), progress_(progress) {}

  void restart(const Point& /*at*/, Precision /*evaluation*/) override {
    regularizer_ = {};
    noise_ = {};
    run_ = {};
    run_.last_step_max = options_.first_step;
  }

  void shift(double delta) override {
    regularizer_.target += delta;
    run_.last_unregularized_f += delta;
  }

  double begin_iteration(const Point& at) override {
    search_ = {};
    noise_.begin_search();
    // The paper's μ is a gradient norm, which grows like √n. Over a length it is a curvature.
    const double length = progress_.radius > 0 ? progress_.radius : options_.first_step;
    return run_.theta * regularizer_.begin_iteration(at, constants_) / length;
  }

  double fallback_curvature(const Point& at) const override { return at.gradient_max / run_.last_step_max; }

  Verdict judge(const Point& at, const Trial& trial, double alpha) override {
    const bool vanished = trial.is_finite && trial.secant.step_max == 0;
    noise_.observe_trial(at, trial, !passes(at, trial), std::max(progress_.size_of_f, std::abs(at.f)));
    if (!passes(at, trial)) return shorten(alpha * backtrack_factor(at, trial, constants_));
    if (search_.shortened) return Verdict::accept();

    if (trial.at_limit) return Verdict::accept();
    // A step onto a bound that was within rounding cannot grow, but it holds that variable.
    if (vanished)
      return trial.point.on_bound > at.on_bound ? Verdict::accept() : Verdict::retry(blind_factor * alpha);
    if (trial.slope_after < short_step_slope * trial.slope_before && search_.expansions < max_expansions) {
      search_ = {false, search_.expansions + 1, alpha};
      return Verdict::retry(blind_factor * alpha);
    }
    if (regularizer_.active && alpha == 1) {
      if (const auto factor = overshoot_factor(trial, constants_)) return shorten(*factor);
    }
    return Verdict::accept();
  }

  double end_iteration(const Point& at, const Trial& trial) override {
    regularizer_.end_iteration(at, run_.allowance);
    if (regularizer_.active) {
      const bool too_cautious = !search_.shortened && trial.slope_after < 0;
      run_.theta = std::clamp(run_.theta * (too_cautious ? 1 / blind_factor : blind_factor), min_theta, 1.0);
    } else {
      run_.last_unregularized_f = at.f;
    }
    if (noise_.observe_accepted(at, trial)) {
      // The target and G date from a noise level that no longer holds.
      regularizer_.target = std::max(regularizer_.target, run_.last_unregularized_f - noise_.level());
      regularizer_.accumulated = 0;
    }
    const Secant& secant = trial.secant;
    if (secant.step_max > 0) run_.last_step_max = secant.step_max;

    const double sigma = modified_secant_shift(at, trial, run_.allowance);
    return std::abs(sigma) * secant.step_norm * secant.step_norm <=
                   max_modification * std::abs(secant.product)
               ? sigma
               : 0;
  }

  double noise() const override { return run_.allowance; }

  void persist(Archive& archive, double& radius) override {
    regularizer_.persist(archive);
    noise_.persist(archive);
    archive(run_.theta);
    if (archive.version() < 4) archive(radius);
    archive(run_.last_step_max, run_.last_unregularized_f, run_.allowance, search_.shortened,
            search_.expansions, search_.fallback_alpha);
    archive.retired_in(4);
  }

 private:
  bool passes(const Point& at, const Trial& trial) {
    const double epsilon = options_.relative_noise.value_or(default_epsilon);
    run_.allowance =
        std::max({std::min(noise_.level(), progress_.ceiling() - at.f), 2 * options_.absolute_noise,
                  relative_allowance(epsilon, 0, at.f, trial.point.f)});
    return decreases_enough(at, trial, run_.allowance, constants_);
  }

  // After an expansion that went too far, the trial before it is the one to take.
  Verdict shorten(double alpha) {
    if (!search_.shortened && search_.expansions > 0) alpha = search_.fallback_alpha;
    search_.shortened = true;
    return Verdict::retry(alpha);
  }

  struct Run {
    double theta = 1;
    double last_step_max = 0;
    double last_unregularized_f = 0;
    double allowance = 0;  // Δ
  };
  struct Search {
    bool shortened = false;
    int expansions = 0;
    double fallback_alpha = 0;
  };

  const Options& options_;
  const Constants& constants_;
  const ProgressRecord& progress_;
  Regularizer regularizer_;
  NoiseEstimate noise_;
  Run run_;
  Search search_;
};

}  // namespace

std::unique_ptr<Rule> make_adaptive_rule(const Options& options, const ProgressRecord& progress) {
  return std::make_unique<AdaptiveRule>(options, progress);
}

}  // namespace steadyqn::detail
