#include <map>

#include "tests/support/functions.hpp"

namespace rig {
namespace {

using Methods = OnEveryTarget;

double papers_quadratic(const Values& x, Values& g) {
  for (std::size_t i = 0; i < x.size(); ++i) g[i] = static_cast<double>(i + 1) * x[i];
  return dot(x, g) / 2;
}

std::vector<Progress> trajectory(const Function& function, const Values& x0, Options options) {
  std::vector<Progress> steps;
  options.callback = [&](const Progress& progress) { return steps.push_back(progress), Next::proceed; };
  solve(function, x0, options);
  return steps;
}

TEST_P(Methods, PaperReproducesThePapersTable) {
  options.method = Method::paper;
  options.max_iterations = 100;
  options.gradient_tolerance = 0;
  const auto steps = trajectory(papers_quadratic, Values(10000, 1), options);
  ASSERT_EQ(steps.size(), 100U);
  const std::map<std::size_t, double> expected{{1, 2.442885662e7}, {2, 926018.4738},  {5, 105736.1588},
                                               {10, 9620.085990},  {20, 636.5308514}, {50, 20.428878}};
  for (const auto& [iteration, f] : expected) EXPECT_NEAR(steps[iteration - 1].f, f, 2e-8 * f);
  EXPECT_NEAR(steps.back().f, 1.3373, 1e-4);
  EXPECT_EQ(steps.back().evaluations, 101);
}

TEST_P(Methods, TheOthersReproduceThePapersTable) {
  options.max_iterations = 100;
  for (const auto& [method, evaluations, f] :
       {std::tuple{Method::paper_ms, 101, 1.34}, {Method::lbfgs, 106, 1.24}, {Method::lbfgs_ms, 106, 1.24}}) {
    options.method = method;
    const Outcome outcome = solve(papers_quadratic, Values(10000, 1), options);
    EXPECT_EQ(outcome.evaluations, evaluations) << name(method);
    EXPECT_NEAR(outcome.f, f, 0.005) << name(method);
  }
}

TEST_P(Methods, AllSolveRosenbrock) {
  std::map<Method, double> tenth_f;
  for (const Method method : all_methods) {
    options.method = method;
    const Outcome outcome = solve(rosenbrock, rosenbrock_start(), options);
    expect_solved(outcome);
    EXPECT_LT(outcome.evaluations, 70) << name(method);
    tenth_f[method] = trajectory(rosenbrock, rosenbrock_start(), options).at(9).f;
  }
  EXPECT_NE(tenth_f[Method::paper], tenth_f[Method::paper_ms]);
  EXPECT_NE(tenth_f[Method::lbfgs], tenth_f[Method::lbfgs_ms]);
}

TEST_P(Methods, LbfgsStepsMeetTheStrongWolfeConditions) {
  options.method = Method::lbfgs;
  Values x = rosenbrock_start(10);
  options.callback = [&](const Progress& progress) {
    const Values next = read(backend, progress.x, x.size(), Precision::fp64);
    const Values s = plus(next, -1, x);
    Values g(x.size());
    Values h(x.size());
    const double f = rosenbrock(x, g);
    EXPECT_EQ(rosenbrock(next, h), progress.f);
    EXPECT_LE(progress.f, f + 1e-4 * dot(g, s));
    EXPECT_LE(std::abs(dot(h, s)), -0.9 * dot(g, s));
    EXPECT_NEAR(progress.step, std::sqrt(dot(s, s)), 1e-12 * progress.step);
    x = next;
    return Next::proceed;
  };
  EXPECT_TRUE(solve(rosenbrock, rosenbrock_start(10), options).converged());
}

TEST_P(Methods, NoiseStopsLbfgsButNotTheRegularizedMethods) {
  const Function noisy = with_noise(quadratic(), 1e-2, 0);
  expect_solved(solve(noisy, Values(200), options));
  options.method = Method::lbfgs;
  EXPECT_EQ(solve(noisy, Values(200), options).reason, Reason::noise_floor);
  options.method = Method::paper;
  options.absolute_noise = 1e-2;
  expect_solved(solve(noisy, Values(200), options));
}

TEST_P(Methods, AdaptiveLearnsTheNoiseLevel) {
  const Progress last = trajectory(with_noise(quadratic(), 1e-2, 0), Values(200), options).back();
  EXPECT_GT(last.mu, 0);
  EXPECT_GT(last.noise, 2e-3);
  EXPECT_LT(last.noise, 1e-1);
}

// f's minimizer lies a little off g's zero, as when constants are rounded.
TEST_P(Methods, AdaptiveFollowsTheGradientPastABiasInF) {
  const Function biased = [](const Values& x, Values& g) {
    double f = 1;
    for (std::size_t i = 0; i < x.size(); ++i) {
      const auto weight = static_cast<double>(i + 1);
      f += weight * std::cosh(x[i] - 1e-2);
      g[i] = weight * std::sinh(x[i]);
    }
    return f;
  };
  for (const std::size_t n : {3, 5, 10, 20}) {
    const Outcome outcome = solve(biased, Values(n, 1), options);
    EXPECT_TRUE(outcome.converged()) << n;
    EXPECT_LE(outcome.evaluations, 50) << n;
  }
}

TEST_P(Methods, AdaptiveDoesNotTakeRipplesForNoise) {
  const Function ripples = [](const Values& x, Values& g) {
    double f = 0;
    for (std::size_t i = 0; i + 1 < x.size(); ++i) {
      const double angle = x[i] * x[i] - x[i + 1] / 2;
      f += std::cos(angle);
      g[i] -= 2 * x[i] * std::sin(angle);
      g[i + 1] = std::sin(angle) / 2;
    }
    return f;
  };
  std::mt19937 random(5);
  for (int start = 0; start < (backend == Backend::cpu ? 600 : 12); ++start) {
    options.scaling = start % 2 == 0 ? Scaling::scalar : Scaling::diagonal;
    const std::size_t n = std::array{10, 50, 100}[start % 3];
    EXPECT_TRUE(solve(ripples, plus(Values(n, 1), 1, random_values(n, random, 1e-15)), options).converged())
        << start;
  }
}

TEST_P(Methods, AdaptiveWithdrawsTheNoiseLevelWhenTheNoiseGoes) {
  options.gradient_tolerance = 1e-8;
  for (unsigned seed = 0; seed < (backend == Backend::cpu ? 20 : 1); ++seed) {
    double highest = 0;
    double last = 0;
    options.callback = [&](const Progress& p) {
      return highest = std::max(highest, last = p.noise), Next::proceed;
    };
    const Function fading = [&](const Values& x, Values& g) {
      return with_noise(quadratic(), highest > 1e-3 ? 0 : 1e-2, 0, seed)(x, g);
    };
    EXPECT_TRUE(solve(fading, Values(200), options).converged());
    EXPECT_GT(highest, 1e-3);
    EXPECT_LT(last, 1e-9);
  }
}

TEST_P(Methods, AdaptiveIgnoresTheScaleOfF) {
  const Function noisy = with_noise(rosenbrock, 1e-3, 0);
  const Outcome plain = solve(noisy, rosenbrock_start(), options);
  for (const double scale : {0x1p-40, 0x1p40}) {
    const Function scaled = [&](const Values& x, Values& g) {
      const double f = noisy(x, g);
      g = plus(Values(2), scale, g);
      return scale * f;
    };
    options.gradient_tolerance = 1e-5 * scale;
    EXPECT_EQ(solve(scaled, rosenbrock_start(), options).x, plain.x);
  }
}

TEST_P(Methods, TheBestPointIsReturnedWhenTheLastIsWorse) {
  options.method = Method::paper;
  options.relative_noise = 0.5;  // lets f rise
  int worse_ends = 0;
  for (options.max_iterations = 1; options.max_iterations < 25; ++options.max_iterations) {
    const Progress last = trajectory(rosenbrock, rosenbrock_start(), options).back();
    const Outcome outcome = solve(rosenbrock, rosenbrock_start(), options);
    expect_consistent(outcome, rosenbrock);
    EXPECT_TRUE(outcome.f <= last.f || outcome.gradient_norm <= 1.5 * last.gradient_norm);
    worse_ends += outcome.f < last.f ? 1 : 0;
  }
  EXPECT_GT(worse_ends, 0);
}

TEST_P(Methods, EachLimitHasItsReason) {
  const auto solve_with = [&](const std::function<void(Options&)>& change) {
    Options changed = options;
    change(changed);
    return solve(quadratic(), Values(300), changed);
  };
  const Outcome none = solve_with([](Options& o) { o.max_iterations = 0; });
  EXPECT_EQ(none.reason, Reason::max_iterations);
  EXPECT_EQ(none.evaluations, 1);
  EXPECT_EQ(solve_with([](Options& o) { o.max_evaluations = 4; }).reason, Reason::max_evaluations);
  EXPECT_EQ(solve_with([](Options& o) { o.max_seconds = 0; }).reason, Reason::time_limit);

  const Outcome relative = solve_with([](Options& o) { o.relative_gradient_tolerance = 0.01; });
  EXPECT_TRUE(relative.converged());
  EXPECT_THAT(relative.gradient_norm, testing::AllOf(testing::Gt(0.1), testing::Le(1)));

  const Outcome stopped = solve_with([](Options& o) {
    o.callback = [](const Progress& p) { return p.iteration == 3 ? Next::stop : Next::proceed; };
  });
  EXPECT_EQ(stopped.reason, Reason::cancelled);
  EXPECT_EQ(stopped.iterations, 3);
}

TEST_P(Methods, FirstStepSetsTheFirstTrialsLength) {
  options.first_step = 0.25;
  options.max_evaluations = 2;
  Values trial;
  const Function recording = [&](const Values& x, Values& g) { return quadratic()(trial = x, g); };
  solve(recording, Values(300), options);
  EXPECT_DOUBLE_EQ(max_distance(trial), 0.25);
  options.method = Method::paper;
  solve(recording, Values(300), options);
  EXPECT_NEAR(std::sqrt(dot(trial, trial)), 0.25, 1e-14);
}

RUN_ON_EVERY_TARGET(Methods);

}  // namespace
}  // namespace rig
