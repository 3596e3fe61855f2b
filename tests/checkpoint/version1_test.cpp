// The files in tests/data/version1 are from release 1.0, with the point that it would have asked for next.
#include "tests/release/cases.hpp"
#include "tests/support/checkpoints.hpp"
#include "tests/support/threads.hpp"

namespace rig {
namespace {

using Version1 = OnEveryTarget;

void check_case(const release::Case& each, const std::string& path, Options options) {
  std::ifstream file(path + ".next");
  const Values expected{std::istream_iterator<double>(file), {}};
  const Array x(options.backend, Values(release::size_on(options.communicator->rank())), each.working);
  options.max_evaluations = 40;
  Solver solver = Solver::load(path + ".checkpoint", x.view(), options);
  const double distance = max_difference(x.values(), expected);
  const Evaluation e = solver.ask().value();
  const Values asked = read(options.backend, e.x<void>(), expected.size(), e.precision());
  const double of_x[] = {1e-14, 3e-7, 2e-3, 2e-2};
  const double of_step = each.history == Precision::fp64 ? 1e-11 : 1e-4;
  EXPECT_LE(max_difference(asked, expected),
            of_step * distance + of_x[static_cast<int>(each.working)] +
                (distance < 0.1 ? of_x[static_cast<int>(e.precision())] : 0));
  solver.tell(answer(options.backend, rosenbrock, e));
  EXPECT_TRUE(std::isfinite(run(solver, rosenbrock).f));
}

TEST_P(Version1, GoesOnToTheSameTrialInEveryMethodAndPrecision) {
  const auto cases = release::cases();
  for (std::size_t number = 0; number < cases.size(); ++number) {
    const release::Case& each = cases[number];
    if (options.engine == Engine::cublas && each.history != each.working) continue;
    on_ranks(each.ranks, [&](Communicator& rank) {
      SCOPED_TRACE(number);
      Options same = each.options(rank);
      same.backend = backend;
      same.engine = options.engine;
      check_case(each, STEADYQN_TEST_DATA "/version1/" + release::file_name(number, rank.rank()), same);
    });
  }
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
