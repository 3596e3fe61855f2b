#include "tests/support/fields.hpp"
#include "tests/support/quadratics.hpp"

namespace rig {
namespace {

constexpr std::size_t n = 6;

// f = ½·Σ (1 + i)²·xᵢ² + ½·(Σ xᵢ)².
Values hessian_times(const Values& v) {
  Values product(n, std::accumulate(v.begin(), v.end(), 0.0));
  for (std::size_t i = 0; i < n; ++i) product[i] += static_cast<double>((1 + i) * (1 + i)) * v[i];
  return product;
}

double quadratic(const Values& x, Values& g) {
  g = hessian_times(x);
  return dot(x, g) / 2;
}

// After pairs along n conjugate steps, H is the inverse Hessian, whatever H₀ is.
std::vector<Values> conjugate_steps() {
  std::vector<Values> steps;
  for (std::size_t i = 0; i < n; ++i) {
    Values s(n);
    s[i] = 1;
    for (const Values& earlier : steps) {
      const Values y = hessian_times(earlier);
      s = plus(s, -dot(s, y) / dot(earlier, y), earlier);
    }
    steps.push_back(s);
  }
  return steps;
}

class GivenPairs : public OnEveryTarget {
 protected:
  bool add(Solver& solver, const Values& s, const Values& y, Precision working = Precision::fp64) const {
    return solver.add_pair(Array(backend, s, working).view(), Array(backend, y, working).view());
  }

  /// How far from the minimum one iteration from 1 ends.
  double after_one_iteration(Options same, Precision working = Precision::fp64,
                             Start kind = Start::warm) const {
    same.max_iterations = 1;
    Solver solver(n, working, same);
    for (const Values& s : conjugate_steps()) EXPECT_TRUE(add(solver, s, hessian_times(s), working));
    const Array x(backend, Values(n, 1), working);
    solver.start(x.view(), kind);
    run(solver, quadratic);
    return max_distance(x.values());
  }
};

TEST_P(GivenPairs, ConjugateOnesGiveNewtonsStepInEveryPrecision) {
  for (const Precisions& p : all_precisions(GetParam())) {
    const auto narrowest = static_cast<std::size_t>(std::max(p.evaluation, p.history));
    const double tolerances[] = {1e-12, 1e-4, 1e-2, 1e-1};
    EXPECT_LT(after_one_iteration(p.on(GetParam()), p.working), tolerances[narrowest]) << p;
  }
  EXPECT_GT(after_one_iteration(options, Precision::fp64, Start::cold), 0.3);
}

TEST_P(GivenPairs, TheyUpdateEveryInitialMatrix) {
  std::vector<Options> kinds(4, options);
  kinds[0].scaling = Scaling::scalar;
  kinds[1].diagonal_preconditioner = 3.0;
  kinds[2].preconditioner = on_host(backend, smoothing);
  kinds[3].grids = {{{n}}};
  for (const Options& kind : kinds) EXPECT_LT(after_one_iteration(kind), 1e-5);
}

TEST_P(GivenPairs, BoundsDoNotMaskThem) {
  options.lower = -1.0;
  options.upper = 2.0;
  EXPECT_LT(after_one_iteration(options), 1e-12);
}

TEST_P(GivenPairs, UnfitOnesAreSkippedAndBadOnesRefused) {
  Solver solver(n, Precision::fp64, options);
  const Values ones(n, 1);
  EXPECT_FALSE(add(solver, ones, Values(n, -1)));
  EXPECT_FALSE(add(solver, Values(n), ones));
  EXPECT_THAT([&] { add(solver, Values(n, NAN), ones); },
              Fails(ErrorCode::invalid_argument, "s is not finite"));
  EXPECT_THAT([&] { add(solver, ones, Values(n, HUGE_VAL)); },
              Fails(ErrorCode::invalid_argument, "y is not finite"));
  EXPECT_THAT([&] { add(solver, ones, Values(n + 1)); }, Fails(ErrorCode::invalid_argument, "y "));

  const Array x(backend, ones);
  solver.start(x.view(), Start::warm);
  EXPECT_THAT([&] { add(solver, ones, ones); }, Fails(ErrorCode::out_of_order, "finish()"));
  run(solver, quadratic);
  EXPECT_EQ(x.values(), solve(quadratic, ones, options).x);
  EXPECT_TRUE(add(solver, ones, hessian_times(ones)));
  EXPECT_THAT([&] { solver.finish(); }, Fails(ErrorCode::out_of_order, "needs start()"));
}

RUN_ON_EVERY_TARGET(GivenPairs);

}  // namespace
}  // namespace rig
