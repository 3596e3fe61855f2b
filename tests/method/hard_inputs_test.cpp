// Kinds of input on which L-BFGS libraries are known to fail.
#include "tests/support/functions.hpp"

namespace rig {
namespace {

using HardInputs = OnEveryTarget;
using testing::HasSubstr;
const Values zeros(1000);

TEST_P(HardInputs, DecreaseBelowTheResolutionOfF) {
  options.gradient_tolerance = 1e-4;
  expect_solved(solve(quadratic<float>(1, 1e6), zeros, options, Precision::fp32));
  options.gradient_tolerance = 1e-8;
  expect_solved(solve(quadratic(1, 1e12), zeros, options));
}

TEST_P(HardInputs, FZeroOrNegative) { expect_solved(solve(quadratic(1, -25250), zeros, options)); }

TEST_P(HardInputs, FThatUnderflowsToZero) {
  const Function coarse = [](const Values& x, Values& g) {
    return rounded(quadratic()(x, g), Precision::fp16);
  };
  options.gradient_tolerance = 1e-8;
  const Outcome outcome = solve(coarse, zeros, options);
  expect_solved(outcome);
  EXPECT_LT(outcome.evaluations, 250);
}

TEST_P(HardInputs, SquaresThatUnderflowOrOverflow) {
  for (const double scale : {1e-30, 1e25}) {
    options.gradient_tolerance = 1e-4 * scale;
    expect_solved(solve(quadratic<float>(scale), zeros, options, Precision::fp32));
  }
  for (const double scale : {1e-250, 1e250}) {
    options.gradient_tolerance = 1e-4 * scale;
    expect_solved(solve(quadratic(scale), zeros, options));
  }
}

TEST_P(HardInputs, VariablesOfExtremeSize) {
  for (const double unit : {1e-25, 1e25}) {
    const Function rescaled = [&](const Values& x, Values& g) {
      const double f = quadratic()(plus(zeros, 1 / unit, x), g);
      g = plus(zeros, 1 / unit, g);
      return f;
    };
    options.gradient_tolerance = 1e-4 / unit;
    options.first_step = unit;
    const Outcome outcome = solve(rescaled, zeros, options, Precision::fp32);
    EXPECT_TRUE(outcome.converged());
    EXPECT_LE(max_distance(outcome.x, unit), 1e-4 * unit);
  }
}

TEST_P(HardInputs, LargeSumsThatOverflowFp16) {
  const Function sphere = [](const Values& x, Values& g) {
    double f = 0;
    for (std::size_t i = 0; i < x.size(); ++i) {
      const half error = half(x[i]) - half(1);
      g[i] = error;
      f += half(0.5) * error * error;
    }
    return f;
  };
  options.evaluation_precisions = {Precision::fp16};
  options.gradient_tolerance = 1e-3;
  for (const double start : {0.0, -2.3}) {
    const Outcome outcome = solve(sphere, Values(1000000, start), options);
    EXPECT_TRUE(outcome.converged());
    EXPECT_LE(max_distance(outcome.x, 1), 1e-3);
  }
}

TEST_P(HardInputs, ToleranceBelowTheNoise) {
  options.gradient_tolerance = 1e-10;
  for (unsigned seed = 0; seed < (backend == Backend::cpu ? 10 : 1); ++seed) {
    const Function noisy = with_noise(quadratic(), 1e-2, 1e-4, seed);
    const Outcome outcome = solve(noisy, zeros, options);
    EXPECT_EQ(outcome.reason, Reason::noise_floor);
    EXPECT_LE(outcome.evaluations, 3000);
    EXPECT_LE(max_distance(outcome.x, 1), 1e-3);
    expect_consistent(outcome, noisy);
  }
}

TEST_P(HardInputs, TrialOutsideTheDomain) {
  const Function barrier = [](const Values& x, Values& g) {
    g[0] = 100 - 1 / x[0];
    return 100 * x[0] - std::log(x[0]);
  };
  for (const Method method : all_methods) {
    options.method = method;
    const Outcome outcome = solve(barrier, {0.5}, options);
    EXPECT_TRUE(outcome.converged()) << name(method);
    EXPECT_NEAR(outcome.x[0], 0.01, 1e-8);
  }
}

TEST_P(HardInputs, NoFiniteTrial) {
  const Function island = [](const Values& x, Values& g) {
    g[0] = 1;
    return x[0] == 0 ? 3.0 : NAN;
  };
  for (const Method method : all_methods) {
    options.method = method;
    const Outcome outcome = solve(island, {0}, options);
    EXPECT_EQ(outcome.reason, Reason::nonfinite_trials) << name(method);
    expect_consistent(outcome, island);
  }
}

TEST_P(HardInputs, UnboundedBelow) {
  const Function slope = [](const Values& x, Values& g) {
    g[0] = -1;
    return -x[0];
  };
  const Outcome outcome = solve(slope, {0}, options, Precision::fp32);
  EXPECT_EQ(outcome.reason, Reason::unbounded);
  EXPECT_LT(outcome.f, -1e30);
  EXPECT_LT(outcome.evaluations, 400);
  expect_consistent(outcome, slope);
}

TEST_P(HardInputs, GradientThatDoesNotChange) {
  const Function huber = [](const Values& x, Values& g) {
    const auto value = static_cast<float>(x[0]);
    g[0] = std::clamp(value, -1.F, 1.F);
    return std::abs(value) <= 1 ? value * value / 2 : std::abs(value) - 0.5F;
  };
  for (const double start : {1e3, -7e6}) expect_solved(solve(huber, {start}, options, Precision::fp32), 0);
}

TEST_P(HardInputs, NotFiniteAtTheStart) {
  const Function infinite = [](const Values&, Values&) { return HUGE_VAL; };
  const Function one_nan = [](const Values& x, Values& g) {
    const double f = quadratic()(x, g);
    g[777] = NAN;
    return f;
  };
  for (const Function& function : {infinite, one_nan}) {
    const Outcome outcome = solve(function, zeros, options);
    EXPECT_EQ(outcome.reason, Reason::nonfinite_start);
    EXPECT_EQ(outcome.evaluations, 1);
    EXPECT_EQ(outcome.x, zeros);
  }
  const Function ignores_x = [](const Values&, Values&) { return 0.0; };
  EXPECT_THAT(std::string(solve(ignores_x, {1, NAN}, options).message), HasSubstr("starting x"));
}

TEST_P(HardInputs, OptimalStart) {
  const Outcome outcome = solve(quadratic(), Values(1000, 1), options);
  EXPECT_TRUE(outcome.converged());
  EXPECT_EQ(outcome.iterations, 0);
  EXPECT_EQ(outcome.evaluations, 1);
}

TEST_P(HardInputs, WrongGradient) {
  const Function negated = [](const Values& x, Values& g) {
    const double f = quadratic()(x, g);
    g = plus(zeros, -1, g);
    return f;
  };
  for (const Method method : all_methods) {
    for (const Precision working : {Precision::fp64, Precision::fp32}) {
      options.method = method;
      const Outcome outcome = solve(negated, zeros, options, working);
      EXPECT_EQ(outcome.reason, Reason::inconsistent_gradient) << name(method) << ' ' << name(working);
      EXPECT_LE(outcome.evaluations, 200);
      EXPECT_EQ(outcome.x, zeros);
    }
  }
}

TEST_P(HardInputs, BudgetThatEndsInALineSearch) {
  Values g(2);
  const double first_f = rosenbrock(rosenbrock_start(), g);
  for (const Method method : all_methods) {
    options.method = method;
    for (options.max_evaluations = 1; options.max_evaluations <= 60; ++options.max_evaluations) {
      std::int64_t calls = 0;
      const Outcome outcome = solve([&](const Values& x, Values& out) { return ++calls, rosenbrock(x, out); },
                                    rosenbrock_start(), options);
      EXPECT_EQ(outcome.evaluations, calls);
      EXPECT_TRUE(outcome.converged() ? calls <= options.max_evaluations : calls == options.max_evaluations);
      EXPECT_LE(outcome.f, first_f);
      expect_consistent(outcome, rosenbrock);
    }
    if (backend == Backend::cuda) break;  // the other methods differ in host code alone
  }
}

TEST_P(HardInputs, StopRequest) {
  for (int k = 1; k <= 20; ++k) {
    const Array x(backend, rosenbrock_start());
    const auto objective = [&](const Evaluation& e) {
      if (e.index() + 1 == k) e.request_stop();
      return answer(backend, rosenbrock, e);
    };
    const Result result = minimize(objective, static_cast<double*>(x.view().data), 2, options);
    Values g(2);
    EXPECT_EQ(result.reason, Reason::cancelled);
    EXPECT_EQ(result.evaluations, k);
    EXPECT_EQ(result.f, rosenbrock(x.values(), g));
  }
}

// The emulator's time grows with n, so there the long run is smaller and the large run shorter.
TEST_P(HardInputs, LargeAndLongRunsAreRepeatable) {
  options.memory = 3;
  const bool is_cpu = backend == Backend::cpu;
  for (const auto& [n, iterations] : {std::pair{1000000, is_cpu ? 200 : 10}, {20000, 200}}) {
    options.max_iterations = iterations;
    const Values start = rosenbrock_start(static_cast<std::size_t>(n));
    const Outcome first = solve(rosenbrock, start, options, Precision::fp32);
    const Outcome second = solve(rosenbrock, start, options, Precision::fp32);
    EXPECT_EQ(first.iterations, iterations);
    EXPECT_EQ(first.f, second.f);
    EXPECT_TRUE(first.x == second.x);
  }
}

// It needs 11 GB and more, so it runs only with --gtest_also_run_disabled_tests.
TEST_P(HardInputs, DISABLED_IndexOverflow) {
  if (options.engine == Engine::cublas) GTEST_SKIP() << "cuBLAS takes no FP16 history";
  options.history_precision = Precision::fp16;
  options.max_iterations = 12;
  const double small = solve(quadratic(), zeros, options, Precision::fp32).f / 1000;
  EXPECT_NEAR(solve(quadratic(), Values(120000000), options, Precision::fp32).f / 1.2e8, small, 0.01 * small);
}

RUN_ON_EVERY_TARGET(HardInputs);

}  // namespace
}  // namespace rig
