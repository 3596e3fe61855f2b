// The files in tests/data/version1 are from release 1.0, with the point that it would have asked for next.
#include "tests/release/old_checkpoints.hpp"

namespace rig {
namespace {

using Version1 = OnEveryTarget;

TEST_P(Version1, GoesOnToTheSameTrialInEveryMethodAndPrecision) {
  for_each_file(release::cases(), "version1", GetParam(),
                [](const release::Case& each, const std::string& path, Options same) {
                  same.max_evaluations = 40;
                  EXPECT_TRUE(std::isfinite(go_on_from_the_same_trial(each, path, same).f));
                });
}

// The file was saved after 12 iterations from Rosenbrock's start, with memory 3.
TEST_P(Version1, GoesOnAlongTheReleasesPathWithItsScaling) {
  const std::string file = STEADYQN_TEST_DATA "/rosenbrock-v1.checkpoint";
  options.memory = 3;
  options.max_iterations = 12;
  const Outcome saved = resume(rosenbrock, 2, options, file);
  Values g(2);
  EXPECT_EQ(saved.iterations, 12);
  EXPECT_NEAR(saved.f, rosenbrock(saved.x, g), 1e-14);
  EXPECT_NEAR(saved.f, 2.11459543217, 1e-9);
  options.max_iterations = 100;
  expect_solved(resume(rosenbrock, 2, options, file));
  options.max_iterations = 20;
  options.scaling = Scaling::scalar;
  EXPECT_NEAR(resume(rosenbrock, 2, options, file).f, 0.650405535616, 1e-8);
  options.lower = -5.0;
  EXPECT_THAT([&] { resume(rosenbrock, 2, options, file); },
              Fails(ErrorCode::checkpoint, "saved with no bounds"));
}

RUN_ON_EVERY_TARGET(Version1);

}  // namespace
}  // namespace rig
