#include "tests/support/functions.hpp"

namespace rig {
namespace {

using MixedPrecision = OnEveryTarget;
using testing::HasSubstr;

TEST_P(MixedPrecision, EveryCombinationSolvesFromAnUnalignedVector) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    SCOPED_TRACE(precisions);
    options = precisions.on(GetParam());
    options.gradient_tolerance = 1e-3;
    const Array x(backend, Values(37), precisions.working, 1);
    Solver solver(37, precisions.working, options);
    solver.start(x.view());
    const Result result = run(solver, quadratic());
    EXPECT_TRUE(result.converged());
    EXPECT_EQ(result.evaluations_in(precisions.evaluation), result.evaluations);
    for (const double value : x.values()) EXPECT_NEAR(rounded(value, precisions.evaluation), 1, 1e-3);
  }
}

TEST_P(MixedPrecision, AStartBeyondTheRangeNamesTheRange) {
  options.evaluation_precisions = {Precision::fp16};
  const Function flat = [](const Values&, Values&) { return 0.0; };
  const Outcome large_x = solve(flat, {1, 7e4}, options);
  EXPECT_EQ(large_x.reason, Reason::nonfinite_start);
  EXPECT_THAT(std::string(large_x.message), testing::AllOf(HasSubstr("starting x"), HasSubstr("65504")));
  const Outcome large_g = solve(quadratic(1e5), {0}, options);
  EXPECT_EQ(large_g.reason, Reason::nonfinite_start);
  EXPECT_THAT(std::string(large_g.message), testing::AllOf(HasSubstr("gradient"), HasSubstr("65504")));
}

TEST_P(MixedPrecision, ATrialBeyondTheRangeIsRejected) {
  options.evaluation_precisions = {Precision::fp16};
  options.first_step = 1e6;
  // Finite and lower at infinity, so only the check of x itself can reject that trial.
  const Function tempting = [](const Values& x, Values& g) {
    return std::isinf(x[0]) ? -1e9 : quadratic(10)(x, g);
  };
  const Outcome outcome = solve(tempting, {0}, options);
  EXPECT_TRUE(outcome.converged());
  EXPECT_NEAR(outcome.x[0], 1, 1e-3);
}

TEST_P(MixedPrecision, TheLadderClimbsPromptlyAndKeepsItsPairs) {
  options.gradient_tolerance = 1e-9;
  const Outcome plain = solve(rosenbrock, rosenbrock_start(20), options);
  options.evaluation_precisions = {Precision::fp16, Precision::fp32, Precision::fp64};
  std::vector<Precision> rungs;
  options.callback = [&](const Progress& p) { return rungs.push_back(p.precision), Next::proceed; };
  const Outcome ladder = solve(rosenbrock, rosenbrock_start(20), options);
  expect_solved(ladder);
  expect_consistent(ladder, rosenbrock);
  EXPECT_TRUE(std::is_sorted(rungs.rbegin(), rungs.rend()));
  EXPECT_GT(ladder.evaluations_in(Precision::fp16), 3);
  EXPECT_LT(2 * ladder.evaluations_in(Precision::fp64), ladder.evaluations);
  EXPECT_LE(4 * ladder.evaluations, 5 * plain.evaluations);
}

TEST_P(MixedPrecision, TheLadderSkipsARungThatOverflows) {
  options.evaluation_precisions = {Precision::fp16, Precision::fp64};
  const Outcome outcome = solve(quadratic(1e6), Values(10), options);
  expect_solved(outcome);
  EXPECT_EQ(outcome.evaluations_in(Precision::fp16), 1);
}

TEST_P(MixedPrecision, OnlyTheTopRungCanConverge) {
  options.evaluation_precisions = {Precision::fp16, Precision::fp64};
  options.max_evaluations = 1;
  const Outcome outcome = solve(quadratic(), {1.0001}, options);
  EXPECT_EQ(outcome.reason, Reason::max_evaluations);
  EXPECT_EQ(outcome.precision, Precision::fp16);
  EXPECT_EQ(outcome.gradient_norm, 0);
}

TEST_P(MixedPrecision, ALadderServesManySolves) {
  options.evaluation_precisions = {Precision::bf16, Precision::fp64};
  Solver solver(77, Precision::fp64, options);
  Values first;
  for (int round = 0; round < 2; ++round) {
    const Array x(backend, Values(77));
    solver.start(x.view());
    EXPECT_TRUE(run(solver, quadratic()).converged());
    if (round == 0) first = x.values();
    EXPECT_EQ(x.values(), first);
  }
}

TEST_P(MixedPrecision, Fp16HistoryKeepsTheWorkspaceWithinItsBound) {
  options.engine = Engine::automatic;
  options.history_precision = Precision::fp16;
  for (const std::int64_t n : {10000LL, 1000003LL, 4000000000LL}) {
    for (const Precision working : {Precision::fp64, Precision::fp32}) {
      const auto bound = [&](std::size_t words) {
        return static_cast<std::size_t>(n) * (48 + words * size_of(working));
      };
      options.evaluation_precisions = {working};
      EXPECT_LE(workspace_bytes(n, working, options), bound(6));
      options.evaluation_precisions = {Precision::fp16, working};
      EXPECT_LE(workspace_bytes(n, working, options), bound(7));
    }
  }
}

RUN_ON_EVERY_TARGET(MixedPrecision);

}  // namespace
}  // namespace rig
