// The learnt diagonal, the user's preconditioner, and the inverse Hessian that a solve leaves.
#include "tests/support/checkpoints.hpp"
#include "tests/support/quadratics.hpp"

namespace rig {
namespace {

using InitialMatrix = OnEveryTarget;

// Bratu's problem on a line.
double bratu(const Values& u, Values& g) {
  const double source = 3 / std::pow(static_cast<double>(u.size() + 1), 2);
  double f = 0;
  for (std::size_t i = 0; i < u.size(); ++i) {
    const double diffusion = 2 * u[i] - (i > 0 ? u[i - 1] : 0) - (i + 1 < u.size() ? u[i + 1] : 0);
    g[i] = diffusion - source * std::exp(u[i]);
    f += u[i] * diffusion / 2 - source * std::exp(u[i]);
  }
  return f;
}

// By elimination, whose pivots are (i + 2)/(i + 1).
Multiply inverse_laplacian(double scale = 1) {
  return [scale](Values q) {
    const auto ratio = [](std::size_t i) { return static_cast<double>(i + 1) / static_cast<double>(i + 2); };
    for (std::size_t i = 1; i < q.size(); ++i) q[i] += ratio(i - 1) * q[i - 1];
    for (std::size_t i = q.size(); i-- > 0;) q[i] = ratio(i) * (q[i] + (i + 1 < q.size() ? q[i + 1] : 0));
    return plus(Values(q.size()), scale, q);
  };
}

Values stiffness(std::size_t n, int seed) {
  std::mt19937 random(seed);
  Values values = random_values(n, random, 4);
  for (double& value : values) value = std::exp(value);
  return values;
}

Function springs(const Values& k) {
  return [k](const Values& x, Values& g) {
    for (std::size_t i = 0; i < x.size(); ++i) g[i] = k[i] * (x[i] - 1);
    return dot(g, plus(x, -1, Values(x.size(), 1))) / 2;
  };
}

TEST_P(InitialMatrix, TheDiagonalIsTheDefaultOfAdaptiveAloneAndPaysOnMixedStiffness) {
  for (int seed = 0; seed < (backend == Backend::cpu ? 20 : 1); ++seed) {
    for (const Method method : {Method::adaptive, Method::lbfgs}) {
      options.method = method;
      const auto evaluations = [&](std::optional<Scaling> scaling) {
        options.scaling = scaling;
        const Outcome outcome = solve(springs(stiffness(100, seed)), Values(100), options);
        EXPECT_TRUE(outcome.converged());
        return outcome.evaluations;
      };
      const std::int64_t scalar = evaluations(Scaling::scalar), diagonal = evaluations(Scaling::diagonal);
      EXPECT_LT(3 * diagonal, scalar);
      if (method == Method::adaptive) {
        EXPECT_LT(3 * evaluations(std::nullopt), scalar);  // it opens with three steps of `scalar`
      } else {
        EXPECT_EQ(evaluations(std::nullopt), scalar);
      }
    }
  }
}

TEST_P(InitialMatrix, TheDiagonalTakesEightBytesAVariable) {
  options.scaling = Scaling::scalar;
  const std::size_t scalar = workspace_bytes(1 << 24, Precision::fp64, options);
  EXPECT_LT(scalar, (options.engine == Engine::cublas ? 209U : 201U) << 24);
  options.scaling = Scaling::diagonal;
  EXPECT_NEAR(static_cast<double>(workspace_bytes(1 << 24, Precision::fp64, options) - scalar), 8 << 24,
              1024);
}

TEST_P(InitialMatrix, AGivenDiagonalWorksAtAnyScale) {
  const Values k = stiffness(77, 1);
  for (const Precisions& precisions : all_precisions(GetParam())) {
    if (size_of(precisions.evaluation) == 2) continue;
    for (const double scale : {1e-30, 1e30}) {
      Values inverse = k;
      for (double& entry : inverse) entry = scale / entry;
      const Array diagonal(backend, inverse, precisions.working, 1);
      options = precisions.on(GetParam());
      options.diagonal_preconditioner = diagonal.view();
      options.gradient_tolerance = 1e-4;
      const Outcome outcome = solve(springs(k), Values(77, -2), options, precisions.working);
      EXPECT_TRUE(outcome.converged()) << precisions;
      EXPECT_LE(outcome.evaluations, 5) << precisions;
    }
  }
}

TEST_P(InitialMatrix, AnOperatorWorksAtAnyScaleAndSizeWithOneCallAnIteration) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    if (precisions.evaluation != precisions.working) continue;
    const bool is_double = precisions.working == Precision::fp64;
    for (const double scale : {is_double ? 1e-200 : 1e-30, 1.0, is_double ? 1e200 : 1e30}) {
      SCOPED_TRACE(testing::Message() << precisions << ", scale " << scale);
      int calls = 0;
      options = precisions.on(GetParam());
      options.gradient_tolerance = 0;
      options.relative_gradient_tolerance = precisions.history == Precision::fp64 ? 1e-5 : 1e-3;
      options.preconditioner =
          on_host(backend, [&](const Values& q) { return ++calls, inverse_laplacian(scale)(q); });
      const Outcome outcome = solve(bratu, Values(precisions.history == Precision::fp64 ? 2047 : 31), options,
                                    precisions.working);
      EXPECT_TRUE(outcome.converged());
      EXPECT_LE(outcome.evaluations, 12);
      EXPECT_EQ(calls, outcome.iterations);
    }
  }
}

TEST_P(InitialMatrix, AnOperatorMayDriftAndFMayBeNoisy) {
  options.gradient_tolerance = 1e-9;
  for (unsigned seed = 0; seed < (backend == Backend::cpu ? 30 : 2); ++seed) {
    double scale = 1;
    options.preconditioner =
        on_host(backend, [&](const Values& q) { return inverse_laplacian(scale *= 1.05)(q); });
    const Outcome outcome = solve(with_noise(bratu, 1e-6, 0, seed), Values(100), options);
    EXPECT_TRUE(outcome.converged());
    EXPECT_LE(outcome.evaluations, 60);
  }
}

TEST_P(InitialMatrix, AFaultyOperatorIsBlamedAndTheBestPointKept) {
  const auto throwing = [](const Values&) -> Values { throw Error(ErrorCode::device, "mine"); };
  const auto with_nan = [](Values q) { return q[3] = NAN, q; };
  const auto negated = [](const Values& q) { return plus(q, -2, q); };
  const auto zero = [](const Values& q) { return Values(q.size()); };
  for (const auto& [fault, cause] :
       std::vector<std::pair<Multiply, std::string>>{{throwing, "mine"},
                                                     {with_nan, "preconditioner's result is not finite"},
                                                     {negated, "preconditioner is not positive definite"},
                                                     {zero, "preconditioner is not positive definite"}}) {
    int calls = 0;
    options.preconditioner =
        on_host(backend, [&, fault = fault](const Values& q) { return ++calls == 4 ? fault(q) : q; });
    const Array x(backend, Values(20));
    Solver solver(20, Precision::fp64, options);
    solver.start(x.view());
    const Function finite = [](const Values& point, Values& g) {
      EXPECT_TRUE(std::isfinite(max_distance(point)));
      return quadratic()(point, g);
    };
    EXPECT_THAT([&] { run(solver, finite); }, testing::ThrowsMessage<Error>(testing::HasSubstr(cause)));
    const Result result = solver.finish();
    Values g(20);
    EXPECT_EQ(result.reason, Reason::preconditioner_failed);
    EXPECT_EQ(result.iterations, 3);
    EXPECT_EQ(result.f, quadratic()(x.values(), g));
    solver.start(x.view(), Start::warm);
    EXPECT_TRUE(run(solver, finite).converged());
  }
}

TEST_P(InitialMatrix, WhatMakesNoSenseIsRefused) {
  const auto attempt = [&] { solve(quadratic(), Values(3), options); };
  const Array diagonal(backend, {1, 0, 1});
  options.diagonal_preconditioner = diagonal.view();
  EXPECT_THAT(attempt, Fails(ErrorCode::invalid_argument, "preconditioner's diagonal is 0 at index 1"));
  options.preconditioner = [](const Preconditioning& p) { p.q<float>(); };
  EXPECT_THAT(attempt, Fails(ErrorCode::invalid_argument, "empty when preconditioner is given"));
  options.diagonal_preconditioner.reset();
  EXPECT_THAT(attempt, Fails(ErrorCode::invalid_argument, "must take the type of x"));
  options.scaling = Scaling::diagonal;
  EXPECT_THAT(attempt, Fails(ErrorCode::invalid_argument, "scaling is diagonal"));
}

TEST_P(InitialMatrix, EachKindResumesBitForBitAndOnlyAsItself) {
  const Folder folder;
  const Array diagonal(backend, stiffness(6, 2));
  std::vector<Options> kinds(4, options);
  kinds[1].scaling = Scaling::scalar;
  kinds[2].diagonal_preconditioner = diagonal.view();
  kinds[3].preconditioner = on_host(backend, smoothing);
  for (Options kind : kinds) {
    kind.max_evaluations = 30;
    const Outcome whole = solve(rosenbrock, rosenbrock_start(6), kind);
    for (int cut = 1; cut < 30; cut += backend == Backend::cpu ? 1 : 9) {
      Options first_part = kind;
      first_part.max_evaluations = cut;
      solve_and_save(rosenbrock, rosenbrock_start(6), first_part, folder / "state");
      expect_same_run(resume(rosenbrock, 6, kind, folder / "state"), whole);
    }
  }
  EXPECT_THAT([&] { resume(rosenbrock, 6, options, folder / "state"); },
              Fails(ErrorCode::checkpoint, "saved with a preconditioner, but this run has scaling diagonal"));
}

TEST_P(InitialMatrix, TheInverseHessianIsSymmetricMeetsTheSecantEquationAndChangesNothing) {
  const Folder folder;
  std::mt19937 random(4);
  std::vector<Options> kinds(4, options);
  kinds[1].evaluation_precisions = {Precision::fp32};
  kinds[2].preconditioner = on_host(backend, smoothing);
  kinds[3].upper = 100.0;
  kinds[3].max_step = 0.5;
  for (Options kind : kinds) {
    std::vector<Values> points;
    kind.max_iterations = 14;
    kind.callback = [&](const Progress& p) {
      return points.push_back(read(backend, p.x, 50, Precision::fp64)), Next::proceed;
    };
    const Array x(backend, Values(50));
    Solver solver(50, Precision::fp64, kind);
    solver.start(x.view());
    EXPECT_THAT([&] { solver.apply_inverse_hessian(x.view(), x.view()); },
                Fails(ErrorCode::out_of_order, "ended"));
    run(solver, quadratic());
    solver.save(folder / "before");
    const auto times = [&](const Values& v) {
      const Array both(backend, v, Precision::fp64, 1);
      solver.apply_inverse_hessian(both.view(), both.view());
      return both.values();
    };
    const Values u = random_values(50, random), v = random_values(50, random, 1e-100);
    EXPECT_NEAR(dot(u, times(v)) * 1e100, dot(v, times(u)) * 1e100, 1e-12);
    EXPECT_GT(dot(u, times(u)), 0);
    EXPECT_EQ(times(Values(50)), Values(50));
    Values g(50), h(50);
    quadratic()(points[12], g);
    quadratic()(points[13], h);
    const Values s = plus(points[13], -1, points[12]);
    EXPECT_LE(max_difference(times(plus(h, -1, g)), s), 1e-3 * max_distance(s));
    solver.save(folder / "after");
    EXPECT_TRUE(contents(folder / "before") == contents(folder / "after"));
  }
}

RUN_ON_EVERY_TARGET(InitialMatrix);

}  // namespace
}  // namespace rig
