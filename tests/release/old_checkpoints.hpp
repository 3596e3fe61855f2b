// Reads what write_checkpoints.cpp wrote with an earlier release.
#pragma once

#include "tests/release/cases.hpp"
#include "tests/support/checkpoints.hpp"
#include "tests/support/fields.hpp"
#include "tests/support/threads.hpp"

namespace rig {

/// Calls check(case, path without its ending, options) on each rank of each case that the target takes.
template <class Case, class Check>
void for_each_file(const std::vector<Case>& cases, const std::string& folder, const Target& target,
                   const Check& check) {
  for (std::size_t number = 0; number < cases.size(); ++number) {
    const Case& each = cases[number];
    if (target.engine == Engine::cublas && each.history != each.working) continue;
    on_ranks(each.ranks, [&](Communicator& rank) {
      SCOPED_TRACE(number);
      Options options = options_of(each, rank);
      options.backend = target.backend;
      options.engine = target.engine;
      check(each, STEADYQN_TEST_DATA "/" + folder + "/" + release::file_name(number, rank.rank()), options);
    });
  }
}

/// The preconditioner that the files were written with.
inline Values weighted_by_index(Values q) {
  for (std::size_t i = 0; i < q.size(); ++i) q[i] *= static_cast<double>(1 + i);
  return q;
}

template <class Case>
Function objective_of(const Case& each) {
  return with_mask(rosenbrock, [each](std::size_t i) { return is_fixed(each, i); });
}

/// Expects the trial that the release would have asked for next, and solves on.
template <class Case>
Outcome go_on_from_the_same_trial(const Case& each, const std::string& path, const Options& options) {
  std::ifstream file(path + ".next");
  const Values expected{std::istream_iterator<double>(file), {}};
  const Array x(options.backend, Values(variables_of(each, options.communicator->rank())), each.working);
  Solver solver = Solver::load(path + ".checkpoint", x.view(), options);
  const double distance = max_difference(x.values(), expected);
  const Evaluation e = solver.ask().value();
  const Values asked = read(options.backend, e.x<void>(), expected.size(), e.precision());
  const double of_x[] = {1e-14, 3e-7, 2e-3, 2e-2};
  // The levels compute in FP32.
  const bool has_levels = options.points || !options.grids.empty();
  const double of_step = each.history == Precision::fp64 && !has_levels ? 1e-11 : 1e-4;
  EXPECT_LE(max_difference(asked, expected),
            of_step * distance + of_x[static_cast<int>(each.working)] +
                (distance < 0.1 ? of_x[static_cast<int>(e.precision())] : 0));
  solver.tell(answer(options.backend, objective_of(each), e));
  const Result result = run(solver, objective_of(each));
  return {result, x.values(), {}};
}

}  // namespace rig
