// Objectives that keep a constraint by projecting g, and those that must not be taken for one.
#include "tests/support/checkpoints.hpp"
#include "tests/support/fields.hpp"

namespace rig {
namespace {

using testing::AllOf;
using testing::HasSubstr;

/// Keeps normalᵀx.
Function projected(const Function& function, const Values& normal) {
  return [=](const Values& x, Values& g) {
    const double f = function(x, g);
    g = plus(g, -dot(g, normal) / dot(normal, normal), normal);
    return f;
  };
}

/// Ties the entries in `patch` together.
Function rigid(const Function& function, const std::vector<std::size_t>& patch) {
  return [=](const Values& x, Values& g) {
    const double f = function(x, g);
    double mean = 0;
    for (const std::size_t i : patch) mean += g[i] / static_cast<double>(patch.size());
    for (const std::size_t i : patch) g[i] = mean;
    return f;
  };
}

/// The evaluations that no line search explains: those beside a first trial that was accepted, or after the
/// last.
std::int64_t cost_of_checks(const Function& function, const Values& x0, Options options) {
  std::int64_t checks = 0;
  std::int64_t before = 1;
  options.callback = [&](const Progress& progress) {
    checks += progress.alpha == 1 ? progress.evaluations - before - 1 : 0;
    before = progress.evaluations;
    return Next::proceed;
  };
  const Outcome outcome = solve(function, x0, options);
  EXPECT_FALSE(outcome.constraint_detected);
  return checks + outcome.evaluations - before;
}

class ProjectedGradients : public OnEveryTarget {
 protected:
  int starts = backend == Backend::cpu ? 40 : 1;
  std::mt19937 random{2};
  Values ones = Values(20, 1);
  std::size_t side = backend == Backend::cpu ? 32 : 12;
  // Two neighbours, where the first steps from 0 are flat and so show no multiplier.
  std::vector<std::size_t> pair{side * (side / 2) + side / 2 - 2, side*(side / 2) + side / 2 - 1};
};

TEST_P(ProjectedGradients, KeepAWeightedSum) {
  for (int start = 0; start < starts; ++start) {
    const Values normal = plus(ones, 0.5, random_values(20, random));
    const Values x0 = random_values(20, random);
    for (const Precision working : {Precision::fp64, Precision::fp32}) {
      options.gradient_tolerance = working == Precision::fp64 ? 1e-5 : 1e-3;
      const Outcome outcome =
          solve(projected(start % 2 == 0 ? quadratic() : rosenbrock, normal), x0, options, working);
      EXPECT_TRUE(outcome.converged()) << start;
      EXPECT_NEAR(dot(outcome.x, normal), dot(x0, normal), working == Precision::fp64 ? 1e-9 : 1e-3) << start;
      // A solve that scalar scaling ends quickly is never tested.
      EXPECT_TRUE(outcome.constraint_detected || outcome.iterations < 30) << start;
      EXPECT_EQ(outcome.message.find("projected") != std::string_view::npos, outcome.constraint_detected);
    }
  }
}

// The levels have no mirror symmetry. The multiplier is 0 if f has it anyway.
TEST_P(ProjectedGradients, KeepASymmetryOnAGrid) {
  side = backend == Backend::cpu ? 24 : 8;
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
  options.gradient_tolerance = 1e-2;
  for (int start = 0; start < starts; ++start) {
    options.absolute_noise = start % 2 == 0 ? 1e-3 : 1e-2;
    const Function noisy =
        with_noise(projected(quadratic(), ones), options.absolute_noise, 0, static_cast<unsigned>(start));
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
    const bool is_detected = run(solver, function).constraint_detected;
    EXPECT_TRUE(is_detected || step < 7);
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

TEST_P(ProjectedGradients, ALocalConstraintIsFoundLateAndTheSolveStartsAgain) {
  for (int start = 0; start < std::min(starts, 12); ++start) {
    const std::size_t corner = pair[0] + side * (random() % 3) - random() % 3;
    std::vector<std::size_t> patch{corner, corner + 1};
    if (start % 2 == 1) patch.insert(patch.end(), {corner + side, corner + side + 1});
    options = on_square(options, side);
    options.relative_gradient_tolerance = std::array{1e-3, 1e-5, 1e-9}[start % 3];
    options.f_tolerance = start % 4 == 3 ? 1e-9 : 0;
    const Function function = rigid(combustion(side, std::floor(1 + start / 4.0)), patch);
    const Outcome outcome = solve(function, Values(side * side), options);
    EXPECT_TRUE(outcome.converged() || outcome.reason == Reason::f_tolerance) << start;
    EXPECT_TRUE(outcome.constraint_detected) << start;
    EXPECT_NEAR(outcome.x[patch.front()], outcome.x[patch.back()], 1e-12) << start;
    expect_consistent(outcome, function);
  }
}

// x stays tiny there, and has both signs.
TEST_P(ProjectedGradients, ARegionFarFromTheLoadKeepsItsVolume) {
  if (backend != Backend::cpu) GTEST_SKIP() << "it needs a large grid";
  side = 128;
  options = on_square(options, side);
  options.relative_gradient_tolerance = 1e-6;
  for (const std::size_t load : {3 * side + 5, 3 * side + 6, 3 * side + 8}) {
    Values region(side * side);
    for (std::size_t i = 0; i < region.size(); ++i)
      region[i] = i / side / 10 == 11 && i % side / 20 == 5 ? 1 : 0;
    const Function loaded = [&, membrane = combustion(side, 0)](const Values& x, Values& g) {
      const double f = membrane(x, g) - x[load];
      g[load] -= 1;
      return f;
    };
    const Outcome outcome = solve(projected(loaded, region), Values(region.size()), options);
    EXPECT_TRUE(outcome.converged());
    EXPECT_NEAR(dot(outcome.x, region), 0, 1e-12) << load;
  }
}

TEST_P(ProjectedGradients, ALostConstraintIsNoSuccessWhereTheStartIsGone) {
  const Function function = rigid(combustion(side), pair);
  const Folder folder;
  options = on_square(options, side);
  Options first_part = options;
  first_part.max_iterations = 8;
  solve_and_save(function, Values(side * side), first_part, folder / "state");
  const Outcome resumed = resume(function, side * side, options, folder / "state");
  EXPECT_EQ(resumed.reason, Reason::constraint_lost);
  EXPECT_THAT(std::string(resumed.message), AllOf(HasSubstr("constraints"), HasSubstr("scalar")));

  const Array x(backend, Values(side * side));
  options.max_iterations = 8;
  Solver solver(x.view().size, Precision::fp64, options);
  Reason reason = Reason::max_iterations;
  while (reason == Reason::max_iterations) {
    solver.start(x.view(), Start::warm);
    reason = run(solver, function).reason;
  }
  EXPECT_EQ(reason, Reason::constraint_lost);
}

TEST_P(ProjectedGradients, NoBudgetIsExceededOrTurnsSuspicionIntoSuccess) {
  if (backend != Backend::cpu) GTEST_SKIP() << "it is host code alone";
  const Function function = rigid(combustion(side), pair);
  options = on_square(options, side);
  options.relative_gradient_tolerance = 1e-3;
  int successes = 0;
  for (options.max_evaluations = 15; options.max_evaluations < 45; ++options.max_evaluations) {
    const Outcome outcome = solve(function, Values(side * side), options);
    EXPECT_EQ(outcome.evaluations, options.max_evaluations);
    expect_consistent(outcome, function);
    successes += outcome.converged() ? 1 : 0;
  }
  EXPECT_LE(successes, 1);  // the budget that ends just before the test
}

TEST_P(ProjectedGradients, NoiseKinksAndInexactGradientsAreNotTakenForOne) {
  for (int start = 0; start < (backend == Backend::cpu ? 150 : 1); ++start) {
    const Values bias = random_values(20, random, start % 2 == 0 ? 1e-2 : 1e-7);
    const Function quartic = [&](const Values& x, Values& g) {
      double f = quadratic()(x, g);
      for (std::size_t i = 0; i < x.size(); ++i) f += std::pow(x[i], 4), g[i] += 4 * std::pow(x[i], 3);
      return f;
    };
    const Function biased = [&](const Values& x, Values& g) {
      const double f = quartic(x, g);
      g = plus(g, 1, bias);
      return f;
    };
    const Function singular = [](const Values& x, Values& g) {
      const double f = quadratic()(x, g) - (x[0] - 1) * (x[0] - 1) / 2 + std::pow(x[0], 4);
      g[0] = 4 * std::pow(x[0], 3);
      return f;
    };
    const double noise = std::pow(10, -3 - start % 10);
    for (const Function& function : {biased, singular, with_noise(quartic, noise, 0, start)}) {
      const Outcome outcome = solve(function, random_values(20, random, 3), options);
      EXPECT_TRUE(outcome.converged() && !outcome.constraint_detected) << start;
    }
  }
}

TEST_P(ProjectedGradients, TheChecksCostOthersOneEvaluationOrTwoUnderNoise) {
  std::int64_t smooth = 0;
  std::int64_t under_noise = 0;
  const Function round_bowl = [](const Values& x, Values& g) {
    double f = 0;
    for (std::size_t i = 0; i < x.size(); ++i) f += std::cosh(x[i]), g[i] = std::sinh(x[i]);
    return f;
  };
  for (int start = 0; start < starts; ++start) {
    const Values x0 = random_values(20, random);
    smooth += cost_of_checks(rosenbrock, x0, options);
    EXPECT_LE(cost_of_checks(with_mask(quadratic(), [](std::size_t i) { return i % 3 == 0; }), x0, options),
              1);
    EXPECT_EQ(cost_of_checks(round_bowl, x0, options), 0) << start;
    under_noise +=
        cost_of_checks(with_noise(quadratic(), 1e-2, 0, static_cast<unsigned>(start)), x0, options);
  }
  EXPECT_LE(smooth, 1.2 * starts);
  EXPECT_LE(under_noise, 2.3 * starts + 1);
  options.check_projection = false;
  EXPECT_EQ(cost_of_checks(quadratic(), random_values(20, random), options), 0);
}

TEST_P(ProjectedGradients, AnUnsetScalingIsTheDiagonal) {
  for (const Function& function : {quadratic(), projected(quadratic(), ones)}) {
    Options named = options;
    named.scaling = Scaling::diagonal;
    expect_same_run(solve(function, Values(20), named), solve(function, Values(20), options));
  }
}

RUN_ON_EVERY_TARGET(ProjectedGradients);

}  // namespace
}  // namespace rig
