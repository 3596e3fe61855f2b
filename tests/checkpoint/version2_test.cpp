// The files in tests/data/version2 are from release 1.1, with the point that it would have asked for next.
#include "tests/release/old_checkpoints.hpp"
#include "tests/release/version2_cases.hpp"
#include "tests/support/quadratics.hpp"

namespace rig {
namespace {

using Version2 = OnEveryTarget;

TEST_P(Version2, GoesOnToTheSameTrialAndToAMinimum) {
  const Array lower(backend, Values(release::size_on(0), release::lower_bound));
  const auto check = [&](const release::Case& each, const std::string& path, Options same) {
    if (same.lower.vector) same.lower = lower.view();
    if (same.preconditioner) same.preconditioner = on_host(backend, weighted_by_index);
    same.gradient_tolerance = each.working == Precision::fp64 ? 1e-5 : 1e-3;
    const Outcome outcome = go_on_from_the_same_trial(each, path, same);
    EXPECT_TRUE(outcome.converged());

    // No bound and no zero is active at a minimum. The function has two.
    Values g(outcome.x.size());
    rosenbrock(outcome.x, g);
    for (std::size_t i = 0; i < g.size(); ++i) g[i] += std::copysign(same.l1.value, outcome.x[i]);
    EXPECT_LE(max_distance(g), 1.01 * same.gradient_tolerance);
  };
  for_each_file(release::version2_cases(), "version2", GetParam(), check);
}

RUN_ON_EVERY_TARGET(Version2);

}  // namespace
}  // namespace rig
