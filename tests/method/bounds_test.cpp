// Bounds, the L1 term and the limit on the step.
#include "tests/support/checkpoints.hpp"
#include "tests/support/quadratics.hpp"

namespace rig {
namespace {

class Bounds : public OnEveryTarget {
 protected:
  int rounds(int on_cpu) const { return backend == Backend::cpu ? on_cpu : on_cpu / 20; }

  void expect_refused(const std::string& cause, Precision working = Precision::fp64) {
    const Array x(backend, {7, 7, 7}, working);
    EXPECT_THAT([&] { Solver(3, working, options).start(x.view()); },
                Fails(ErrorCode::invalid_argument, cause));
    EXPECT_EQ(x.values(), Values(3, 7));
  }
};

TEST_P(Bounds, RandomProblemsMeetTheOptimalityConditions) {
  for (int seed = 0; seed < rounds(300); ++seed) {
    SCOPED_TRACE(seed);
    const BoxedQuadratic problem(seed, 1 + seed * 7 % 40, backend, Precision::fp64, seed % 2 == 1);
    options = problem.constrain(GetParam().options());
    const Array diagonal(backend, problem.inverse_diagonal());
    switch (seed % 7) {
      case 1: options.scaling = Scaling::scalar; break;
      case 2: options.diagonal_preconditioner = diagonal.view(); break;
      case 3: options.preconditioner = on_host(backend, smoothing); break;
      case 4: options.max_step = 0.3; break;
      case 5: options.method = Method::paper; break;
      default: break;
    }
    const Outcome outcome = solve(problem.function(), problem.start, options);
    EXPECT_TRUE(outcome.converged());
    problem.expect_optimal(outcome, 1e-5);
  }
}

TEST_P(Bounds, NoPrecisionLeavesTheBox) {
  int seed = 0;
  for (const Precisions& precisions : all_precisions(GetParam())) {
    for (int round = 0; round < rounds(20); ++round) {
      SCOPED_TRACE(testing::Message() << precisions << ", seed " << ++seed);
      const BoxedQuadratic problem(seed, 19, backend, precisions.working, seed % 2 == 1);
      options = problem.constrain(precisions.on(GetParam()));
      options.gradient_tolerance = size_of(precisions.evaluation) == 2 ? 0.3 : 1e-4;
      const Outcome outcome = solve(problem.function(), problem.start, options, precisions.working);
      EXPECT_TRUE(outcome.converged());
      problem.expect_optimal(outcome, 3 * options.gradient_tolerance);
    }
  }
}

TEST_P(Bounds, NoisyAndLadderedSolvesFindTheActiveSet) {
  for (int seed = 0; seed < rounds(40); ++seed) {
    const BoxedQuadratic problem(seed, 30, backend, Precision::fp64, false);
    options = problem.constrain(GetParam().options());
    problem.expect_optimal(solve(with_noise(problem.function(), 1e-2, 0, seed), problem.start, options), 1e-5,
                           1e-2);
    options.evaluation_precisions = {Precision::bf16, Precision::fp32, Precision::fp64};
    problem.expect_optimal(solve(problem.function(), problem.start, options), 1e-5);
  }
}

TEST_P(Bounds, ScalarBoundsThatExcludeZeroLeaveThePaddingAlone) {
  options.lower = 2.0;
  options.upper = 3.0;
  options.l1 = 0.5;
  const Outcome outcome = solve(quadratic(), Values(5, 9), options);
  EXPECT_TRUE(outcome.converged());
  EXPECT_EQ(outcome.x, Values(5, 2));
  EXPECT_EQ(outcome.f, 7.5 + 5);
  EXPECT_EQ(outcome.variables_on_bound, 5);
  EXPECT_EQ(outcome.gradient, (Values{1, 2, 3, 4, 5}));
  EXPECT_EQ(outcome.gradient_norm, 0);
}

TEST_P(Bounds, AStartWithinRoundingOfItsBoundGetsThere) {
  options.evaluation_precisions = {Precision::fp16};
  options.upper = 0.5;
  EXPECT_EQ(solve(quadratic(), {0.5 - 1e-9, 0.5 - 1e-8}, options).x, Values(2, 0.5));
}

// √(side·x₀ + shift) + (x₁ − 2)², whose slope at x₀ = 0 is infinite or nearly so.
Function root_and_square(double side, double shift) {
  return [=](const Values& x, Values& g) {
    const double root = std::sqrt(side * x[0] + shift);
    g = {side * 0.5 / root, 2 * (x[1] - 2)};
    return root + (x[1] - 2) * (x[1] - 2);
  };
}

TEST_P(Bounds, AnInfiniteSlopeIntoABoundOnlyHoldsItsVariable) {
  std::mt19937 random(4);
  for (const Precisions& precisions : all_precisions(GetParam())) {
    for (int round = 0; round < 2 * rounds(20); ++round) {
      SCOPED_TRACE(testing::Message() << precisions << ", round " << round);
      const double side = round % 2 == 0 ? 1 : -1;
      const Array bound(backend, {0, -side * HUGE_VAL}, precisions.working);
      options = precisions.on(GetParam());
      (side > 0 ? options.lower : options.upper) = bound.view();
      Values start = random_values(2, random);
      start[0] = round % 5 == 4 ? 0 : side * (0.01 + std::abs(start[0]));
      const Outcome outcome =
          solve(root_and_square(side, round % 3 == 1 ? 1e-60 : 0), start, options, precisions.working);
      EXPECT_TRUE(outcome.converged());
      EXPECT_EQ(outcome.x[0], 0);
      EXPECT_NEAR(outcome.x[1], 2, 1e-2);
    }
  }
}

TEST_P(Bounds, ABoundHidesNoNaNAndNoInfiniteSlopeAwayFromIt) {
  options.lower = 0.0;
  for (const double slope : {double{NAN}, -HUGE_VAL}) {
    const Function function = [&](const Values& /*x*/, Values& g) { return g[0] = slope, 0.0; };
    EXPECT_EQ(solve(function, {0}, options).reason, Reason::nonfinite_start);
  }
}

TEST_P(Bounds, RoundingGoesInwardsAtEveryMagnitude) {
  for (const Precision evaluation : {Precision::fp32, Precision::fp16, Precision::bf16}) {
    options.evaluation_precisions = {evaluation};
    options.max_evaluations = 1;
    Values lower;
    for (int step = 0; step < 865; ++step) {
      const double size = 1e-9 * std::pow(1.037, step);  // up to 4e4
      lower.insert(lower.end(), {size, -size});
    }
    const Array bounds(backend, lower);
    options.lower = bounds.view();
    const Function check = [&](const Values& x, Values&) {
      for (std::size_t i = 0; i < x.size(); ++i) {
        EXPECT_GE(x[i], lower[i]);
        const double between = rounded((x[i] + lower[i]) / 2, evaluation);
        EXPECT_TRUE(between == x[i] || between < lower[i]) << "a nearer value lies above " << lower[i];
      }
      return 0.0;
    };
    EXPECT_EQ(solve(check, Values(lower.size(), -1e6), options).x, lower);
  }
}

TEST_P(Bounds, TheGradientCheckStaysInTheBoxAndSeesHeldVariables) {
  const BoxedQuadratic problem(1, 12, backend, Precision::fp64, true);
  options = problem.constrain(options);
  const Array x(backend, Values(12, -100));
  const auto passes = [&](const Function& function) {
    return check_gradient([&](const Evaluation& e) { return answer(backend, function, e); },
                          static_cast<const double*>(x.view().data), 12, options)
        .passed();
  };
  EXPECT_TRUE(passes(problem.function()));
  options.lower = 2.0;
  options.upper = HUGE_VAL;
  EXPECT_TRUE(passes(quadratic()));
  for (std::size_t wrong = 0; wrong < 12; ++wrong) {
    EXPECT_FALSE(passes([&](const Values& point, Values& g) {
      const double f = quadratic()(point, g);
      g[wrong] *= 2;
      return f;
    })) << wrong;
  }
}

TEST_P(Bounds, NoTrialExceedsTheStepLimit) {
  for (const Method method : all_methods) {
    for (const Precision working : {Precision::fp64, Precision::fp32}) {
      options.method = method;
      options.max_step = 0.1;
      options.gradient_tolerance = 1e-2;
      Values x = {rounded(-1.2, working), 1, 3};
      double longest = 0;
      options.callback = [&](const Progress& p) { return x = read(backend, p.x, 3, working), Next::proceed; };
      const Function watched = [&](const Values& trial, Values& g) {
        longest = std::max(longest, max_difference(trial, x));
        return rosenbrock(trial, g);
      };
      const Outcome outcome = solve(watched, Values(x), options, working);
      EXPECT_TRUE(outcome.converged()) << name(method);
      EXPECT_LT(outcome.evaluations, 120) << name(method);
      EXPECT_THAT(longest, testing::AllOf(testing::Gt(0.0999), testing::Le(0.1))) << name(method);
    }
  }
}

TEST_P(Bounds, BadOnesAreRefusedWithTheIndex) {
  const Array crossing(backend, {0, 0, 2}), with_nan(backend, {0, NAN, 0}), short_one(backend, {0, 0});
  options.upper = 1.0;
  options.lower = crossing.view();
  expect_refused("the lower bound 2 is above the upper bound 1 at index 2");
  expect_refused("lower is in fp64, but must be in fp32", Precision::fp32);
  options.lower = with_nan.view();
  expect_refused("the lower bound is nan at index 1");
  options.lower = short_one.view();
  expect_refused("lower has 2 values, but must have 3");
  options.lower = 0.0;
  options.upper = -HUGE_VAL;
  expect_refused("the upper bound is -inf");
  options.lower = 0.1;
  options.upper = 0.1 + 1e-12;
  expect_refused("no value of fp32 lies between the bounds 0.1 and 0.1", Precision::fp32);
  options.upper = 0.10001;
  options.evaluation_precisions = {Precision::fp16, Precision::fp64};
  expect_refused("no value of fp16");
  options = GetParam().options();
  options.l1 = -1.0;
  expect_refused("l1 is -1");
  options.l1 = 1.0;
  options.method = Method::lbfgs;
  expect_refused("method is lbfgs, but must be adaptive, paper or paper-ms with bounds or l1");
  options.max_step = 0;
  expect_refused("max_step is 0");
}

TEST_P(Bounds, EqualBoundsFixAVariableAtTheNearestValueOfEachPrecision) {
  const Array lower(backend, {0.7, -5}), upper(backend, {0.7, 5});
  options.lower = lower.view();
  options.upper = upper.view();
  options.evaluation_precisions = {Precision::fp32};
  const Function function = [](const Values& x, Values& g) {
    EXPECT_EQ(x[0], 0.7F);
    g = {x[0], x[1] - 1};
    return (x[0] * x[0] + (x[1] - 1) * (x[1] - 1)) / 2;
  };
  const Outcome outcome = solve(function, {0, 0}, options);
  EXPECT_TRUE(outcome.converged());
  EXPECT_EQ(outcome.x[0], 0.7);
  EXPECT_NEAR(outcome.x[1], 1, 1e-5);
  options.lower = options.upper = 0.7;
  EXPECT_EQ(solve(function, {0, 0}, options, Precision::fp32).x, Values(2, 0.7F));
}

TEST_P(Bounds, ACheckpointResumesOnlyWithItsOwn) {
  const Folder folder;
  const BoxedQuadratic problem(3, 25, backend, Precision::fp64, true);
  options = problem.constrain(options);
  options.max_step = 0.5;
  const Outcome whole = solve(problem.function(), problem.start, options);
  for (const int cut : {1, 2, 9}) {
    Options first_part = options;
    first_part.max_evaluations = cut;
    solve_and_save(problem.function(), problem.start, first_part, folder / "state");
    expect_same_run(resume(problem.function(), 25, options, folder / "state"), whole);
  }
  options.l1 = 0.0;
  EXPECT_THAT([&] { resume(problem.function(), 25, options, folder / "state"); },
              Fails(ErrorCode::checkpoint, "saved with other bounds or l1 weights"));
}

RUN_ON_EVERY_TARGET(Bounds);

}  // namespace
}  // namespace rig
