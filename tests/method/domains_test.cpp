// Objectives that fail outside their domain: with a huge value, with an infinity, or by throwing.
#include "tests/support/fields.hpp"

namespace rig {
namespace {

class Domains : public OnEveryTarget {
 protected:
  int starts = backend == Backend::cpu ? 12 : 1;
  std::mt19937 random{4};
};

// `function` inside a ball. Outside it f is wall(x), and g is 0 or whatever it last was.
Function walled(const Function& function, double radius, const std::function<double(const Values&)>& wall,
                bool is_stale) {
  return [=, last = Values()](const Values& x, Values& g) mutable {
    if (dot(x, x) > radius * radius) {
      g = is_stale ? last : Values(x.size());
      return wall(x);
    }
    const double f = function(x, g);
    last = g;
    return f;
  };
}

// offset + Σ wᵢ(z²/2 + z⁴), with z = (x − goal)/radius.
Function bowl(const Values& goal, double radius, double offset) {
  return [=](const Values& x, Values& g) {
    double f = offset;
    for (std::size_t i = 0; i < x.size(); ++i) {
      const double z = (x[i] - goal[i]) / radius;
      f += weight(9 * i) * (z * z / 2 + z * z * z * z);
      g[i] = weight(9 * i) * (z + 4 * z * z * z) / radius;
    }
    return f;
  };
}

// Springs that cannot be turned inside out. The first end is held and the last is pulled.
Function chain(double spacing, bool throws) {
  return [=](const Values& x, Values& g) {
    double f = -0.1 * (x.back() - x.front()) / spacing;
    std::fill(g.begin(), g.end(), 0);
    g.back() = -0.1 / spacing;
    for (std::size_t i = 1; i < x.size(); ++i) {
      const double gap = (x[i] - x[i - 1]) / spacing;
      if (gap <= 0 && throws) throw std::domain_error("a spring is inside out");
      if (gap <= 0) return HUGE_VAL;
      f += gap * gap / 2 - 0.4 - std::log(gap);
      g[i] += (gap - 1 / gap) / spacing;
      g[i - 1] -= i > 1 ? (gap - 1 / gap) / spacing : 0;
    }
    return f;
  };
}

TEST_P(Domains, AWallIsNoNoise) {
  using Wall = std::function<double(const Values&)>;
  const std::vector<std::pair<double, Wall>> offsets_and_walls{
      {0, [](const Values&) { return 1e12; }},
      {0, [](const Values&) { return 1e300; }},
      {0, [](const Values& x) { return 1e10 * (1 + 100 * dot(x, x)); }},
      {1e6, [](const Values&) { return 2e6; }},
      {-1e3, [](const Values&) { return 0.0; }}};
  for (const auto& [offset, wall] : offsets_and_walls) {
    for (int start = 0; start < starts; ++start) {
      const double radius = start % 3 == 0 ? 0.05 : 0.002;
      Values goal = random_values(12, random);
      goal = plus(Values(12), 0.9 * radius / std::sqrt(dot(goal, goal)), goal);
      const Outcome outcome = solve(walled(bowl(goal, radius, offset), radius, wall, start % 2 == 1),
                                    plus(Values(12), -0.5, goal), options);
      EXPECT_TRUE(outcome.converged()) << offset << ' ' << start;
      EXPECT_LE(max_difference(outcome.x, goal), 1e-6) << offset << ' ' << start;
      EXPECT_LE(outcome.evaluations, 100);
    }
  }
}

TEST_P(Domains, AMinimumBehindAWallIsNoSuccess) {
  for (const double height : {1e12, 150.0}) {
    for (int start = 0; start < starts; ++start) {
      const Function function =
          walled(bowl({2, 0}, 1, 100), 1, [=](const Values&) { return height; }, start % 2 == 1);
      options.max_evaluations = 2000;
      const Outcome outcome = solve(function, {0.3 + 0.01 * start, 0}, options);
      EXPECT_FALSE(outcome.converged()) << height << ' ' << start;
      EXPECT_NEAR(outcome.x[0], 1, 1e-6);
      EXPECT_TRUE(height < 1e3 || outcome.reason == Reason::nonfinite_trials) << name(outcome.reason);
    }
  }
}

TEST_P(Domains, AClippedGradientDoesNotCarryFAway) {
  options.max_iterations = 150;
  for (int start = 0; start < starts; ++start) {
    const Function clipped = [](const Values& x, Values& g) {
      const double f = quadratic(10)(x, g);
      g = plus(Values(x.size()), 1 / std::max(std::sqrt(dot(g, g)), 1.0), g);
      return f;
    };
    double highest = 0;
    options.callback = [&](const Progress& p) { return highest = std::max(highest, p.f), Next::proceed; };
    const Outcome outcome = solve(clipped, random_values(20, random, start % 2 == 0 ? 1 : 0.1), options);
    EXPECT_LE(highest, 11 * outcome.first_f) << start;
    EXPECT_LE(outcome.f, 1e-2 * outcome.first_f) << start;
  }
}

TEST_P(Domains, TheSearchForFixedEntriesTurnsNothingInsideOut) {
  const std::size_t n = backend == Backend::cpu ? 200 : 30;
  options.grids = {{{static_cast<std::int64_t>(n)}}};
  const auto expect_gain = [&](double origin, double spacing, Precision working) {
    Values x0(n);
    for (std::size_t i = 0; i < n; ++i) x0[i] = origin + spacing * static_cast<double>(i);
    options.gradient_tolerance = 1e-3 / spacing;
    const Outcome outcome = solve(chain(spacing, false), x0, options, working);
    EXPECT_TRUE(outcome.converged()) << origin << ' ' << spacing;
    EXPECT_LE(outcome.evaluations, 90) << origin << ' ' << spacing;
    EXPECT_EQ(outcome.x[0], origin);
    return x0;
  };
  for (const auto& [origin, working] :
       {std::pair{1e6, Precision::fp64}, {-1e10, Precision::fp64}, {0.0, Precision::fp32}}) {
    const Values x0 = expect_gain(origin, 1, working);
    Options two = options;
    two.max_evaluations = 2;
    EXPECT_NO_THROW(solve(chain(1, true), x0, two, working));
  }
  expect_gain(1, 0x1p-22, Precision::fp64);  // first_step is far too long, so the move is tried shorter
}

TEST_P(Domains, NoCheckChangesTheSignOfAnEntry) {
  const std::size_t side = 12;
  const auto is_edge = [](std::size_t i) { return i % side == 0; };
  for (const Precision working : {Precision::fp64, Precision::fp32}) {
    Values x0(side * side);
    for (std::size_t i = 0; i < x0.size(); ++i) x0[i] = !is_edge(i) ? 1 : i < 5 * side ? 0 : -1e-9;
    options = on_square(options, side);
    options.relative_gradient_tolerance = 1e-4;
    const Function masked = with_mask(combustion(side), is_edge);
    const auto watching = [&](const Values& x, Values& g) {
      for (std::size_t i = 0; i < x.size(); i += side) EXPECT_EQ(x[i] < 0, x0[i] < 0) << i;
      return masked(x, g);
    };
    EXPECT_TRUE(solve(watching, x0, options, working).converged());
  }
}

// The last evaluations are those of the late test for a projected gradient, which FP32 makes due.
TEST_P(Domains, TheLastCheckKeepsTinyEntriesPositive) {
  options.gradient_tolerance = 1e-3;
  int checks = 0;
  for (int start = 0; start < starts; ++start) {
    std::vector<Values> since_step;
    options.callback = [&](const Progress&) { return since_step.clear(), Next::proceed; };
    const Function near_zero = [&](Values x, Values& g) {
      since_step.push_back(x);
      for (double& entry : x) entry += 1 - 1e-4;
      return rounded(quadratic(1, 1e4)(x, g), Precision::fp32);
    };
    const Outcome outcome = solve(near_zero, random_values(100, random), options, Precision::fp32);
    for (const Values& x : since_step) {
      ++checks;
      for (std::size_t i = 0; i < x.size(); ++i) EXPECT_EQ(x[i] > 0, outcome.x[i] > 0);
    }
  }
  EXPECT_TRUE(backend != Backend::cpu || checks > 0);
}

RUN_ON_EVERY_TARGET(Domains);

}  // namespace
}  // namespace rig
