// Plain L-BFGS with the strong-Wolfe search of Moré and Thuente (ACM TOMS 20, 1994).
#include <cmath>

#include "src/method/curvature.hpp"
#include "src/method/line_model.hpp"
#include "src/method/rule.hpp"

namespace steadyqn::detail {
namespace {

constexpr double curvature_constant = 0.9;
constexpr int max_finite_trials = 20;
constexpr double required_shrink = 0.66;  // of the bracket, in two trials

class WolfeRule final : public Rule {
 public:
  WolfeRule(const Options& options, const ProgressRecord& progress)
      : options_(options), progress_(progress) {}

  void restart(const Point& /*at*/, Precision /*evaluation*/) override {}
  void shift(double /*delta*/) override {}

  double begin_iteration(const Point& /*at*/) override {
    search_ = {};
    return 0;
  }

  // Where f is linear no pair is kept, and each search must begin where the last one ended.
  double fallback_curvature(const Point& at) const override {
    return at.gradient_norm / std::max(options_.first_step, progress_.radius);
  }

  Verdict judge(const Point& at, const Trial& trial, double alpha) override {
    Search& s = search_;
    if (!trial.is_finite) {
      s.nonfinite_alpha = alpha;
      return Verdict::retry(s.best.alpha + (alpha - s.best.alpha) / 4);
    }
    if (s.trials++ == 0) {
      s.first_slope = trial.slope_before / alpha;
      s.best = s.other = {0, at.f, s.first_slope};
    }
    if (!(s.first_slope < 0)) return Verdict::give_up();

    const Sample sample{alpha, trial.point.f, trial.slope_after / alpha};
    const double armijo_slope = options_.constants.armijo * s.first_slope;
    const bool decreased = sample.f <= at.f + alpha * armijo_slope;
    if (decreased && std::abs(sample.slope) <= -curvature_constant * s.first_slope) return Verdict::accept();
    if (decreased && trial.at_limit && sample.slope < 0) return Verdict::accept();
    if (s.trials >= max_finite_trials) {
      if (decreased && sample.f < at.f) return Verdict::accept();
      const bool can_settle = s.trials == max_finite_trials && s.best.f < at.f;
      return can_settle ? Verdict::retry(s.best.alpha) : Verdict::give_up();
    }

    // Until a trial has decreased and stopped descending, the search is on φ(α) − c·α·φ'(0).
    s.second_stage = s.second_stage || (decreased && sample.slope >= armijo_slope);
    const double tilt = !s.second_stage && !decreased && sample.f <= s.best.f ? armijo_slope : 0;
    return Verdict::retry(safeguard(advance(sample, tilt), alpha));
  }

  double end_iteration(const Point& at, const Trial& trial) override {
    if (options_.method != Method::lbfgs_ms) return 0;
    return modified_secant_shift(at, trial, 2 * options_.relative_noise.value_or(2.22e-9) * std::abs(at.f));
  }

  double noise() const override { return 0; }

  void persist(Archive& archive, double& radius) override {
    Search& s = search_;
    for (Sample* end : {&s.best, &s.other}) archive(end->alpha, end->f, end->slope);
    archive(s.first_slope, s.width, s.width_before, s.nonfinite_alpha, s.trials, s.bracketed, s.second_stage);
    if (archive.version() == 2 || archive.version() == 3) archive(radius);
  }

 private:
  static Sample tilted(const Sample& sample, double tilt) {
    return {sample.alpha, sample.f - sample.alpha * tilt, sample.slope - tilt};
  }

  // The four cases of their section 4. Updates the bracket and proposes the next α.
  double advance(const Sample& sample, double tilt) {
    Search& s = search_;
    const Sample best = tilted(s.best, tilt);
    const Sample now = tilted(sample, tilt);
    if (now.f > best.f) {
      s.bracketed = true;
      s.other = sample;
      return guarded_minimizer(best, now);
    }
    const auto distance = [&](double alpha) { return std::abs(alpha - now.alpha); };
    const double secant = secant_minimizer(best, now);
    double cubic = cubic_minimizer(best, now);
    if ((now.slope < 0) != (best.slope < 0)) {
      s.bracketed = true;
      s.other = s.best;
      s.best = sample;
      return distance(cubic) > distance(secant) ? cubic : secant;
    }
    s.best = sample;
    const double ahead = now.alpha - best.alpha;
    const double farthest = s.bracketed ? s.other.alpha : now.alpha + 4 * ahead;
    if (std::abs(now.slope) >= std::abs(best.slope)) {
      return s.bracketed ? cubic_minimizer(now, tilted(s.other, tilt)) : farthest;
    }
    if (!((cubic - now.alpha) * ahead > 0)) cubic = farthest;
    if (!s.bracketed) return std::min(std::max({cubic, secant, now.alpha + 1.1 * ahead}), farthest);
    const double nearer = distance(cubic) < distance(secant) ? cubic : secant;
    const double limit = now.alpha + required_shrink * (farthest - now.alpha);
    return distance(nearer) < distance(limit) ? nearer : limit;
  }

  // Bisects when interpolation is slow or has broken down, and stays short of a non-finite trial.
  double safeguard(double next, double alpha) {
    Search& s = search_;
    if (!s.bracketed) return next < s.nonfinite_alpha ? next : (alpha + s.nonfinite_alpha) / 2;
    const double width = std::abs(s.other.alpha - s.best.alpha);
    const bool inside =
        std::min(s.best.alpha, s.other.alpha) < next && next < std::max(s.best.alpha, s.other.alpha);
    if (!inside || width >= required_shrink * s.width_before) next = (s.best.alpha + s.other.alpha) / 2;
    s.width_before = s.width;
    s.width = width;
    return next;
  }

  struct Search {
    Sample best;
    Sample other;  // the bracket's other end
    double first_slope = 0;
    double width = HUGE_VAL;
    double width_before = HUGE_VAL;
    double nonfinite_alpha = HUGE_VAL;
    int trials = 0;
    bool bracketed = false;
    bool second_stage = false;
  };

  const Options& options_;
  const ProgressRecord& progress_;
  Search search_;
};

}  // namespace

std::unique_ptr<Rule> make_wolfe_rule(const Options& options, const ProgressRecord& progress) {
  return std::make_unique<WolfeRule>(options, progress);
}

}  // namespace steadyqn::detail
