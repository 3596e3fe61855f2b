// Runs under mpirun. The ranks share the dense rows, and each has its own of the others.
#include "tests/support/communicators.hpp"
#include "tests/support/constrained.hpp"
#include "tests/support/functions.hpp"

namespace rig {
namespace {

class ShardedRows : public OnEveryTarget {
 protected:
  static constexpr std::size_t n = 24;

  // From three ranks on, rank 1 has nothing.
  std::size_t cut(int r) const { return r == ranks ? n : 6 * static_cast<std::size_t>(r == 2 ? 1 : r); }

  // A mean and a sphere over all variables, and an order within each pair of them.
  ConstrainedOutcome solve_part(std::size_t begin, std::size_t end, Form pairs_form) {
    const std::size_t size = end - begin;
    Values pairs(size / 2 * size);
    for (std::size_t r = 0; r < size / 2; ++r) {
      pairs[r * size + 2 * r] = 1;
      pairs[r * size + 2 * r + 1] = -1;
    }
    return Constrained(distance_to({goal.data() + begin, goal.data() + end}),
                       {linear_rows(Form::dense_matrix, Values(size, 1.0 / n), {0.1}, {0.1}),
                        sphere(Form::jacobian, 0, 2),
                        linear_rows(pairs_form, pairs, Values(size / 2, -HUGE_VAL), Values(size / 2))},
                       size, options)
        .solve(Values(size, 1));
  }

  std::shared_ptr<Communicator> communicator = world_communicator();
  int rank = communicator->rank();
  int ranks = communicator->size();
  std::mt19937 random{1};
  Values goal = random_values(n, random);
};

TEST_P(ShardedRows, TheRanksFindOneRanksMinimumAndMultipliers) {
  const Form form = ranks % 2 == 0 ? Form::sparse_matrix : Form::product;
  const ConstrainedOutcome whole = solve_part(0, n, form);
  options.communicator = communicator.get();
  const ConstrainedOutcome part = solve_part(cut(rank), cut(rank + 1), form);
  EXPECT_EQ(part.reason, Reason::converged);
  EXPECT_LE(max_difference(part.x, {whole.x.data() + cut(rank), whole.x.data() + cut(rank + 1)}), 1e-4);
  EXPECT_NEAR(part.multipliers[1][0], whole.multipliers[1][0], 1e-4);
}

TEST_P(ShardedRows, DenseRowsWithOtherLimitsAreRefused) {
  if (ranks == 1) GTEST_SKIP();
  options.communicator = communicator.get();
  options.constraints = {Constraint::with_jacobian(1, 0, rank + 1)};
  EXPECT_THAT([&] { Solver(2, Precision::fp64, options); },
              Fails(ErrorCode::invalid_argument, "the same limits"));
}

RUN_ON_EVERY_TARGET(ShardedRows);

}  // namespace
}  // namespace rig
