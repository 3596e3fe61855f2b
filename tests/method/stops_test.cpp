// Runs that cannot converge must end by themselves and name the cause; those that can must not be stopped.
#include "tests/support/checkpoints.hpp"

namespace rig {
namespace {

using testing::HasSubstr;

// The sum of one term for each variable. `term` returns its value and its derivative.
Function separable(const std::function<std::pair<double, double>(double)>& term) {
  return [term](const Values& x, Values& g) {
    double f = 0;
    for (std::size_t i = 0; i < x.size(); ++i) f += term(x[i]).first, g[i] = term(x[i]).second;
    return f;
  };
}

// `function` of x/units.
Function in_units(const Function& function, const Values& units) {
  return [=](Values x, Values& g) {
    for (std::size_t i = 0; i < x.size(); ++i) x[i] /= units[i];
    const double f = function(x, g);
    for (std::size_t i = 0; i < x.size(); ++i) g[i] /= units[i];
    return f;
  };
}

Values times(Values x, const Values& units) {
  for (std::size_t i = 0; i < x.size(); ++i) x[i] *= units[i];
  return x;
}

class Stops : public OnEveryTarget {
 protected:
  std::vector<Values> starts(int on_cpu, std::size_t n = 3) const {
    std::mt19937 random(9);
    std::vector<Values> list(backend == Backend::cpu ? on_cpu : 1);
    for (Values& start : list) start = plus(Values(n, 1.5), 1, random_values(n, random));
    return list;
  }
};

TEST_P(Stops, ARunawayIsNamedWithinAFewHundredEvaluations) {
  const Function pole = [](const Values& x, Values& g) {
    g = plus(Values(x.size()), 6 * std::pow(dot(x, x), -4), x);
    return -std::pow(dot(x, x), -3);
  };
  int kind = 0;
  for (const Function& function :
       {separable([](double x) { return std::pair(-x, -1.0); }),
        separable([](double x) { return std::pair(-x * x, -2 * x); }),
        separable([](double x) { return std::pair(-std::exp(x), -std::exp(x)); }), pole}) {
    ++kind;
    for (const Values& start : starts(20)) {
      for (const Method method : {Method::adaptive, Method::lbfgs}) {
        options.method = method;
        const Outcome outcome = solve(function, start, options);
        EXPECT_STREQ(name(outcome.reason), "unbounded") << kind << ' ' << name(method);
        EXPECT_LE(outcome.evaluations, 400) << kind << ' ' << name(method);
      }
    }
  }
}

TEST_P(Stops, ADeepOrDistantMinimumIsFound) {
  const auto far = [](double x) {
    return std::pair(std::hypot(1, x - 1e12), (x - 1e12) / std::hypot(1, x - 1e12));
  };
  const auto deep = [](double x) { return std::pair(x * x / 2 - 1e15 * x, x - 1e15); };
  const auto well = [](double x) { return std::pair(x * x * (x * x / 4e30 - 1), x * (x * x / 1e30 - 2)); };
  options.gradient_tolerance = 1e-3;
  for (const Values& start : starts(20)) {
    EXPECT_LE(max_distance(solve(separable(far), start, options).x, 1e12), 1e-2);
    EXPECT_LE(max_distance(solve(separable(deep), start, options).x, 1e15), 1);
    const Outcome outcome = solve(separable(well), start, options);
    EXPECT_NE(outcome.reason, Reason::unbounded);
    EXPECT_NEAR(outcome.f, -3e30, 1e18);
  }
}

TEST_P(Stops, AKinkedRunEndsByItselfAndPointsToL1) {
  const Function lasso = [](const Values& x, Values& g) {
    double f = quadratic()(x, g);
    for (std::size_t i = 0; i < x.size(); ++i) f += 6.5 * std::abs(x[i]), g[i] += std::copysign(6.5, x[i]);
    return f;
  };
  options.l1 = 6.5;
  const double minimum = solve(quadratic(), Values(12), options).f;
  options.l1 = 0.0;
  for (const Values& start : starts(20, 12)) {
    const Outcome outcome = solve(lasso, start, options);
    EXPECT_STREQ(name(outcome.reason), "f_settled");
    EXPECT_THAT(std::string(outcome.message), testing::AllOf(HasSubstr("kink"), HasSubstr("l1")));
    EXPECT_LT(outcome.evaluations, 8000);
    EXPECT_NEAR(outcome.f, minimum, 0.01 * minimum);
  }
}

TEST_P(Stops, FToleranceIsScipysAndIsNotConvergence) {
  options.f_tolerance = 1e-4;
  Values f;
  options.callback = [&](const Progress& p) { return f.push_back(p.f), Next::proceed; };
  const Outcome outcome = solve(quadratic(1, 50), Values(100), options);
  EXPECT_EQ(outcome.reason, Reason::f_tolerance);
  EXPECT_FALSE(outcome.converged());
  // It passes over an iteration whose line promises a further fall.
  int times_met = 0;
  for (std::size_t k = 1; k < f.size(); ++k) times_met += f[k - 1] - f[k] <= 1e-4 * f[k - 1] ? 1 : 0;
  EXPECT_LE(times_met, 2);
  EXPECT_LE(f[f.size() - 2] - f.back(), 1e-4 * f.back());
}

TEST_P(Stops, FToleranceIgnoresAStepThatWasCutShort) {
  options.f_tolerance = 2.2e-9;
  options.max_iterations = 30;
  for (const Values& start : starts(10)) {
    for (const Method method : all_methods) {
      SCOPED_TRACE(name(method));
      Options each = options;
      each.method = method;
      const auto expect_no_false_success = [&](const Function& function, const Values& x0, double least) {
        const Outcome outcome = solve(function, x0, each);
        EXPECT_TRUE(outcome.reason != Reason::f_tolerance || outcome.f < least + 1e-6 * (1 + least))
            << outcome.f;
      };
      expect_no_false_success(quadratic(), plus(start, 5e12, start), 0);  // by the cap on expansions
      expect_no_false_success(quadratic(), plus(start, 1e20, start), 0);  // by rounding
      each.first_step = 1e-16;
      expect_no_false_success(quadratic(), start, 0);
      each.first_step = 1;
      each.max_step = 1e-10;
      expect_no_false_success(quadratic(1, 50), start, 50);
    }
    EXPECT_LE(max_distance(solve(quadratic(), plus(start, 5e12, start), options).x, 1), 1e-3);
  }
}

// The first step moves only the steep variable, which a bound or the edge of the domain stops at once.
TEST_P(Stops, FToleranceIgnoresAStepIntoAWall) {
  const Function steep = [](const Values& x, Values& g) {
    g = {1e14, 2 * (x[1] - 3)};
    return x[0] < 0 ? NAN : 1e14 * x[0] + (x[1] - 3) * (x[1] - 3);
  };
  options.f_tolerance = 2.2e-9;
  options.max_evaluations = 200;
  for (const Values& start : starts(10, 2)) {
    const Values x0{1e-25 * start[0], start[1]};
    options.lower = -HUGE_VAL;
    EXPECT_NE(solve(steep, x0, options).reason, Reason::f_tolerance);
    options.lower = 0.0;
    EXPECT_LE(solve(steep, x0, options).f, 1e-8);
  }
}

TEST_P(Stops, FToleranceStillEndsASteepOrNoisySolve) {
  options.f_tolerance = 2.2e-9;
  options.gradient_tolerance = 0;
  unsigned seed = 0;
  for (const Values& start : starts(10, 8)) {
    for (const double scale : {1.0, 1e12}) {
      const Outcome outcome = solve(with_noise(quadratic(scale, 1), 1e-12, 1e-7, ++seed), start, options);
      EXPECT_STREQ(name(outcome.reason), "f_tolerance") << scale;
      EXPECT_NEAR(outcome.f, 1, 1e-7);
      EXPECT_LE(outcome.iterations, 80);
    }
  }
}

TEST_P(Stops, VariablesInVeryDifferentUnitsReachTheMinimum) {
  options.max_evaluations = 400;
  for (const Values& start : starts(10)) {
    for (const Values& units : {Values{1e-9, 1, 1}, Values{1, 1e-4, 1e-9}, Values{1e-11, 1e-11, 1}}) {
      const Array lower(backend, times(Values(3, -3), units));
      const Array upper(backend, times(Values(3, 3), units));
      for (const double f_tolerance : {0.0, 2.2e-9}) {
        Options each = options;
        each.f_tolerance = f_tolerance;
        EXPECT_LE(solve(in_units(rosenbrock, units), times(start, units), each).f, 1e-7) << units[0];
        each.lower = lower.view();
        each.upper = upper.view();
        EXPECT_LE(solve(in_units(rosenbrock, units), times(start, units), each).f, 1e-7) << units[0];
      }
    }
  }
}

TEST_P(Stops, FToleranceWaitsForALargeVariableWithAGentleSlope) {
  const Values units{1e4, 1e-4};
  const Array lower(backend, times(Values(2, -2), units));
  const Array upper(backend, times(Values(2, 2), units));
  options.f_tolerance = 2.2e-9;
  options.gradient_tolerance = 1e-9;
  for (const Values& start : starts(20, 2)) {
    for (const Values& x0 : {start, plus(start, -1.5, Values(2, 1))}) {
      EXPECT_LE(solve(in_units(rosenbrock, units), times(x0, units), options).f, 1e-7);
      Options bounded = options;
      bounded.lower = lower.view();
      bounded.upper = upper.view();
      EXPECT_LE(solve(in_units(rosenbrock, units), times(x0, units), bounded).f, 1e-7);
    }
  }
}

TEST_P(Stops, ARunResumesInTheMiddleOfRelearningItsUnits) {
  const Values units{1e-9, 1};
  const Function function = in_units(rosenbrock, units);
  const Values start = times(rosenbrock_start(), units);
  const Folder folder;
  options.f_tolerance = 2.2e-9;
  const Outcome whole = solve(function, start, options);
  for (std::int64_t evaluations = 10; evaluations < whole.evaluations; evaluations += 9) {
    Options part = options;
    part.max_evaluations = evaluations;
    solve_and_save(function, start, part, folder / "state");
    expect_same_run(resume(function, 2, options, folder / "state"), whole);
  }
}

TEST_P(Stops, ALadderMeetsFToleranceOnlyOnItsTopRung) {
  const Folder folder;
  options.evaluation_precisions = {Precision::fp32, Precision::fp64};
  options.max_iterations = 8;
  solve_and_save(quadratic(1, 1e4), Values(100), options, folder / "state");
  options.max_iterations = 100;
  options.f_tolerance = 1e-2;
  const Outcome outcome = resume(quadratic(1, 1e4), 100, options, folder / "state");
  EXPECT_EQ(outcome.reason, Reason::f_tolerance);
  EXPECT_EQ(outcome.precision, Precision::fp64);
}

TEST_P(Stops, AnUnmovedStartSaysSo) {
  EXPECT_THAT(std::string(solve(quadratic(1e-9), Values(9), options).message),
              testing::AllOf(HasSubstr("did not move"), HasSubstr("relative_gradient_tolerance")));
  EXPECT_THAT(std::string(solve(quadratic(), Values(9), options).message),
              testing::Not(HasSubstr("did not move")));
}

RUN_ON_EVERY_TARGET(Stops);

}  // namespace
}  // namespace rig
