#include <numeric>

#include "steadyqn/steadyqn.h"
#include "tests/support/functions.hpp"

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
