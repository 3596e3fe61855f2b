#include <numeric>

#include "steadyqn/steadyqn.h"
#include "tests/support/check_problem.hpp"
#include "tests/support/functions.hpp"
#include "tests/support/threads.hpp"

namespace rig {
namespace {

using testing::HasSubstr;

int objective(const steadyqn_evaluation* e, double* f, void* last_good_index) {
  const auto* x = static_cast<const double*>(e->x);
  Values g(2);
  *f = rosenbrock({x[0], x[1]}, g);
  std::copy(g.begin(), g.end(), static_cast<double*>(e->gradient));
  return last_good_index != nullptr && e->index > *static_cast<int*>(last_good_index) ? 42 : 0;
}

class CApi : public testing::Test {
 protected:
  void TearDown() override {
    steadyqn_solver_destroy(solver);
    steadyqn_options_destroy(options);
  }
  void start() {
    ASSERT_EQ(steadyqn_solver_create(options, static_cast<std::int64_t>(x.size()), STEADYQN_FP64, &solver),
              STEADYQN_OK)
        << steadyqn_last_error(options);
    ASSERT_EQ(steadyqn_solver_start(solver, x.data(), 0), STEADYQN_OK);
  }
  steadyqn_result finish() {
    const steadyqn_result* result = nullptr;
    return steadyqn_solver_finish(solver, &result) == STEADYQN_OK ? *result : steadyqn_result{};
  }

  steadyqn_options* options = steadyqn_options_create();
  steadyqn_solver* solver = nullptr;
  Values x = rosenbrock_start();
};

TEST_F(CApi, BoundsAPreconditionerAndTheInverseHessian) {
  const double upper[] = {0.5, HUGE_VAL};
  int calls_left = 1000;
  const auto twice = [](const steadyqn_preconditioning* p, void* user) {
    for (int i = 0; i < 2; ++i) static_cast<double*>(p->r)[i] = 2 * static_cast<const double*>(p->q)[i];
    return --*static_cast<int*>(user) < 0 ? 7 : 0;
  };
  ASSERT_EQ(steadyqn_options_set_vector(options, "upper", upper, 2, STEADYQN_FP64), STEADYQN_OK);
  EXPECT_EQ(steadyqn_options_set_vector(options, "uper", upper, 2, STEADYQN_FP64), STEADYQN_INVALID_ARGUMENT);
  ASSERT_EQ(steadyqn_options_set_number(options, "lower", -2), STEADYQN_OK);
  ASSERT_EQ(steadyqn_options_set_preconditioner(options, twice, &calls_left), STEADYQN_OK);
  start();
  ASSERT_EQ(steadyqn_solver_run(solver, objective, nullptr), STEADYQN_OK);
  EXPECT_EQ(finish().variables_on_bound, 1);
  EXPECT_EQ(x[0], 0.5);
  EXPECT_NEAR(x[1], 0.25, 1e-6);
  Values v{0, 1};
  ASSERT_EQ(steadyqn_solver_apply_inverse_hessian(solver, v.data(), v.data()), STEADYQN_OK);
  EXPECT_NEAR(v[1], 1.0 / 200, 1e-6);
  calls_left = 0;
  EXPECT_EQ(steadyqn_solver_apply_inverse_hessian(solver, v.data(), v.data()), STEADYQN_OBJECTIVE_ERROR);
  EXPECT_STREQ(steadyqn_last_error(solver), "the preconditioner returned 7");
}

TEST_F(CApi, AskAndTellMatchTheCppInterface) {
  ASSERT_EQ(steadyqn_options_set_text(options, "method", "paper-ms"), STEADYQN_OK);
  ASSERT_EQ(steadyqn_options_set_number(options, "memory", 4), STEADYQN_OK);
  start();
  const steadyqn_evaluation* e = nullptr;
  while (steadyqn_solver_ask(solver, &e) == STEADYQN_OK && e != nullptr) {
    objective(e, e->value, nullptr);
    ASSERT_EQ(
        e->index % 2 == 0 ? steadyqn_solver_tell(solver, *e->value) : steadyqn_solver_tell_value(solver),
        STEADYQN_OK);
  }
  Options same;
  same.method = Method::paper_ms;
  same.memory = 4;
  const Outcome expected = solve(rosenbrock, rosenbrock_start(), same);
  Values g(2);
  std::size_t bytes = 0;
  EXPECT_STREQ(finish().reason, "converged");
  EXPECT_EQ(finish().evaluations_by_precision[STEADYQN_FP64], expected.evaluations);
  EXPECT_EQ(steadyqn_solver_copy_gradient(solver, g.data(), STEADYQN_FP64), STEADYQN_OK);
  EXPECT_EQ(steadyqn_workspace_bytes(options, 2, STEADYQN_FP64, &bytes), STEADYQN_OK);
  EXPECT_EQ(std::tie(x, g, bytes), std::tie(expected.x, expected.gradient, expected.workspace_bytes));
}

TEST_F(CApi, AGridAndPointsMatchTheCppInterface) {
  constexpr std::int64_t shape[] = {2, 30};
  constexpr std::size_t n = 60;
  static const Function chain = [](const Values& u, Values& g) {
    double f = 0;
    for (std::size_t i = 0; i < n; ++i) {
      const double before = i % 30 == 0 ? 0 : u[i - 1];
      g[i] = u[i] - before - 1;
      if (i % 30 != 0) g[i - 1] -= u[i] - before;
      f += (u[i] - before) * (u[i] - before) / 2 - u[i];
    }
    return f;
  };
  const auto solved_from_c = [&] {
    const auto call = [](const steadyqn_evaluation* e, double* f, void* /*user*/) {
      const auto* u = static_cast<const double*>(e->x);
      Values g(n);
      *f = chain({u, u + n}, g);
      std::copy(g.begin(), g.end(), static_cast<double*>(e->gradient));
      return 0;
    };
    x.assign(n, 0);
    steadyqn_solver_destroy(std::exchange(solver, nullptr));
    start();
    EXPECT_EQ(steadyqn_solver_run(solver, call, nullptr), STEADYQN_OK);
    EXPECT_STREQ(finish().reason, "converged");
    return x;
  };
  Options same;
  same.grids = {{{2, 30}, {1}, {1}}};
  ASSERT_EQ(steadyqn_options_add_grid(options, shape, 2, 0b10, 0b10, -1), STEADYQN_OK);
  EXPECT_EQ(solved_from_c(), solve(chain, Values(n), same).x);

  Values places(n);
  std::iota(places.begin(), places.end(), 0);
  same.grids.clear();
  same.points = Points{places, 1};
  ASSERT_EQ(steadyqn_options_clear_geometry(options), STEADYQN_OK);
  ASSERT_EQ(steadyqn_options_set_points(options, places.data(), n, 1, 0, 0), STEADYQN_OK);
  EXPECT_EQ(solved_from_c(), solve(chain, Values(n), same).x);
  EXPECT_EQ(steadyqn_options_add_grid(options, shape, 0, 0, 0, -1), STEADYQN_INVALID_ARGUMENT);
}

TEST_F(CApi, ErrorsComeAsCodesWithMessages) {
  EXPECT_EQ(steadyqn_options_set_number(options, "memroy", 1), STEADYQN_INVALID_ARGUMENT);
  EXPECT_THAT(steadyqn_last_error(options), HasSubstr("'memroy'"));
  EXPECT_EQ(steadyqn_options_set_number(options, "memory", 2.5), STEADYQN_INVALID_ARGUMENT);
  EXPECT_EQ(steadyqn_options_set_text(options, "evaluation_precisions", "fp16,"), STEADYQN_INVALID_ARGUMENT);
  EXPECT_EQ(steadyqn_options_set_text(options, "method", nullptr), STEADYQN_INVALID_ARGUMENT);
  EXPECT_EQ(steadyqn_solver_create(options, 1000000000000, STEADYQN_FP64, &solver), STEADYQN_OUT_OF_MEMORY);
  EXPECT_EQ(steadyqn_solver_tell(solver, 0), STEADYQN_INVALID_ARGUMENT);
  EXPECT_THAT(steadyqn_last_error(solver), HasSubstr("null"));
  start();
  EXPECT_EQ(steadyqn_solver_tell(solver, 0), STEADYQN_OUT_OF_ORDER);
  int last_good_index = 9;
  EXPECT_EQ(steadyqn_solver_run(solver, objective, &last_good_index), STEADYQN_OBJECTIVE_ERROR);
  EXPECT_THAT(steadyqn_last_error(solver), HasSubstr("42"));
  EXPECT_STREQ(finish().reason, "objective_failed");
  EXPECT_LT(finish().f, 5);
}

TEST_F(CApi, ARunStoppedByItsCallbackResumesFromAFile) {
  const Folder folder;
  const std::string path = folder / "state";
  steadyqn_options_set_callback(
      options, [](const steadyqn_progress* p, void*) { return p->iteration == 4 ? 1 : 0; }, nullptr);
  start();
  ASSERT_EQ(steadyqn_solver_run(solver, objective, nullptr), STEADYQN_OK);
  EXPECT_STREQ(finish().reason, "cancelled");
  ASSERT_EQ(steadyqn_solver_save(solver, path.c_str()), STEADYQN_OK);
  steadyqn_solver_destroy(solver);
  EXPECT_EQ(steadyqn_solver_load(options, path.c_str(), x.data(), 1, STEADYQN_FP64, &solver),
            STEADYQN_CHECKPOINT_ERROR);
  ASSERT_EQ(steadyqn_solver_load(options, path.c_str(), x.data(), 2, STEADYQN_FP64, &solver), STEADYQN_OK);
  ASSERT_EQ(steadyqn_solver_run(solver, objective, nullptr), STEADYQN_OK);
  EXPECT_EQ(x, solve(rosenbrock, rosenbrock_start(), {}).x);
}

TEST_F(CApi, PairsAndCheckpointsInMemory) {
  const Values s{1, 0}, y{4, 0}, against{-1, 0};
  ASSERT_EQ(steadyqn_solver_create(options, 2, STEADYQN_FP64, &solver), STEADYQN_OK);
  int kept = -1;
  EXPECT_EQ(steadyqn_solver_add_pair(solver, s.data(), against.data(), &kept), STEADYQN_OK);
  EXPECT_EQ(kept, 0);
  EXPECT_EQ(steadyqn_solver_add_pair(solver, s.data(), y.data(), &kept), STEADYQN_OK);
  EXPECT_EQ(kept, 1);
  ASSERT_EQ(steadyqn_solver_start(solver, x.data(), 1), STEADYQN_OK);
  std::size_t bytes = 0;
  ASSERT_EQ(steadyqn_solver_checkpoint_bytes(solver, &bytes), STEADYQN_OK);
  std::vector<char> saved(bytes);
  EXPECT_NE(steadyqn_solver_save_to_memory(solver, saved.data(), bytes - 1), STEADYQN_OK);
  ASSERT_EQ(steadyqn_solver_save_to_memory(solver, saved.data(), bytes), STEADYQN_OK);
  ASSERT_EQ(steadyqn_solver_run(solver, objective, nullptr), STEADYQN_OK);
  EXPECT_NE(x, solve(rosenbrock, rosenbrock_start(), {}).x);

  Values resumed(2);
  steadyqn_solver_destroy(solver);
  ASSERT_EQ(steadyqn_solver_load_from_memory(options, saved.data(), bytes, resumed.data(), 2, STEADYQN_FP64,
                                             &solver),
            STEADYQN_OK);
  ASSERT_EQ(steadyqn_solver_run(solver, objective, nullptr), STEADYQN_OK);
  EXPECT_EQ(resumed, x);
  EXPECT_EQ(steadyqn_check_checkpoint_path(options, "/no/such/folder"), STEADYQN_CHECKPOINT_ERROR);
}

// ½‖x − (1, 2, 3, 4)‖², with x₂² as constraint 2 and x₃² as constraint 3. `user` spoils the product.
int constrained(const steadyqn_evaluation* e, double* f, void* user) {
  const auto* x = static_cast<const double*>(e->x);
  auto* g = static_cast<double*>(e->gradient);
  *f = 0;
  for (int i = 0; i < 4; ++i) {
    g[i] = x[i] - i - 1;
    *f += g[i] * g[i] / 2;
  }
  auto* jacobian = static_cast<double*>(steadyqn_evaluation_jacobian(e, 2));
  if (jacobian == nullptr) return 1;
  std::fill_n(jacobian, 4, 0);
  jacobian[2] = 2 * x[2];
  for (int k : {2, 3}) *static_cast<double*>(steadyqn_evaluation_constraint_values(e, k)) = x[k] * x[k];
  g[3] += (user != nullptr ? 1 : 2) * x[3] * *static_cast<const double*>(steadyqn_evaluation_weights(e, 3));
  return 0;
}

TEST_F(CApi, ConstraintsOfEachFormThroughRunAndThroughAskAndTell) {
  const double first[] = {1, 0, 0, 0}, two = 2, three = 3, four = 4;
  const std::int32_t starts[] = {1, 2}, columns[] = {2};
  Values multipliers(4);
  double first_violation = 0;
  ASSERT_EQ(
      steadyqn_options_add_dense_constraint(options, 1, first, 4, STEADYQN_FP64, {&three, 1, nullptr, 0}),
      STEADYQN_OK);
  ASSERT_EQ(steadyqn_options_add_sparse_constraint(options, 1, starts, columns, &two, STEADYQN_INT32, 1,
                                                   {&two, 1, &two, 1}),
            STEADYQN_OK);
  ASSERT_EQ(steadyqn_options_add_jacobian_constraint(options, 1, {nullptr, 0, &four, 1}), STEADYQN_OK);
  ASSERT_EQ(steadyqn_options_add_product_constraint(options, 1, {nullptr, 0, &four, 1}), STEADYQN_OK);
  for (int k = 0; k < 4; ++k) {
    ASSERT_EQ(steadyqn_options_set_constraint_tolerance(options, k, 1e-9), STEADYQN_OK);
    ASSERT_EQ(steadyqn_options_set_multipliers(options, k, &multipliers[k], 1, STEADYQN_FP64), STEADYQN_OK);
  }
  const auto note = [](const steadyqn_progress* p, void* violation) {
    if (p->iteration == 1) *static_cast<double*>(violation) = p->constraint_violation;
    return 0;
  };
  steadyqn_options_set_callback(options, note, &first_violation);
  x.assign(4, 5);
  start();
  ASSERT_EQ(steadyqn_solver_run(solver, constrained, nullptr), STEADYQN_OK);
  EXPECT_STREQ(finish().reason, "converged");
  EXPECT_THAT(x, testing::Pointwise(testing::DoubleNear(1e-6), {3, 1, 2, 2}));
  EXPECT_THAT(multipliers, testing::Pointwise(testing::DoubleNear(1e-4), {-2.0, 0.5, 0.25, 0.5}));
  EXPECT_GT(first_violation, 0.1);
  EXPECT_LE(finish().constraint_violation, 1e-9);
  EXPECT_EQ(finish().worst_constraint, -1);

  Values again(4, 5);
  ASSERT_EQ(steadyqn_solver_start(solver, again.data(), 0), STEADYQN_OK);
  const steadyqn_evaluation* e = nullptr;
  while (steadyqn_solver_ask(solver, &e) == STEADYQN_OK && e != nullptr) {
    constrained(e, e->value, nullptr);
    ASSERT_EQ(steadyqn_solver_tell_value(solver), STEADYQN_OK);
  }
  EXPECT_EQ(again, x);

  const steadyqn_gradient_check* check = nullptr;
  ASSERT_EQ(steadyqn_check_gradient(options, constrained, nullptr, x.data(), 4, STEADYQN_FP64, &check),
            STEADYQN_OK);
  EXPECT_EQ(check->passed, 1) << check->message;
  ASSERT_EQ(steadyqn_check_gradient(options, constrained, options, x.data(), 4, STEADYQN_FP64, &check),
            STEADYQN_OK);
  EXPECT_STREQ(check->verdict, "inconsistent");
  EXPECT_EQ(check->constraint, 3);
}

TEST_F(CApi, AMissingPartOfAConstraintIsTheCauseOfTheFailure) {
  x.assign(4, 1);
  start();
  EXPECT_EQ(steadyqn_solver_run(solver, constrained, nullptr), STEADYQN_INVALID_ARGUMENT);
  EXPECT_THAT(steadyqn_last_error(solver), HasSubstr("no constraint 2"));
  const steadyqn_evaluation* e = nullptr;
  steadyqn_solver_start(solver, x.data(), 0);
  steadyqn_solver_ask(solver, &e);
  constrained(e, e->value, nullptr);
  EXPECT_EQ(steadyqn_solver_tell(solver, 0), STEADYQN_INVALID_ARGUMENT);
  EXPECT_STREQ(finish().reason, "objective_failed");
}

TEST_F(CApi, ArraysAreCheckedBeforeTheyAreRead) {
  const auto refuses = [&](steadyqn_status status, const char* text) {
    EXPECT_NE(status, STEADYQN_OK);
    EXPECT_THAT(steadyqn_last_error(options), HasSubstr(text));
  };
  const std::int64_t rising[] = {0, 2}, falling[] = {0, 1000000, 2};
  constexpr auto wide = STEADYQN_INT64;
  refuses(steadyqn_options_set_compressed_cells(options, rising, 1, rising, wide, 1), "first start is 0");
  refuses(steadyqn_options_set_compressed_cells(options, falling, 2, rising, wide, 0),
          "row 1 starts at 1000000");
  refuses(steadyqn_options_set_cell_matrix(options, rising, 1, nullptr, nullptr, wide, 0), "null");
  refuses(steadyqn_options_set_cells(options, rising, -1, 2, wide, 0), "count is -1");
  refuses(steadyqn_options_set_cells(options, rising, 1, 2, static_cast<steadyqn_index_type>(2), 0),
          "index type");
  refuses(steadyqn_options_place_cells(options, 1, -1, 0), "set the cells");
  refuses(steadyqn_options_add_sparse_constraint(options, 1, rising, rising, nullptr, wide, 0, {}),
          "values is a null");
  refuses(steadyqn_options_add_product_constraint(options, 1, {nullptr, 1, nullptr, 0}), "low is a null");
  refuses(steadyqn_options_set_constraint_tolerance(options, 0, 1), "no constraint 0");
  refuses(steadyqn_options_set_exchange(options, nullptr, nullptr), "set the communicator");
}

TEST(CRanks, AnExchangeServesTheSeamsAndAFailureReachesAll) {
  struct Pair {
    Communicator& ranks;
    int exchanges = 0;
  };
  on_ranks(2, [](Communicator& ranks) {
    const auto gather = [](const double* mine, double* all, std::size_t count, void* user) {
      static_cast<Pair*>(user)->ranks.all_gather(mine, all, count);
      return 0;
    };
    // Each rank's only neighbour is the other.
    const auto exchange = [](const double* sent, double* received, const steadyqn_neighbour* other,
                             std::size_t count, void* user) {
      if (count == 0) return 0;
      Pair& pair = *static_cast<Pair*>(user);
      ++pair.exchanges;
      const std::size_t longer = std::max(other->sends, other->receives);
      Values mine(longer), both(2 * longer);
      std::copy_n(sent, other->sends, mine.begin());
      pair.ranks.all_gather(mine.data(), both.data(), longer);
      std::copy_n(&both[other->rank * longer], other->receives, received);
      return 0;
    };
    const auto springs = [](const steadyqn_evaluation* e, double* f, void* /*user*/) {
      *f = 0;
      for (int i = 0; i < e->size; ++i) {
        const double stretch = static_cast<const double*>(e->x)[i] - 1;
        static_cast<double*>(e->gradient)[i] = (1 + i % 7) * stretch;
        *f += (1 + i % 7) * stretch * stretch / 2;
      }
      return 0;
    };
    const std::int64_t shape[] = {100, 200};
    Pair pair{ranks};
    steadyqn_options* options = steadyqn_options_create();
    steadyqn_options_set_communicator(options, ranks.rank(), 2, gather, &pair);
    steadyqn_options_add_grid(options, shape, 2, 0, 0, -1);
    steadyqn_options_set_number(options, "max_iterations", 8);
    std::array<Values, 2> x{Values(20000), Values(20000)};
    for (Values& each : x) {
      steadyqn_solver* solver = nullptr;
      EXPECT_EQ(steadyqn_solver_create(options, 20000, STEADYQN_FP64, &solver), STEADYQN_OK);
      steadyqn_options_set_exchange(options, exchange, &pair);  // for the second solver alone
      steadyqn_solver_start(solver, each.data(), 0);
      EXPECT_EQ(steadyqn_solver_run(solver, springs, nullptr), STEADYQN_OK);
      EXPECT_EQ(pair.exchanges > 0, &each == &x[1]);
      steadyqn_solver_destroy(solver);
    }
    EXPECT_EQ(x[0], x[1]);
    EXPECT_EQ(steadyqn_agree_on_failure(options, nullptr), STEADYQN_OK);
    EXPECT_EQ(steadyqn_agree_on_failure(options, ranks.rank() == 1 ? "no input" : nullptr),
              STEADYQN_COMMUNICATION_ERROR);
    EXPECT_THAT(steadyqn_last_error(options), HasSubstr("rank 1 failed with no input"));
    steadyqn_options_destroy(options);
  });
}

TEST(CheckOnRanks, SharesAreAddedAndOneRanksFaultFailsAll) {
  for (const double fault : {0.0, 1.0}) {
    on_ranks(3, [&](Communicator& ranks) {
      Options options;
      options.communicator = &ranks;
      CheckProblem problem{Precision::fp64, 1, 1, 0, ranks.rank() == 2 ? fault : 0};
      const GradientCheck check = problem.check(4 + static_cast<std::size_t>(ranks.rank()), options);
      EXPECT_EQ(std::pair(check.passed(), check.constraint),
                std::pair(fault == 0, std::int64_t{fault == 0 ? -1 : 2}))
          << check.message;
    });
  }
}

TEST_F(CApi, TheCallersGatherJoinsRanks) {
  // The other rank is a mirror of this one.
  const auto mirror = [](const double* mine, double* all, std::size_t count, void*) {
    std::copy_n(mine, count, std::copy_n(mine, count, all));
    return 0;
  };
  ASSERT_EQ(steadyqn_options_set_communicator(options, 0, 2, mirror, nullptr), STEADYQN_OK);
  steadyqn_options_set_number(options, "max_iterations", 5);
  start();
  ASSERT_EQ(steadyqn_solver_run(solver, objective, nullptr), STEADYQN_OK);
  Values g(2);
  EXPECT_EQ(finish().f, 2 * rosenbrock(x, g));
}

}  // namespace
}  // namespace rig
