// Along a step r, the trapezoid rule gives f₊ − f = (g + g₊)ᵀr / 2 + O(‖r‖³). The probe measures r between
// the points as the objective saw them, so rounding x costs nothing. Long steps suffer from the O(‖r‖³) and
// short ones from the rounding of f; a right gradient has a range in between where the two sides agree.
#include "steadyqn/gradient_check.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <random>

#include "src/backend/inputs.hpp"
#include "src/backend/workspace.hpp"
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
  options.l1 = 0.0;
  options.max_step = HUGE_VAL;
  options.history_precision = working;
  if (options.backend == Backend::cuda) options.engine = Engine::fused;
  auto& ladder = options.evaluation_precisions;
  if (!ladder.empty()) ladder = {ladder.back()};
  return options;
}

class Checker {
 public:
  Checker(const Objective& objective, const Setup& setup, Workspace& workspace)
      : objective_(objective), setup_(setup), workspace_(workspace), precision_(setup.ladder().back()) {
    check_.tolerance = std::cbrt(unit_roundoff(precision_));
  }

  GradientCheck run(const void* x) {
    VectorBackend& backend = workspace_.arena.backend();
    backend.copy(workspace_.iterates.buffers().x, x, workspace_.arena.vector_bytes(setup_.working));
    workspace_.iterates.place_anchor(precision_);
    const Trial anchor =
        evaluate([&](const auto& answer) { return workspace_.iterates.measure_anchor(precision_, answer); });
    if (!anchor.is_finite) return conclude(Verdict::inconclusive, "x, f or the gradient is not finite at x.");
    at_ = anchor.point;
    // The trial buffer is still zero, so this step is −x.
    x_max_ = workspace_.iterates.measure_trial(precision_, at_, 1, {0.0, 0}).secant.step_max;
    workspace_.iterates.accept_anchor();

    Verdict verdict = Verdict::inconclusive;
    for (int direction = at_.gradient_max > 0 ? 0 : 1; direction <= random_directions; ++direction) {
      const Verdict along = direction == 0 ? check_along_gradient() : check_at_random(direction);
      if (along == Verdict::inconsistent) {
        return conclude(
            along, concatenate("The gradient disagrees with differences of f along ",
                               direction == 0 ? "itself" : "a random direction", ": the relative error is ",
                               check_.relative_error, ", and ", name(precision_), " allows ",
                               check_.tolerance, ". Noise in f can do this too."));
      }
      if (along == Verdict::consistent) verdict = along;
    }
    return conclude(verdict,
                    verdict == Verdict::consistent
                        ? "The gradient agrees with differences of f."
                        : "f is too coarse here to check the gradient. Check a smaller problem, a wider "
                          "precision or a point farther from the minimum.");
  }

 private:
  template <class Measure>
  Trial evaluate(Measure measure) {
    Evaluation evaluation(workspace_.iterates.request(precision_, check_.evaluations++, channel_));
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

  // Both kinds of direction have ‖d‖∞ = 1.
  Verdict check_along_gradient() {
    return check_along([&](double alpha) {
      workspace_.directions.place_trial(precision_, at_, {}, {0, at_.gradient_max}, alpha);
    });
  }

  // A variable on its bound can move one way only, so then the second direction is the first reversed.
  Verdict check_at_random(int direction) {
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

  // Two neighbouring steps must both agree, since one may do so by luck.
  Verdict check_along(const std::function<void(double alpha)>& place) {
    constexpr double infinity = std::numeric_limits<double>::infinity();
    double best = infinity;
    double error_before = infinity;
    double alpha = (x_max_ > 0 ? std::max(x_max_, 1e-3) : 1) / 4;
    for (int step = 0; step < max_steps && best > check_.tolerance; ++step, alpha /= 4) {
      place(alpha);
      const Trial trial = evaluate([&](const auto& answer) {
        return workspace_.iterates.measure_trial(precision_, at_, alpha, answer);
      });
      if (!trial.is_finite) continue;
      if (trial.secant.step_max == 0) break;
      const Secant& r = trial.secant;
      // A random direction may be nearly orthogonal to g, so the error is measured against a typical slope.
      const double size = std::max({std::abs(r.slope_before), std::abs(r.slope_before + r.product),
                                    at_.gradient_norm * r.step_norm / std::sqrt(setup_.total_size)});
      const double change = trial.point.f - at_.f;
      if (8 * error_of_f(setup_, precision_, at_.f) >= check_.tolerance * std::max(size, std::abs(change)))
        break;
      const double error =
          std::abs(change - r.slope_before - r.product / 2) / std::max(size, std::abs(change));
      best = std::min(best, std::max(error, error_before));
      error_before = error;
    }
    if (best == infinity) return Verdict::inconclusive;
    check_.relative_error = std::max(check_.relative_error, best);
    return best <= check_.tolerance ? Verdict::consistent : Verdict::inconsistent;
  }

  GradientCheck conclude(Verdict verdict, std::string message) {
    check_.verdict = verdict;
    check_.message = std::move(message);
    return check_;
  }

  const Objective& objective_;
  const Setup& setup_;
  Workspace& workspace_;
  Precision precision_;
  Channel channel_;
  Point at_;
  double x_max_ = 0;
  GradientCheck check_;
};

}  // namespace

GradientCheck check_gradient(const Objective& objective, Vector x, const Options& options) {
  Agreement agreement(options.communicator);
  std::unique_ptr<Setup> setup;
  std::unique_ptr<Workspace> workspace;
  agreement.run("set up the gradient check", [&] {
    setup = std::make_unique<Setup>(x.size, x.precision, checking_options(options, x.precision));
    setup->holds_variables = false;
    workspace = std::make_unique<Workspace>(*setup);
    admit_vectors(workspace->arena);
    workspace->arena.check_vector(x, setup->working, "x");
  });
  setup->total_size = agreement.sum(static_cast<double>(x.size));
  return Checker(objective, *setup, *workspace).run(x.data);
}

}  // namespace steadyqn::detail
