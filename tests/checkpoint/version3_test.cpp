// The files in tests/data/version3 are from release 1.2, with the point that it would have asked for next.
#include "tests/release/old_checkpoints.hpp"
#include "tests/release/version3_cases.hpp"
#include "tests/support/quadratics.hpp"

namespace rig {
namespace {

using Version3 = OnEveryTarget;

TEST_P(Version3, GoesOnToTheSameTrialAndDownhill) {
  const Array lower(backend, Values(release::size_on(0), release::lower_bound));
  const auto check = [&](const release::Version3Case& each, const std::string& path, Options same) {
    if (same.lower.vector) same.lower = lower.view();
    if (same.preconditioner) same.preconditioner = on_host(backend, weighted_by_index);
    const Values x0(variables_of(each, same.communicator->rank()));
    const Array x(backend, x0, each.working);
    const Result saved = Solver::load(path + ".checkpoint", x.view(), same).finish();

    // The long chains take a thousand iterations.
    const bool is_long = each.geometry != release::Version3Case::Geometry::none;
    if (is_long) same.max_iterations = saved.iterations + 5;
    const Outcome outcome = go_on_from_the_same_trial(each, path, same);
    EXPECT_EQ(outcome.reason, is_long ? Reason::max_iterations : Reason::converged);
    EXPECT_LT(outcome.f, saved.f);
    for (std::size_t i = 0; i < x0.size(); ++i) EXPECT_TRUE(!is_fixed(each, i) || outcome.x[i] == -1.2) << i;
  };
  for_each_file(release::version3_cases(), "version3", GetParam(), check);
}

RUN_ON_EVERY_TARGET(Version3);

}  // namespace
}  // namespace rig
