// Constraints in each form, on every backend.
#include "tests/support/checkpoints.hpp"
#include "tests/support/constrained.hpp"
#include "tests/support/fields.hpp"
#include "tests/support/quadratics.hpp"

namespace rig {
namespace {

using testing::DoubleNear;
using testing::Each;
using testing::Pointwise;

class RowsOfC : public OnEveryTarget {
 protected:
  static constexpr std::size_t n = 37;

  Rows mean(Form form, double low, double high, double unit = 1) const {
    return linear_rows(form, Values(n, unit / n), {unit * low}, {unit * high});
  }
  // Two-sided, one-sided and equal, in turn.
  Rows random_rows(Form form, std::size_t count) {
    Values low(count);
    Values high(count);
    for (std::size_t r = 0; r < count; ++r) {
      low[r] = r % 3 == 0 ? -0.1 : r % 3 == 1 ? -HUGE_VAL : 0.05;
      high[r] = 0.05;
    }
    return linear_rows(form, random_values(count * n, random), low, high);
  }
  Constrained problem(std::vector<Rows> rows, Precision working = Precision::fp64) const {
    return {distance_to(goal, 10), std::move(rows), n, options, working};
  }

  std::mt19937 random{1};
  Values goal = random_values(n, random);
};

TEST_P(RowsOfC, AMeanHasItsKnownMultiplierInEveryForm) {
  const double shift = 2 - std::accumulate(goal.begin(), goal.end(), 0.0) / n;
  for (const Form form : all_forms) {
    Constrained constrained(distance_to(goal), {mean(form, 2, HUGE_VAL)}, n, options);
    const ConstrainedOutcome outcome = constrained.solve(Values(n));
    constrained.expect_optimal(outcome);
    EXPECT_THAT(outcome.x, Pointwise(DoubleNear(2e-5), plus(goal, shift, Values(n, 1))));
    EXPECT_NEAR(outcome.multipliers[0][0], -shift * n, 1e-3);
    EXPECT_EQ(outcome.evaluations, static_cast<std::int64_t>(constrained.points.size()));
    EXPECT_LE(outcome.evaluations, form == Form::dense_matrix || form == Form::jacobian ? 4 : 50);
  }
}

TEST_P(RowsOfC, MixedRowsWithBoundsMeetTheConditionsFromManyStarts) {
  options.lower = -0.6;
  options.upper = 0.5;
  for (int start = 0; start < (backend == Backend::cpu ? 40 : 1); ++start) {
    Constrained constrained = problem({random_rows(Form::dense_matrix, 7), sphere(Form::jacobian, 0.5, 3)});
    const ConstrainedOutcome outcome = constrained.solve(random_values(n, random, 2));
    constrained.expect_optimal(outcome);
    EXPECT_LE(outcome.evaluations, 60);
  }
}

// Many rows and bounds meet in one corner, and no curvature sets the length of a step.
TEST_P(RowsOfC, LinearProgramsEndAtTheirVertexSlow) {
  options.lower = -1.0;
  options.upper = 1.0;
  for (int start = 0; start < (backend == Backend::cpu ? 60 : 1); ++start) {
    const Values prices = random_values(n, random);
    Constrained constrained([&](const Values& x, Values& g) { return dot(g = prices, x); },
                            {random_rows(Form::dense_matrix, 25)}, n, options);
    const ConstrainedOutcome outcome = constrained.solve(random_values(n, random, 3));
    constrained.expect_optimal(outcome, 1.1e-5, 1e-10);
    EXPECT_LE(outcome.evaluations, 150);
  }
}

// The cubic outgrows any quadratic term of the merit, but only off the sphere.
TEST_P(RowsOfC, AnObjectiveThatIsUnboundedOffTheRowsStaysNearThem) {
  const auto cubic = [](const Values& x, Values& g) {
    for (std::size_t i = 0; i < x.size(); ++i) g[i] = -3 * x[i] * x[i];
    return dot(g, x) / 3;
  };
  for (int start = 0; start < (backend == Backend::cpu ? 30 : 1); ++start) {
    Constrained constrained(cubic, {sphere(Form::jacobian, 1, 1)}, n, options);
    constrained.expect_optimal(constrained.solve(random_values(n, random, 0.3)));
    for (const Values& x : constrained.points) EXPECT_LE(dot(x, x), 1e6);
  }
}

TEST_P(RowsOfC, FewAndManyRowsTogetherSlow) {
  for (int start = 0; start < (backend == Backend::cpu ? 10 : 1); ++start) {
    Constrained constrained =
        problem({random_rows(Form::sparse_matrix, 6), mean(Form::dense_matrix, 0.1, 0.1),
                 sphere(Form::product, 0, 4), random_rows(Form::jacobian, 2)});
    constrained.expect_optimal(constrained.solve(random_values(n, random)));
  }
}

TEST_P(RowsOfC, EveryEvaluationMeetsTheLinearRowsTheBoundsAndTheStepLimit) {
  options.lower = 0.0;
  options.upper = 1.0;
  options.max_step = 0.125;
  options.grids = {{{n}}};
  goal[0] = goal[1] = 0;  // their g is 0 at the start, so the survey moves x too
  Values weights(n, 1);
  weights[0] = 0;
  Constrained constrained = problem({linear_rows(Form::dense_matrix, weights, {9}, {9})});
  Values last;
  constrained.options.callback = [&](const Progress& progress) {
    const Values x = read(backend, progress.x, n, Precision::fp64);
    EXPECT_LE(max_difference(x, last.empty() ? constrained.points[0] : last), 0.125);
    last = x;
    return Next::proceed;
  };
  constrained.expect_optimal(constrained.solve(Values(n)));
  for (const Values& x : constrained.points) {
    EXPECT_NEAR(dot(x, weights), 9, 2e-13);
    EXPECT_THAT(x, Each(testing::AllOf(testing::Ge(0), testing::Le(1))));
  }
}

TEST_P(RowsOfC, EachInitialMatrixAndMethodTakesRows) {
  const Array diagonal(backend, Values(n, 3));
  std::vector<Options> variants(7, options);
  variants[0].scaling = Scaling::scalar;
  variants[1].diagonal_preconditioner = diagonal.view();
  variants[2].preconditioner = on_host(backend, smoothing);
  variants[3].grids = {{{n}}};
  variants[4].method = Method::paper;
  variants[5].absolute_noise = 1e-2;  // so μ > 0
  variants[6].constraint_method = ConstraintMethod::penalty;
  for (const Options& variant : variants) {
    Constrained constrained(distance_to(goal, 3),
                            {mean(Form::dense_matrix, 0.1, 0.1), sphere(Form::jacobian, 1, 1)}, n, variant);
    const ConstrainedOutcome outcome = constrained.solve(Values(n, 0.5));
    constrained.expect_optimal(outcome);
    EXPECT_LE(outcome.evaluations, 150) << &variant - variants.data();
  }
}

TEST_P(RowsOfC, EveryPrecisionTakesRowsSlow) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    SCOPED_TRACE(testing::PrintToString(precisions));
    options = precisions.on(GetParam());
    const double tolerance = size_of(precisions.evaluation) == 2 ? 0.2 : 1e-3;
    options.gradient_tolerance = tolerance / 2;
    for (const auto& forms :
         {std::pair{Form::dense_matrix, Form::jacobian}, {Form::sparse_matrix, Form::product}}) {
      Constrained constrained =
          problem({mean(forms.first, 0.1, 0.1), sphere(forms.second, 1, 1)}, precisions.working);
      constrained.expect_optimal(constrained.solve(Values(n, 0.5)), tolerance, tolerance);
    }
  }
}

TEST_P(RowsOfC, ALadderEndsOnItsTopRung) {
  options.evaluation_precisions = {Precision::fp16, Precision::fp32, Precision::fp64};
  Constrained constrained = problem({mean(Form::dense_matrix, 0.1, 0.1), sphere(Form::jacobian, 1, 1)});
  const ConstrainedOutcome outcome = constrained.solve(Values(n, 0.5));
  constrained.expect_optimal(outcome);
  EXPECT_GT(outcome.evaluations_in(Precision::fp16), 2);
}

TEST_P(RowsOfC, NoiseInFThatIsNotStatedCostsLittle) {
  for (unsigned seed = 0; seed < (backend == Backend::cpu ? 20U : 1U); ++seed) {
    Constrained constrained(with_noise(distance_to(goal, 10), 0.03, 0, seed), {sphere(Form::jacobian, 1, 1)},
                            n, options);
    const ConstrainedOutcome outcome = constrained.solve(random_values(n, random));
    constrained.expect_optimal(outcome);
    EXPECT_LE(outcome.evaluations, 200);
  }
}

// f pulls x away until g is small at 3e19, where no two numbers differ by 1.
TEST_P(RowsOfC, ARowThatIsLostInTheRoundingOfXIsNotMetSlow) {
  const auto fading = [](const Values& x, Values& g) {
    g = {-1e30 / (x[0] * x[0]), 0};
    return 1e30 / x[0];
  };
  options.gradient_tolerance = 1e-9;
  options.max_evaluations = 300;
  const ConstrainedOutcome outcome =
      Constrained(fading, {linear_rows(Form::jacobian, {1, -1}, {1}, {1})}, 2, options).solve({2, 1});
  EXPECT_FALSE(outcome.converged()) << outcome.constraint_violation;
  EXPECT_GT(outcome.x[0], 1e10);
}

TEST_P(RowsOfC, RepeatedRowsInAnyUnitsAreOne) {
  Constrained once = problem({mean(Form::dense_matrix, 2, 2)});
  Constrained thrice = problem({mean(Form::dense_matrix, 2, 2), mean(Form::dense_matrix, 2, 2, 1e10),
                                mean(Form::jacobian, 2, 2, 1e-10)});
  const ConstrainedOutcome outcome = thrice.solve(Values(n));
  EXPECT_EQ(outcome.reason, Reason::converged);
  EXPECT_THAT(outcome.x, Pointwise(DoubleNear(3e-5), once.solve(Values(n)).x));
}

TEST_P(RowsOfC, ContradictionsEndAtTheLeastViolationAndNameTheRow) {
  for (const Form form : all_forms) {
    Constrained constrained =
        problem({sphere(Form::jacobian, 0, 1e6), mean(form, 2, HUGE_VAL, 3), mean(form, -HUGE_VAL, 1, 3)});
    const ConstrainedOutcome outcome = constrained.solve(Values(n));
    EXPECT_EQ(outcome.reason, Reason::infeasible);
    EXPECT_NEAR(outcome.constraint_violation, 1.5, 0.03);
    EXPECT_THAT(outcome.worst_constraint, testing::AnyOf(1, 2));
    EXPECT_EQ(outcome.worst_row, 0);
    EXPECT_LE(outcome.evaluations, 200);
  }
}

TEST_P(RowsOfC, AWarmStartKeepsTheMultipliers) {
  for (const Form form : {Form::jacobian, Form::sparse_matrix}) {
    Constrained constrained = problem({random_rows(form, 3)});
    const Array x(backend, Values(n));
    Solver solver(n, Precision::fp64, constrained.options);
    solver.start(x.view());
    const std::int64_t cold = constrained.run(solver, x).evaluations;
    solver.start(x.view(), Start::warm);
    const ConstrainedOutcome warm = constrained.run(solver, x);
    constrained.expect_optimal(warm);
    EXPECT_LE(4 * warm.evaluations, cold);
  }
}

TEST_P(RowsOfC, ACheckpointAfterAnyEvaluationGivesTheSameBits) {
  options.lower = -0.3;
  options.max_iterations = backend == Backend::cpu ? 25 : 5;
  Constrained constrained = problem({random_rows(Form::sparse_matrix, 4), mean(Form::dense_matrix, 0.1, 0.1),
                                     sphere(Form::product, 0, 4), sphere(Form::jacobian, 1, 5)});
  const ConstrainedOutcome whole = constrained.solve(Values(n, 1));
  const Folder folder;
  const Array x(backend, Values(n, 1));
  Solver solver(n, Precision::fp64, constrained.options);
  solver.start(x.view());
  while (const auto e = solver.ask()) {
    solver.tell(constrained.answer(*e));
    solver.save(folder / "run");
    solver = Solver::load(folder / "run", x.view(), constrained.options);
  }
  const ConstrainedOutcome resumed = constrained.run(solver, x);
  expect_same_run(resumed, whole);
  EXPECT_EQ(resumed.multipliers, whole.multipliers);

  constrained.options.constraints[1].high = 0.2;
  EXPECT_THAT([&] { Solver::load(folder / "run", x.view(), constrained.options); },
              Fails(ErrorCode::checkpoint, "other constraints"));
  constrained.options.constraints[1].high = 0.1;
  constrained.options.constraints[1].matrix = x.view();
  EXPECT_THAT([&] { Solver::load(folder / "run", x.view(), constrained.options); },
              Fails(ErrorCode::checkpoint, "other matrices"));
}

TEST_P(RowsOfC, L1GoesWithPenaltiesAlone) {
  options.l1 = 0.5;
  EXPECT_THAT([&] { problem({mean(Form::dense_matrix, 0, 0)}).solve(goal); },
              Fails(ErrorCode::invalid_argument, "constraint_method to penalty"));
  options.constraint_method = ConstraintMethod::penalty;
  const ConstrainedOutcome outcome =
      Constrained(distance_to(goal), {mean(Form::dense_matrix, 0.3, 0.3)}, n, options).solve(goal);
  ASSERT_EQ(outcome.reason, Reason::converged);
  for (std::size_t i = 0; i < n; ++i) {
    const double shifted = goal[i] - outcome.multipliers[0][0] / n;
    EXPECT_NEAR(outcome.x[i], std::copysign(std::max(std::abs(shifted) - 0.5, 0.0), shifted), 2e-5);
  }
}

TEST_P(RowsOfC, FaultsAreRefusedWithTheirRow) {
  const auto expect_refused = [&](const Rows& rows, const char* text) {
    EXPECT_THAT([&] { problem({mean(Form::jacobian, 0, 1), rows}).solve(goal); },
                Fails(ErrorCode::invalid_argument, text));
  };
  Values matrix(2 * n, 1);
  expect_refused(linear_rows(Form::dense_matrix, matrix, {0, 2}, {1, 1}),
                 "constraint 1 has the lower limit 2 above the upper limit 1 in row 1");
  expect_refused(linear_rows(Form::product, matrix, {0, 0}, {1, NAN}), "upper limit nan in row 1");
  matrix[n + 3] = NAN;
  expect_refused(linear_rows(Form::dense_matrix, matrix, {0, 0}, {1, 1}),
                 "constraint 1 has an entry in row 1");
  expect_refused(linear_rows(Form::sparse_matrix, matrix, {0, 0}, {1, 1}),
                 "constraint 1 has the entry nan in row 1");

  options.constraints = {Constraint::linear({{0, 1}, {n}, {1.0}}, 0, 1)};
  EXPECT_THAT([&] { Solver(n, Precision::fp64, options); },
              Fails(ErrorCode::invalid_argument, "column 37 in row 0"));
  options.constraints = {Constraint::with_jacobian(Constraint::max_dense_rows + 1, 0, 1)};
  EXPECT_THAT([&] { Solver(n, Precision::fp64, options); },
              Fails(ErrorCode::invalid_argument, "at most 512"));
  options.constraints = {Constraint::with_product(1, 0, 1)};
  EXPECT_THAT([&] { solve(distance_to(goal), goal, options); },
              Fails(ErrorCode::invalid_argument, "did not ask for the values of constraint 0"));
  options.method = Method::lbfgs;
  EXPECT_THAT([&] { Solver(n, Precision::fp64, options); },
              Fails(ErrorCode::invalid_argument, "with constraints"));
}

// Several tiles and parts, more rows than one group of them, and a tail.
TEST_P(RowsOfC, ManyDenseRowsOnALargeVectorGiveTheSameBitsOnAnyThreadCount) {
  constexpr std::size_t size = 9001;
  constexpr std::size_t count = 11;
  options.lower = -0.5;
  options.memory = 3;
  Constrained constrained(distance_to(random_values(size, random), 3),
                          {linear_rows(Form::dense_matrix, random_values(count * size, random),
                                       Values(count, 50), Values(count, 60))},
                          size, options);
  constrained.options.threads = 1;
  const ConstrainedOutcome outcome = constrained.solve(Values(size));
  constrained.expect_optimal(outcome);
  constrained.options.threads = 2;
  if (backend == Backend::cpu) expect_same_run(constrained.solve(Values(size)), outcome);
}

RUN_ON_EVERY_TARGET(RowsOfC);

}  // namespace
}  // namespace rig
