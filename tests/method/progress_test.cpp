// The record of progress and the noise estimate, fed with made-up steps: each threshold from both sides.
#include "src/method/progress.hpp"

#include "src/method/curvature.hpp"
#include "src/method/noise_estimate.hpp"
#include "src/method/slope_check.hpp"
#include "tests/support/rig.hpp"

namespace rig {
namespace {

using detail::Point;
using detail::Trial;

// One variable, which moves by `step` against a positive gradient.
Trial trial_from(const Point& at, double step, double f, double gradient) {
  Trial trial;
  trial.point = {f, std::abs(gradient), std::abs(gradient)};
  trial.step_norm = step;
  trial.slope_before = -at.gradient_norm * step;
  trial.slope_after = -gradient * step;
  const double change = std::abs(gradient - at.gradient_norm);
  trial.secant = {step, step, change, change, trial.slope_after - trial.slope_before, trial.slope_before};
  return trial;
}

struct Walk {
  explicit Walk(double f, double gradient = 1) : at{f, gradient, gradient} { record.restart(at, 0); }

  void step(double length, double f, double gradient, int times = 1) {
    for (; times > 0; --times) {
      const Trial trial = trial_from(at, length, f, gradient);
      record.record_trial(at, trial, 1);
      ++iteration;
      record.record_step({at, trial, iteration, iteration, 1, 0}, options);
      at = trial.point;
    }
  }

  Options options;
  detail::ProgressRecord record;
  Point at;
  std::int64_t iteration = 0;
};

TEST(Progress, AStallWaitsAsLongAsTheRunTookAndStartsAfreshTwice) {
  Walk walk(100);
  for (int k = 1; k <= 200; ++k) walk.step(1, 100 - 0.1 * k, 1);
  std::vector<std::int64_t> fresh_starts;
  while (!walk.record.has_stalled(walk.iteration, 50)) {
    walk.step(1, 90, 0.95);  // a low of g that luck can give
    if (walk.record.wants_fresh_start(walk.iteration, 50)) fresh_starts.push_back(walk.iteration);
  }
  EXPECT_EQ(walk.iteration, 400);
  EXPECT_THAT(fresh_starts, testing::ElementsAre(250, 300));
}

TEST(Progress, AKinkIsALargeGradientThatOftenJumpsOverShortSteps) {
  const auto is_kink = [](double gradient, double length, int smooth_steps) {
    Walk walk(10);
    walk.step(1, 9, gradient);
    for (int k = 0; k < 10; ++k) {
      walk.step(length * gradient, 9, -gradient);
      walk.step(length * gradient, 9, gradient, smooth_steps);
    }
    return walk.record.is_at_kink();
  };
  EXPECT_TRUE(is_kink(0.1, 1e-6, 1));
  EXPECT_FALSE(is_kink(0.1, 1e-6, 9));   // seldom
  EXPECT_FALSE(is_kink(0.1, 1e-2, 1));   // merely stiff
  EXPECT_FALSE(is_kink(1e-5, 1e-6, 1));  // noise
}

TEST(Progress, TheFloorIsWhereGChangesWithinAFewSpacingsOfX) {
  Walk walk(10);
  walk.step(1, 9, 1e-7);
  // g does not predict these lows.
  while (!walk.record.wants_size_of_x()) walk.step(1e-7, walk.at.f - 1e-9, -1e-7);
  EXPECT_EQ(walk.iteration, 21);
  walk.record.record_size_of_x(1, Precision::fp32);
  EXPECT_TRUE(walk.record.is_at_rounding_floor);
  walk.record.record_size_of_x(0.1, Precision::fp32);
  EXPECT_FALSE(walk.record.is_at_rounding_floor);
}

TEST(Progress, OnlyASteepPlateauRelearnsAndOnlyOnceUntilFHasFallen) {
  for (const double gradient : {1.0, 1e-3}) {
    Walk walk(10, gradient);
    int relearning = 0;
    for (int k = 1; k <= 200; ++k) {
      walk.step(1e-9, 10 - 1e-9 * std::min(k, 60), gradient);
      relearning += walk.record.is_relearning() ? 1 : 0;
    }
    EXPECT_EQ(relearning, gradient == 1 ? detail::short_patience : 0);
  }
}

TEST(Progress, APoleNeedsAFallAndAGradientThatBothGrowsAndPromises) {
  const auto looks_unbounded = [](double first_gradient, double f, double gradient) {
    Walk walk(1, first_gradient);
    walk.step(1, f, gradient);
    return walk.record.looks_unbounded();
  };
  EXPECT_TRUE(looks_unbounded(1, -10, 1e7));
  EXPECT_FALSE(looks_unbounded(1, 0.5, 1e7));    // a stiff sum of squares
  EXPECT_FALSE(looks_unbounded(1e7, -10, 1e7));  // stiff from the start
  EXPECT_FALSE(looks_unbounded(1e-9, -10, 1));   // a start near a saddle
}

TEST(NoiseEstimate, TakesVariedErrorsAndNoSingleJump) {
  const Point at{1, 1e-9, 1e-9};
  const auto level_after = [&](double first_rise, double second_rise) {
    detail::NoiseEstimate noise;
    noise.observe_trial(at, trial_from(at, 1, 1 + first_rise, 1e-9), true, 1);
    noise.observe_trial(at, trial_from(at, 0.1, 1 + second_rise, 1e-9), true, 1);
    return noise.level();
  };
  EXPECT_NEAR(level_after(0.02, 0.01), 0.06, 1e-6);
  EXPECT_EQ(level_after(0.5, 0.5), 0);
  EXPECT_NEAR(level_after(5, 1e-3), 0.03, 1e-6);
}

TEST(NoiseEstimate, IsWithdrawnAfterThreeAccurateStepsInARow) {
  const Point at{1, 1e-9, 1e-9};
  detail::NoiseEstimate noise;
  for (const double f : {1.02, 1.01}) noise.observe_trial(at, trial_from(at, 1, f, 1e-9), true, 1);
  for (const double error : {1e-4, 1e-4, 1e-2, 1e-4, 1e-4}) {
    EXPECT_FALSE(noise.observe_accepted(at, trial_from(at, 1, 1 + error, 1e-9)));
  }
  EXPECT_TRUE(noise.observe_accepted(at, trial_from(at, 1, 1 + 1e-4, 1e-9)));
  EXPECT_NEAR(noise.level(), 3e-4, 1e-8);
}

TEST(SlopeCheck, NeedsFiveRisesInProportionToTheStep) {
  const Point at{0, 1, 1};
  for (const int order : {0, 1, 2}) {
    detail::SlopeCheck check;
    for (int k = 1; k <= 5; ++k) {
      const double step = std::pow(0.25, k);
      EXPECT_EQ(check.observe(at, trial_from(at, step, std::pow(step, order), 1)), order == 1 && k == 5);
    }
  }
}

TEST(OperatorScale, OneFlatStepChangesItTenfoldAtMost) {
  const Point at{1, 1, 1};
  Trial flat = trial_from(at, 1, 0, 1 - 1e-9);
  flat.direction.gamma = 2;
  detail::OperatorScale scale{2, 1};
  detail::rescale_operator(scale, flat, 1, 0);
  EXPECT_EQ(scale.gamma, 20);
}

}  // namespace
}  // namespace rig
