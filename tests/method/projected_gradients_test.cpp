// Objectives that keep a constraint by projecting g, and those that must not be taken for one.
#include "tests/support/checkpoints.hpp"
#include "tests/support/fields.hpp"

namespace rig {
namespace {

/// Keeps normalᵀx.
Function projected(const Function& function, const Values& normal) {
  return [=](const Values& x, Values& g) {
    const double f = function(x, g);
    g = plus(g, -dot(g, normal) / dot(normal, normal), normal);
    return f;
  };
}

class ProjectedGradients : public OnEveryTarget {
 protected:
  int starts = backend == Backend::cpu ? 40 : 1;
  std::mt19937 random{2};
  Values ones = Values(20, 1);
};

TEST_P(ProjectedGradients, KeepAWeightedSum) {
  for (int start = 0; start < starts; ++start) {
    const Values normal = plus(ones, 0.5, random_values(20, random));
    const Values x0 = random_values(20, random);
    for (const Precision working : {Precision::fp64, Precision::fp32}) {
      options.gradient_tolerance = working == Precision::fp64 ? 1e-5 : 1e-3;
      const Outcome outcome =
          solve(projected(start % 2 == 0 ? quadratic() : rosenbrock, normal), x0, options, working);
      if (working == Precision::fp32 && start % 2 == 1) continue;  // a multiplier can be too small for FP32
      EXPECT_TRUE(outcome.converged() && outcome.constraint_detected) << start;
      EXPECT_THAT(std::string(outcome.message), testing::HasSubstr("projected"));
      EXPECT_NEAR(dot(outcome.x, normal), dot(x0, normal), working == Precision::fp64 ? 1e-9 : 1e-3) << start;
    }
  }
}

// The levels have no mirror symmetry. The multiplier is 0 if f has it anyway.
TEST_P(ProjectedGradients, KeepASymmetryOnAGrid) {
  const std::size_t side = backend == Backend::cpu ? 24 : 8;
  for (const double tilt : {0.0, 1e-2}) {
    const auto mirrored = [&](std::size_t i) { return i + side - 1 - 2 * (i % side); };
    const Outcome outcome = solve(
        [&, function = combustion(side)](const Values& x, Values& g) {
          Values whole(x.size());
          double f = function(x, whole);
          for (std::size_t i = 0; i < x.size(); ++i) {
            f += i % side < side / 2 ? tilt * (x[i] - x[mirrored(i)]) : 0;
            g[i] = (whole[i] + whole[mirrored(i)]) / 2;
          }
          return f;
        },
        Values(side * side), on_square(options, side));
    EXPECT_TRUE(outcome.converged() && outcome.constraint_detected) << tilt;
    for (std::size_t i = 0; i < side * side; ++i) ASSERT_NEAR(outcome.x[i], outcome.x[mirrored(i)], 1e-12);
  }
}

TEST_P(ProjectedGradients, AreFoundUnderNoiseThatIsStated) {
  options.absolute_noise = 1e-3;
  options.gradient_tolerance = 1e-2;
  for (int start = 0; start < starts; ++start) {
    const Function noisy = with_noise(projected(quadratic(), ones), 1e-3, 0, static_cast<unsigned>(start));
    const Values x0 = random_values(20, random);
    EXPECT_NEAR(dot(solve(noisy, x0, options).x, ones), dot(x0, ones), 1e-9) << start;
  }
}

TEST_P(ProjectedGradients, StayFoundAcrossWarmStartsAndCheckpoints) {
  const Function function = projected(quadratic(), ones);
  const Array x(backend, Values(20));
  options.max_iterations = 1;
  Solver solver(20, Precision::fp64, options);
  for (int step = 0; step < 8; ++step) {
    solver.start(x.view(), Start::warm);
    EXPECT_EQ(run(solver, function).constraint_detected, step >= 3);
  }
  EXPECT_NEAR(dot(x.values(), ones), 0, 1e-12);

  const Folder folder;
  options.max_iterations = 8;
  const Outcome whole = solve(function, Values(20), options);
  for (int cut = 3; cut < 11; cut += backend == Backend::cpu ? 1 : 3) {
    Options first_part = options;
    first_part.max_evaluations = cut;
    solve_and_save(function, Values(20), first_part, folder / "state");
    expect_same_run(resume(function, 20, options, folder / "state"), whole);
  }
}

// The first three steps are those of `scalar`, so the fourth shows what the check has cost.
TEST_P(ProjectedGradients, TheCheckCostsOthersOneEvaluationOrTwoUnderNoise) {
  const auto cost = [&](const Function& function, const Values& x0) {
    options.max_iterations = 3;
    const std::int64_t opening = solve(function, x0, options).evaluations;
    options.max_iterations = 4;
    Values last;
    options.callback = [&](const Progress& progress) {
      last = read(backend, progress.x, x0.size(), Precision::fp64);
      return Next::proceed;
    };
    // A move of the check goes back towards the iterate before, in every coordinate.
    std::vector<Values> iterates{x0};
    std::int64_t checks = 0;
    std::int64_t calls = 0;
    const Outcome outcome = solve(
        [&](const Values& point, Values& g) {
          if (!last.empty()) iterates.push_back(std::exchange(last, {}));
          bool is_between = ++calls > opening;
          for (std::size_t i = 0; is_between && i < point.size(); ++i)
            is_between = (point[i] - iterates[2][i]) * (point[i] - iterates[3][i]) <= 0;
          checks += is_between ? 1 : 0;
          return function(point, g);
        },
        x0, options);
    options.callback = nullptr;
    EXPECT_FALSE(outcome.constraint_detected);
    return checks;
  };
  std::int64_t under_noise = 0;
  for (int start = 0; start < starts; ++start) {
    const Values x0 = random_values(20, random);
    EXPECT_EQ(cost(rosenbrock, x0), 1) << start;
    EXPECT_EQ(cost(with_mask(quadratic(), [](std::size_t i) { return i % 3 == 0; }), x0), 1) << start;
    under_noise += cost(with_noise(quadratic(), 1e-2, 0, static_cast<unsigned>(start)), x0);
  }
  EXPECT_LE(under_noise, 2.1 * starts);
  options.scaling = Scaling::diagonal;
  EXPECT_EQ(cost(rosenbrock, random_values(20, random)), 0);
}

RUN_ON_EVERY_TARGET(ProjectedGradients);

}  // namespace
}  // namespace rig
