// Along a step r, the trapezoid rule gives f₊ − f = (g + g₊)ᵀr / 2 + O(‖r‖³). The probe measures r between
// the points as the objective saw them, so rounding x costs nothing. Long steps suffer from the O(‖r‖³) and
// short ones from the rounding of f; a right gradient has a range in between where the two sides agree.
// The constraints are more such functions, which the same steps check.
#include "steadyqn/gradient_check.hpp"

#include <algorithm>
#include <cmath>
#include <random>

#include "src/backend/inputs.hpp"
#include "src/backend/workspace.hpp"
#include "src/interface/constraint_sampler.hpp"
#include "src/method/projection_check.hpp"
#include "src/session/agreement.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

using Objective = std::function<std::optional<double>(Evaluation&)>;
using Verdict = GradientCheck::Verdict;

constexpr int random_directions = 2;
constexpr int max_steps = 24;

// One pair of history holds a direction, and only the widest rung is checked. Of the options that shape a
// solve, the bounds alone matter: the objective may not exist beyond them.
Options checking_options(Options options, Precision working) {
  options.memory = 1;
  options.method = Method::adaptive;
  options.scaling = Scaling::scalar;
  options.preconditioner = nullptr;
  options.diagonal_preconditioner.reset();
  options.grids.clear();
  options.points.reset();
  options.cells.reset();
  options.constraints.clear();
  options.l1 = 0.0;
  options.max_step = HUGE_VAL;
  options.history_precision = working;
  if (options.backend == Backend::cuda) options.engine = Engine::fused;
  auto& ladder = options.evaluation_precisions;
  if (!ladder.empty()) ladder = {ladder.back()};
  return options;
}

/// The two sides of the rule for one function, along one direction.
class Comparison {
 public:
  explicit Comparison(double tolerance) : tolerance_(tolerance) {}

  /// A random direction may be nearly orthogonal to the gradient, so the error is measured against the
  /// slope that is `typical` of such a step too. `noise` is the error of the function's value.
  void add(double change, double slope_before, double slope_after, double typical, double noise) {
    if (is_settled() || !std::isfinite(change + slope_before + slope_after)) return;
    const double size = std::max({std::abs(slope_before), std::abs(slope_after), typical, std::abs(change)});
    is_flat_ = is_flat_ && size == 0;
    is_too_coarse_ = 8 * noise >= tolerance_ * size;
    if (is_too_coarse_) return;
    // Two neighbouring steps must both agree, since one may do so by luck.
    const double error = std::abs(change - (slope_before + slope_after) / 2) / size;
    best_ = std::min(best_, std::max(error, error_before_));
    error_before_ = error;
  }

  bool is_settled() const { return is_too_coarse_ || best_ <= tolerance_; }
  bool is_flat() const { return is_flat_ && is_too_coarse_; }
  double error() const { return best_; }
  Verdict verdict() const {
    if (best_ == HUGE_VAL) return Verdict::inconclusive;
    return best_ <= tolerance_ ? Verdict::consistent : Verdict::inconsistent;
  }

 private:
  double tolerance_;
  double best_ = HUGE_VAL;
  double error_before_ = HUGE_VAL;
  bool is_too_coarse_ = false;
  bool is_flat_ = true;
};

/// Function 0 is f, and the sampler's functions follow.
class Checker {
 public:
  Checker(const Objective& objective, const Setup& setup, Workspace& workspace, ConstraintSampler& sampler)
      : objective_(objective),
        setup_(setup),
        workspace_(workspace),
        sampler_(sampler),
        precision_(setup.ladder().back()) {
    check_.tolerance = std::cbrt(unit_roundoff(precision_));
  }

  GradientCheck run(const void* x) {
    VectorBackend& backend = workspace_.arena.backend();
    backend.copy(workspace_.iterates.buffers().x, x, workspace_.arena.vector_bytes(setup_.working));
    workspace_.iterates.place_anchor(precision_);
    const Trial anchor =
        evaluate([&](const auto& answer) { return workspace_.iterates.measure_anchor(precision_, answer); });
    if (!anchor.is_finite)
      return conclude(Verdict::inconclusive, 0, "x, f or the gradient is not finite at x.");
    at_ = anchor.point;
    constraints_at_ = sample_constraints();
    for (std::size_t i = 0; i < constraints_at_.size(); ++i) {
      if (std::isfinite(constraints_at_[i].value + constraints_at_[i].gradient_norm)) continue;
      return conclude(Verdict::inconclusive, i + 1,
                      derivative(i + 1) + ", or its c, is not finite at x, or was not written.");
    }
    // The trial buffer is still zero, so this step is −x.
    x_max_ = workspace_.iterates.measure_trial(precision_, at_, 1, {0.0, 0}).secant.step_max;
    workspace_.iterates.accept_anchor();
    return check_directions();
  }

 private:
  // Each function must agree along some direction, and disagree along none. A constant has nothing to check.
  GradientCheck check_directions() {
    std::vector<bool> agrees(1 + constraints_at_.size(), false);
    std::vector<bool> is_constant(agrees.size(), true);
    for (int direction = at_.gradient_max > 0 ? 0 : 1; direction <= random_directions; ++direction) {
      const std::vector<Comparison> along =
          direction == 0 ? check_along_gradient() : check_at_random(direction);
      for (std::size_t i = 0; i < along.size(); ++i) {
        is_constant[i] = is_constant[i] && along[i].is_flat();
        if (along[i].verdict() == Verdict::inconclusive) continue;
        check_.relative_error = std::max(check_.relative_error, along[i].error());
        if (along[i].verdict() == Verdict::inconsistent) return conclude_disagreement(i, direction);
        agrees[i] = true;
      }
    }
    const bool any_agrees = std::find(agrees.begin(), agrees.end(), true) != agrees.end();
    for (std::size_t i = 0; i < agrees.size(); ++i) {
      if (agrees[i] || (is_constant[i] && any_agrees)) continue;
      return conclude(
          Verdict::inconclusive, i,
          (i == 0 ? "f is too coarse here to check the gradient"
                  : derivative(i) + " cannot be checked, since c is too coarse here") +
              ". Check a smaller problem, a wider precision or a point farther from the minimum.");
    }
    return conclude(Verdict::consistent, 0,
                    constraints_at_.empty() ? "The gradient agrees with differences of f."
                                            : "The derivatives agree with differences of f and c.");
  }

  template <class Measure>
  Trial evaluate(Measure measure) {
    request_ = workspace_.iterates.request(precision_, check_.evaluations++, sampler_.channel());
    Evaluation evaluation(request_);
    Answer answer;
    try {
      answer.f = objective_(evaluation);
    } catch (...) {
      measure(Answer{0.0, Signal::objective_threw});
      throw;
    }
    const Trial trial = measure(answer);
    if (trial.signals != 0) fail(ErrorCode::communication, "the objective failed on another rank");
    return trial;
  }

  // At the point that was evaluated last.
  std::vector<FunctionSample> sample_constraints() {
    return sampler_.sample(request_, [&](Request again) {
      again.index = check_.evaluations++;
      Evaluation evaluation(again);
      Agreement(setup_.options.communicator).run("evaluate its objective", [&] { objective_(evaluation); });
    });
  }

  // Both kinds of direction have ‖d‖∞ = 1.
  std::vector<Comparison> check_along_gradient() {
    return check_along([&](double alpha) {
      workspace_.directions.place_trial(precision_, at_, {}, {0, at_.gradient_max}, alpha);
    });
  }

  // A variable on its bound can move one way only, so then the second direction is the first reversed.
  std::vector<Comparison> check_at_random(int direction) {
    const bool reverses = direction == 2 && at_.on_bound > 0;
    if (!reverses) {
      workspace_.arena.clear_pair(0);
      setup_.working == Precision::fp64 ? fill_column<double>(direction) : fill_column<float>(direction);
    }
    return check_along([&](double alpha) {
      Iterates& iterates = workspace_.iterates;
      iterates.place(iterates.along(precision_, workspace_.arena.column(0), reverses ? -alpha : alpha));
    });
  }

  template <class T>
  void fill_column(int seed) {
    std::mt19937_64 random(static_cast<std::uint64_t>(seed) << 32 | static_cast<std::uint64_t>(setup_.rank));
    std::vector<T> piece(static_cast<std::size_t>(std::min<std::int64_t>(setup_.n, 1 << 17)));
    for (std::size_t done = 0, n = static_cast<std::size_t>(setup_.n); done < n; done += piece.size()) {
      for (T& value : piece) value = static_cast<T>(static_cast<double>(random() >> 11) * 0x1p-52 - 1);
      workspace_.arena.backend().copy_and_wait(workspace_.arena.column(0) + done * sizeof(T), piece.data(),
                                               std::min(piece.size(), n - done) * sizeof(T));
    }
  }

  std::vector<Comparison> check_along(const std::function<void(double alpha)>& place) {
    std::vector<Comparison> along(1 + constraints_at_.size(), Comparison(check_.tolerance));
    const auto is_settled = [&] {
      return std::all_of(along.begin(), along.end(), std::mem_fn(&Comparison::is_settled));
    };
    double alpha = (x_max_ > 0 ? std::max(x_max_, 1e-3) : 1) / 4;
    for (int step = 0; step < max_steps && !is_settled(); ++step, alpha /= 4) {
      place(alpha);
      const Trial trial = evaluate([&](const auto& answer) {
        return workspace_.iterates.measure_trial(precision_, at_, alpha, answer);
      });
      if (!trial.is_finite) continue;
      const Secant& r = trial.secant;
      if (r.step_max == 0) break;
      const double typical_step = r.step_norm / std::sqrt(setup_.total_size);
      along[0].add(trial.point.f - at_.f, r.slope_before, r.slope_before + r.product,
                   at_.gradient_norm * typical_step, error_of_f(setup_, precision_, at_.f));
      const std::vector<FunctionSample> samples = sample_constraints();
      for (std::size_t i = 0; i < samples.size(); ++i) {
        const FunctionSample& at = constraints_at_[i];
        along[i + 1].add(
            samples[i].value - at.value, samples[i].slope_before, samples[i].slope_after,
            at.gradient_norm * typical_step,
            unit_roundoff(setup_.working) * std::max(std::abs(at.value), std::abs(at.linear_part)));
      }
    }
    return along;
  }

  std::string derivative(std::size_t function) const {
    if (function == 0) return "The gradient";
    const auto [constraint, row] = sampler_.functions()[function - 1];
    return row < 0 ? concatenate("The product of constraint ", constraint)
                   : concatenate("Row ", row, " of the Jacobian of constraint ", constraint);
  }

  GradientCheck conclude_disagreement(std::size_t function, int direction) {
    const char* value = function == 0 ? "f" : "c";
    const char* along = direction > 0 ? "a random direction" : function == 0 ? "itself" : "the gradient of f";
    return conclude(
        Verdict::inconsistent, function,
        concatenate(derivative(function), " disagrees with differences of ", value, " along ", along,
                    ": the relative error is ", check_.relative_error, ", and ", name(precision_), " allows ",
                    check_.tolerance, ". Noise in ", value, " can do this too."));
  }

  GradientCheck conclude(Verdict verdict, std::size_t function, std::string message) {
    check_.verdict = verdict;
    check_.message = std::move(message);
    if (function > 0) {
      check_.constraint = sampler_.functions()[function - 1].constraint;
      check_.row = sampler_.functions()[function - 1].row;
    }
    return check_;
  }

  const Objective& objective_;
  const Setup& setup_;
  Workspace& workspace_;
  ConstraintSampler& sampler_;
  Precision precision_;
  Request request_{};
  Point at_;
  std::vector<FunctionSample> constraints_at_;
  double x_max_ = 0;
  GradientCheck check_;
};

}  // namespace

GradientCheck check_gradient(const Objective& objective, Vector x, const Options& options) {
  Agreement agreement(options.communicator);
  std::unique_ptr<Setup> setup;
  std::unique_ptr<Workspace> workspace;
  std::optional<ConstraintSampler> sampler;
  agreement.run("set up the gradient check", [&] {
    setup = std::make_unique<Setup>(x.size, x.precision, checking_options(options, x.precision));
    setup->holds_variables = false;
    workspace = std::make_unique<Workspace>(*setup);
    admit_vectors(workspace->arena);
    workspace->arena.check_vector(x, setup->working, "x");
    sampler.emplace(workspace->arena, options.constraints);
  });
  setup->total_size = agreement.sum(static_cast<double>(x.size));
  agreement.require_same(static_cast<std::uint32_t>(sampler->functions().size()), ErrorCode::invalid_argument,
                         "the ranks' constraints differ in their forms or their rows");
  return Checker(objective, *setup, *workspace, *sampler).run(x.data);
}

}  // namespace steadyqn::detail
