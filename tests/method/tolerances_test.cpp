// Stopping neither too early nor too late: the default tolerance, a relative one, and the floor of rounding.
#include "tests/support/checkpoints.hpp"
#include "tests/support/fields.hpp"

namespace rig {
namespace {

using Tolerances = OnEveryTarget;
using testing::HasSubstr;
const Values zeros(100);

TEST_P(Tolerances, ARelativeOneAloneDecides) {
  options.relative_gradient_tolerance = 1e-6;
  const Outcome alone = solve(quadratic(1e-9), zeros, options);
  expect_solved(alone);
  EXPECT_FALSE(alone.tolerance_is_loose);

  options.gradient_tolerance_is_given = true;
  const Outcome beside = solve(quadratic(1e-9), zeros, options);
  EXPECT_TRUE(beside.converged() && beside.iterations == 0 && !beside.tolerance_is_loose);
  options.gradient_tolerance_is_given = false;
  options.gradient_tolerance = 2e-5;
  EXPECT_EQ(solve(quadratic(1e-9), zeros, options).iterations, 0);
}

TEST_P(Tolerances, TheDefaultStillCountsWhereARelativeOneIsOutOfReach) {
  options.relative_gradient_tolerance = 1e-30;
  options.max_iterations = 200;
  const Function noisy = with_noise(quadratic(), 0, 1e-7);
  const Outcome outcome = solve(noisy, zeros, options);
  expect_solved(outcome);
  expect_consistent(outcome, noisy);
  EXPECT_LE(outcome.gradient_norm, 1e-6);
  EXPECT_THAT(std::string(outcome.message), HasSubstr("out of reach"));
  EXPECT_EQ(solve(with_noise(quadratic(), 0, 1e-3), zeros, options).reason, Reason::max_iterations);

  // The start meets it, and the first steps do not.
  const Function faint = [](const Values& x, Values& g) {
    const double f = combustion(10, 1)(x, g);
    g = plus(zeros, 1e-3, g);
    return 1e-3 * f;
  };
  for (options.max_iterations = 0; options.max_iterations < 4; ++options.max_iterations) {
    const Outcome cut = solve(faint, zeros, options);
    EXPECT_TRUE(cut.converged() && cut.gradient_norm <= 1e-5 && cut.tolerance_is_loose);
    expect_consistent(cut, faint);
  }
  options.max_seconds = 0;
  EXPECT_TRUE(solve(faint, zeros, options).converged());
}

TEST_P(Tolerances, ALooseDefaultIsReported) {
  const Outcome loose = solve(quadratic(1e-6), zeros, options);
  EXPECT_TRUE(loose.converged() && loose.iterations > 0 && loose.tolerance_is_loose);
  EXPECT_THAT(std::string(loose.message), HasSubstr("relative_gradient_tolerance"));
  EXPECT_FALSE(solve(quadratic(1e-4), zeros, options).tolerance_is_loose);
  EXPECT_FALSE(solve(quadratic(), Values(100, 1), options).tolerance_is_loose);
}

TEST_P(Tolerances, TheResultHasTheStartsValuesAcrossACheckpoint) {
  const Folder folder;
  options.evaluation_precisions = {Precision::fp16, Precision::fp32, Precision::fp64};
  for (const auto& [scale, precision] : {std::pair{1.0, Precision::fp16}, {0x1p12, Precision::fp32}}) {
    options.max_iterations = 3;
    solve_and_save(quadratic(scale), zeros, options, folder / "state");
    options.max_iterations = 6;
    const Outcome outcome = resume(quadratic(scale), 100, options, folder / "state");
    EXPECT_EQ(outcome.first_f, 2525 * scale);
    EXPECT_EQ(outcome.first_gradient_norm, 100 * scale);
    EXPECT_EQ(outcome.first_precision, precision);
  }
}

TEST_P(Tolerances, TheFloorOfRoundingIsNamedAndNotWaitedOut) {
  const std::size_t side = backend == Backend::cpu ? 64 : 16;
  for (const Precision evaluation : {Precision::fp64, Precision::fp32, Precision::fp16, Precision::bf16}) {
    for (int start = 0; start < (backend == Backend::cpu ? 4 : 1); ++start) {
      options = on_square(options, side);
      options.relative_gradient_tolerance = 1e-18;
      options.evaluation_precisions = {evaluation};
      const Outcome outcome = solve(combustion(side, -3 - start), Values(side * side), options);
      EXPECT_EQ(outcome.reason, Reason::noise_floor) << name(evaluation);
      EXPECT_THAT(std::string(outcome.message), HasSubstr("rounding")) << name(evaluation);
      EXPECT_LE(outcome.iterations, 160) << name(evaluation);
    }
  }
}

// Steps in FP16 are soon within a few spacings, but the tolerance is met only at the right point of the
// lattice.
TEST_P(Tolerances, AFewVariablesAreGivenTimeAtTheFloor) {
  options.evaluation_precisions = {Precision::fp16};
  options.gradient_tolerance = 1e-5;
  std::mt19937 random(3);
  const int starts = backend == Backend::cpu ? 40 : 1;
  int solved = 0;
  for (int start = 0; start < starts; ++start) {
    solved +=
        solve(rosenbrock, plus(Values(2, 1), 0.5, random_values(2, random)), options).converged() ? 1 : 0;
  }
  EXPECT_GE(solved, starts * 9 / 10);
}

RUN_ON_EVERY_TARGET(Tolerances);

}  // namespace
}  // namespace rig
