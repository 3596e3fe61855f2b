// What an iteration with a grid, points or a mesh costs the CUDA backend.
#include "tests/emulator/emulator.hpp"
#include "tests/support/device_quadratic.cuh"
#include "tests/support/meshes.hpp"

namespace rig {
namespace {

using EmulatedLevels = OnAStream;

// Those of the tenth iteration, by which H₀ is in use, without the objective's.
std::int64_t launches_of_an_iteration(Options options, std::size_t n) {
  options.max_iterations = 10;
  emulator::Counts before;
  std::int64_t evaluations = 0;
  std::int64_t launches = 0;
  options.callback = [&](const Progress& progress) {
    const emulator::Counts now = emulator::counts();
    if (progress.iteration == 10) {
      EXPECT_EQ(progress.evaluations, evaluations + 1);
      EXPECT_EQ(now.synchronisations, before.synchronisations + 1);
      EXPECT_EQ(std::tie(now.allocations, now.default_stream_work),
                std::tie(before.allocations, before.default_stream_work));
      launches = now.launches - before.launches - 1;
    }
    before = now;
    evaluations = progress.evaluations;
    return Next::proceed;
  };
  const Array x(options.backend, Values(n));
  Solver solver(x.view().size, Precision::fp64, options);
  solver.start(x.view());
  minimize(device_quadratic, solver);
  return launches;
}

TEST_P(EmulatedLevels, AnIterationWaitsOnceAndLaunchesTwiceForEachLargeLevel) {
  options.stream = stream;
  const std::int64_t plain = launches_of_an_iteration(options, 400);
  options.grids = {{{20, 20}}};
  EXPECT_EQ(launches_of_an_iteration(options, 400), plain + 7);
  options.grids = {{{92, 92}}};
  EXPECT_EQ(launches_of_an_iteration(options, 8464), plain + 9);
  options.grids.clear();
  std::mt19937 random(1);
  options.points = Points{random_values(400, random), 2};
  EXPECT_EQ(launches_of_an_iteration(options, 400), plain + 9);
  EXPECT_EQ(launches_of_an_iteration(on_mesh(options, sheet(20, 20)), 400), plain + 9);
}

RUN_ON_EVERY_TARGET(EmulatedLevels);

}  // namespace
}  // namespace rig
