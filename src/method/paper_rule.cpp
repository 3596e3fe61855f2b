// Algorithms 1 and 2 of Hamaguchi, Marumo and Takeda, with the choices of their section 5.
#include "src/method/curvature.hpp"
#include "src/method/relaxed_search.hpp"

namespace steadyqn::detail {
namespace {

class PaperRule final : public Rule {
 public:
  explicit PaperRule(const Options& options) : options_(options), constants_(options.constants) {}

  void restart(const Point& at, Precision evaluation) override {
    regularizer_ = {};
    regularizer_.accumulated = std::sqrt(constants_.varsigma);
    default_epsilon_ = paper_relative_noise(evaluation);
    first_gradient_norm_ = at.gradient_norm;
    allowance_ = 0;
  }

  void shift(double delta) override { regularizer_.target += delta; }

  double begin_iteration(const Point& at) override {
    if (regularizer_.target - at.f > constants_.restart_decrease) {
      regularizer_.accumulated = std::sqrt(constants_.varsigma);
    }
    return regularizer_.begin_iteration(at, constants_);
  }

  double fallback_curvature(const Point& /*at*/) const override {
    return first_gradient_norm_ / options_.first_step;
  }

  Verdict judge(const Point& at, const Trial& trial, double alpha) override {
    const double epsilon = options_.relative_noise.value_or(default_epsilon_);
    allowance_ = std::max(2 * options_.absolute_noise, relative_allowance(epsilon, 1, at.f, trial.point.f));
    if (!decreases_enough(at, trial, allowance_, constants_)) {
      return Verdict::retry(alpha * backtrack_factor(at, trial, constants_));
    }
    if (regularizer_.active && alpha == 1) {
      if (const auto factor = overshoot_factor(trial, constants_)) return Verdict::retry(*factor);
    }
    return Verdict::accept();
  }

  double end_iteration(const Point& at, const Trial& trial) override {
    regularizer_.end_iteration(at, allowance_);
    return options_.method == Method::paper_ms ? modified_secant_shift(at, trial, allowance_) : 0;
  }

  double noise() const override { return allowance_; }

  void persist(Archive& archive, double& /*radius*/) override {
    regularizer_.persist(archive);
    archive(default_epsilon_, first_gradient_norm_, allowance_);
  }

 private:
  const Options& options_;
  const Constants& constants_;
  Regularizer regularizer_;
  double default_epsilon_ = 0;
  double first_gradient_norm_ = 0;
  double allowance_ = 0;
};

}  // namespace

std::unique_ptr<Rule> make_paper_rule(const Options& options) { return std::make_unique<PaperRule>(options); }

}  // namespace steadyqn::detail
