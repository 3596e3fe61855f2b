// Solves with a grid or points, as users run them.
#include "tests/support/checkpoints.hpp"
#include "tests/support/fields.hpp"

namespace rig {
namespace {

class Grids : public OnEveryTarget {
 protected:
  Grids() { options = on_square(options, side); }

  Outcome without_grid() const {
    Options plain = options;
    plain.grids.clear();
    plain.points.reset();
    return solve(function, zeros, plain);
  }
  // The emulator is slow, and the counts do not depend on the backend.
  int starts(int on_cpu) const { return backend == Backend::cpu ? on_cpu : 1; }

  std::size_t side = backend == Backend::cpu ? 40 : 12;
  Values zeros = Values(side * side);
  Function function = combustion(side);
  std::mt19937 random{11};
};

TEST_P(Grids, EvaluationsHardlyGrowWithTheSide) {
  for (const std::size_t size : {16, 31, 50, 64, 97, 200}) {
    if (backend != Backend::cpu && size > 16) break;
    for (int start = 0; start < starts(4); ++start) {
      const Outcome outcome =
          solve(combustion(size, 6 - start), Values(size * size), on_square(options, size));
      EXPECT_TRUE(outcome.converged() && !outcome.constraint_detected) << size;
      EXPECT_LE(outcome.evaluations, 60) << size;
    }
  }
}

// Its smooth directions are the stiff ones, so the coarse levels can only harm.
TEST_P(Grids, AnInverseProblemCostsLittleMoreThanWithoutAGrid) {
  if (backend != Backend::cpu) GTEST_SKIP();
  const auto blurred = [&](Values u) {
    Values pull = zeros;
    for (int sweep = 0; sweep < 12; ++sweep) {
      combustion(side, 0)(u, pull);
      u = plus(u, -0.125, pull);
    }
    return u;
  };
  double excess = 0;
  for (const std::size_t size : {16, 24, 32, 40, 48}) {
    side = size;
    zeros = Values(side * side);
    options = on_square(options, side);
    function = [&, data = blurred(plus(random_values(zeros.size(), random), 1, Values(zeros.size(), 0.2)))](
                   const Values& u, Values& g) {
      const Values error = plus(blurred(u), -1, data);
      g = plus(blurred(error), 0.01, u);
      return (dot(error, error) + 0.01 * dot(u, u)) / 2;
    };
    excess += static_cast<double>(solve(function, zeros, options).evaluations) /
              static_cast<double>(without_grid().evaluations) / 5;
  }
  EXPECT_LE(excess, 1.15);
}

TEST_P(Grids, EntriesWithoutAGradientNeverMove) {
  const auto is_fixed = [&](std::size_t i) { return i % side == side / 2 && i < side * side * 3 / 4; };
  Values x0 = zeros;
  for (std::size_t i = 0; i < x0.size(); ++i) x0[i] = is_fixed(i) ? 0.125 : 0;
  options.callback = [&](const Progress& progress) {
    const Values x = read(backend, progress.x, x0.size(), Precision::fp64);
    for (std::size_t i = 0; i < x.size(); ++i) EXPECT_TRUE(!is_fixed(i) || x[i] == 0.125);
    return Next::proceed;
  };
  const Outcome outcome = solve(with_mask(function, is_fixed), x0, options);
  EXPECT_TRUE(outcome.converged() && !outcome.constraint_detected);
  EXPECT_LE(outcome.evaluations, 60);
}

TEST_P(Grids, AWarmStartFindsANewMask) {
  const Array x(backend, zeros);
  Solver solver(x.view().size, Precision::fp64, options);
  solver.start(x.view());
  run(solver, function);
  const Values before = x.values();
  solver.start(x.view(), Start::warm);
  EXPECT_TRUE(
      run(solver, with_mask(combustion(side, 3), [](std::size_t i) { return i % 7 == 0; })).converged());
  for (std::size_t i = 0; i < before.size(); ++i) EXPECT_EQ(x.values()[i] == before[i], i % 7 == 0) << i;
}

// Its gradient is 0 nearly everywhere at the start, and nothing is fixed.
TEST_P(Grids, APointLoadIsNoMask) {
  const Outcome outcome = solve(
      [&, membrane = combustion(side, 0)](const Values& x, Values& g) {
        const double f = membrane(x, g) - x[side + 2];
        g[side + 2] -= 1;
        return f;
      },
      zeros, options);
  EXPECT_TRUE(outcome.converged());
  EXPECT_LE(outcome.evaluations, 45);
}

// The other half of x feels nothing until the first has passed a threshold.
TEST_P(Grids, AVariableThatOnlySeemedFixedGoesOnToItsMinimum) {
  const std::size_t half = zeros.size() / 2;
  const Outcome outcome = solve(
      [&](const Values& x, Values& g) {
        double f = 0;
        for (std::size_t i = 0; i < half; ++i) {
          const double overlap = std::max(x[i] - x[half + i] - 0.5, 0.0);
          f += weight(i) * (x[i] - 1) * (x[i] - 1) + overlap * overlap;
          g[i] = 2 * weight(i) * (x[i] - 1) + 2 * overlap;
          g[half + i] = -2 * overlap;
        }
        return f;
      },
      zeros, options);
  EXPECT_TRUE(outcome.converged());
  EXPECT_LE(outcome.f, 1e-3);
}

TEST_P(Grids, BoundsAnL1TermAndAStepLimitGiveTheSameMinimum) {
  options.upper = 0.3;
  options.l1 = 1.0 / static_cast<double>(zeros.size());
  options.max_step = 0.05;
  Values last = zeros;
  Options watching = options;
  watching.callback = [&](const Progress& progress) {
    const Values x = read(backend, progress.x, last.size(), Precision::fp64);
    EXPECT_LE(max_difference(x, std::exchange(last, x)), 0.05);
    return Next::proceed;
  };
  const Outcome outcome = solve(function, zeros, watching);
  const Outcome plain = without_grid();
  EXPECT_TRUE(outcome.converged() && !outcome.constraint_detected);
  EXPECT_GT(outcome.variables_on_bound, 0);
  EXPECT_LE(max_difference(outcome.x, plain.x), 1e-4);
  EXPECT_LE(outcome.evaluations, backend == Backend::cpu ? plain.evaluations * 0.6 : 60);
}

TEST_P(Grids, SlowSolvesConvergeInEveryPrecisionAndMethod) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    options = on_square(precisions.on(GetParam()), side);
    if (precisions.evaluation != precisions.working)
      options.evaluation_precisions.push_back(precisions.working);
    options.relative_gradient_tolerance = 1e-3;
    const Outcome outcome = solve(function, zeros, options, precisions.working);
    EXPECT_TRUE(outcome.converged() && !outcome.constraint_detected) << precisions;
    EXPECT_LE(outcome.evaluations, 75) << precisions;
  }
  options = on_square(GetParam().options(), side);
  options.relative_gradient_tolerance = 1e-4;  // below that, rounding in f ends a Wolfe search
  for (const Method method : all_methods) {
    options.method = method;
    const Outcome outcome = solve(combustion(side, -5), zeros, options);
    EXPECT_TRUE(outcome.converged()) << name(method);
    EXPECT_LE(outcome.evaluations, 100) << name(method);
  }
}

TEST_P(Grids, TheGainHoldsWithNoiseInF) {
  options.relative_gradient_tolerance = 1e-2;
  for (int seed = 0; seed < starts(20); ++seed) {
    const Outcome outcome = solve(with_noise(function, 1e-3, 0, static_cast<unsigned>(seed)), zeros, options);
    EXPECT_TRUE(outcome.converged() && !outcome.constraint_detected) << seed;
    EXPECT_LE(outcome.evaluations, 80) << seed;
  }
}

TEST_P(Grids, SeveralGridsAndLooseVariablesShareX) {
  const auto size = static_cast<std::int64_t>(side);
  options.grids = {{{size, size}, {}, {}, size * size + 3}, {{1, size, size}, {1, 2}, {}, 0}};
  const Outcome outcome = solve(
      [&](const Values& x, Values& g) {
        double f = 0;
        for (const std::ptrdiff_t first : {std::ptrdiff_t{0}, size * size + 3}) {
          Values part = zeros;
          f += function(Values(x.begin() + first, x.begin() + first + size * size), part);
          std::copy(part.begin(), part.end(), g.begin() + first);
        }
        for (std::size_t i = zeros.size(); i < zeros.size() + 3; ++i) {
          g[i] = x[i] - 0.01;
          f += g[i] * g[i] / 2;
        }
        return f;
      },
      Values(2 * zeros.size() + 3), options);
  EXPECT_TRUE(outcome.converged());
  EXPECT_LE(outcome.evaluations, 60);
}

// The square's nodes as a cloud, which is tilted in space, or far from 0, or holds each place twice.
TEST_P(Grids, PointsGainOnFlatAndRepeatedClouds) {
  const std::int64_t bound = backend == Backend::cpu ? without_grid().evaluations * 0.45 : 60;
  options.grids.clear();
  using Placing = std::function<Values(double, double)>;
  for (const Placing& place : std::vector<Placing>{
           [](double u, double v) { return Values{1e9 + u, v}; },
           [](double u, double v) { return Values{u * 1e-200, 0, v * 1e-200}; },
           [](double u, double v) { return Values{0.6 * u + 0.48 * v, 0.8 * u - 0.36 * v, 0.8 * v}; },
           [](double u, double v) { return Values{std::floor(u / 2) * 2, v}; }}) {
    options.points = Points{{}, static_cast<int>(place(0, 0).size())};
    for (std::size_t i = 0; i < zeros.size(); ++i) {
      const std::size_t row = i / side;
      for (const double c : place(static_cast<double>(row), static_cast<double>(i % side)))
        options.points->coordinates.push_back(c);
    }
    const Outcome outcome = solve(function, zeros, options);
    EXPECT_TRUE(outcome.converged() && !outcome.constraint_detected);
    EXPECT_LE(outcome.evaluations, bound) << testing::PrintToString(place(1, 1));
  }
  options.points = Points{Values(zeros.size(), 2), 1};  // all in one place
  EXPECT_TRUE(solve(function, zeros, options).converged());
}

TEST_P(Grids, ARunCanBeCutAfterAnyEvaluation) {
  const Folder folder;
  const Function masked = with_mask(with_noise(combustion(6), 1e-3, 0), [](std::size_t i) { return i == 8; });
  options = on_square(options, 6);
  options.max_evaluations = 22;
  for (const bool has_points : {false, true}) {
    if (has_points) {
      options.grids.clear();
      options.points = Points{random_values(72, random), 2};
    }
    const Outcome whole = solve(masked, Values(36), options);
    for (int cut = 1; cut < 22; cut += backend == Backend::cpu ? 1 : 6) {
      SCOPED_TRACE(cut);
      Options first_part = options;
      first_part.max_evaluations = cut;
      solve_and_save(masked, Values(36), first_part, folder / "state");
      expect_same_run(resume(masked, 36, options, folder / "state"), whole);
    }
  }
  options.points->coordinates[0] += 1e-3;
  EXPECT_THAT([&] { resume(masked, 36, options, folder / "state"); },
              Fails(ErrorCode::checkpoint, "other grids, points or cells"));
  options.points.reset();
  EXPECT_THAT([&] { resume(masked, 36, options, folder / "state"); },
              Fails(ErrorCode::checkpoint, "with a grid"));
}

TEST_P(Grids, WhatDoesNotFitIsRefusedWithTheCause) {
  const auto expect_refusal = [&](const char* cause, const std::function<void(Options&)>& change) {
    Options wrong = GetParam().options();
    change(wrong);
    EXPECT_THAT([&] { Solver(12, Precision::fp64, wrong); }, Fails(ErrorCode::invalid_argument, cause));
  };
  const std::vector<std::pair<const char*, std::vector<Grid>>> grids{
      {"(4, 4) does not fit x", {{{4, 4}}}},
      {"does not fit x", {{{INT64_MAX, INT64_MAX, 12}}}},
      {"have 9 values, but n is 12", {{{3, 3}}}},
      {"repeats axis 1", {{{3, 4}, {1, 1}}}},
      {"names axis 2", {{{3, 4}, {}, {2}}}},
      {"not among its spatial axes", {{{3, 4}, {0}, {1}}}},
      {"5 spatial axes", {{{1, 1, 2, 2, 3}}}},
      {"a size of at least 1", {{{-3, -4}}}},
      {"variable 4 is in two grids", {{{6}}, {{6}, {}, {}, 4}}}};
  for (const auto& each : grids) expect_refusal(each.first, [&](Options& o) { o.grids = each.second; });
  expect_refusal("5 points do not fit x", [](Options& o) { o.points = Points{Values(5), 1}; });
  expect_refusal("4 dimensions", [](Options& o) { o.points = Points{Values(12), 4}; });
  expect_refusal("point 1 is inf", [](Options& o) { o.points = Points{{0, 0, 1, HUGE_VAL}, 2}; });
  expect_refusal("preconditioner is given", [](Options& o) {
    o.grids = {{{12}}};
    o.diagonal_preconditioner = 2.0;
  });
  expect_refusal("scaling is scalar", [](Options& o) {
    o.points = Points{Values(12), 1};
    o.scaling = Scaling::scalar;
  });
}

TEST_P(Grids, TheLevelsTakeUnder24BytesAVariableIn2D) {
  constexpr std::int64_t n = 1 << 22;
  EXPECT_LE(workspace_bytes(n, Precision::fp64, on_square(options, 1 << 11)),
            workspace_bytes(n, Precision::fp64, GetParam().options()) + 18 * n);
}

TEST_P(Grids, AnyThreadCountGivesTheSameBits) {
  if (backend != Backend::cpu) GTEST_SKIP();
  options = on_square(options, 300);
  options.max_iterations = 8;
  options.threads = 1;
  const Outcome alone = solve(combustion(300), Values(90000), options);
  options.threads = 3;
  expect_same_run(solve(combustion(300), Values(90000), options), alone);
}

RUN_ON_EVERY_TARGET(Grids);

}  // namespace
}  // namespace rig
