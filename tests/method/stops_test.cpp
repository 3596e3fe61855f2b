// Runs that cannot converge must end by themselves and name the cause; those that can must not be stopped.
#include "tests/support/functions.hpp"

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
  for (std::size_t k = 1; k < f.size(); ++k) EXPECT_EQ(f[k - 1] - f[k] <= 1e-4 * f[k - 1], k + 1 == f.size());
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
