// What only the emulator can show of the CUDA backend: its counts, and its conduct when calls fail.
#include <set>

#include "tests/emulator/emulator.hpp"
#include "tests/support/device_quadratic.cuh"

namespace rig {
namespace {

using Emulated = OnAStream;
using emulator::counts;

TEST_P(Emulated, AnIterationStaysWithinItsBudget) {
  constexpr std::int64_t n = 16384;
  const bool fused = options.engine == Engine::fused;
  for (const Precisions& precisions : all_precisions(GetParam())) {
    for (const int memory : {1, 10, 16}) {
      SCOPED_TRACE(testing::Message() << precisions << ", m = " << memory);
      options = precisions.on(GetParam());
      options.stream = stream;
      options.memory = memory;
      options.max_iterations = memory + 4;
      const double word = static_cast<double>(n * size_of(precisions.working));
      emulator::Counts before;
      int checked = 0;
      std::int64_t evaluations = 0;
      options.callback = [&](const Progress& progress) {
        const emulator::Counts now = counts();
        if (progress.iteration > memory + 1 && progress.evaluations == evaluations + 1) {
          ++checked;
          EXPECT_EQ(now.synchronisations - before.synchronisations, 1);
          EXPECT_LE(now.launches - before.launches - 1, fused ? 6 : 10);  // less the objective's
          const double words = static_cast<double>(now.bytes_moved - before.bytes_moved) / word;
          EXPECT_LE(words, 4 * memory + (fused ? 14 : 25));
          if (precisions.history == precisions.working && precisions.evaluation == precisions.working) {
            EXPECT_NEAR(words, 4 * memory + (fused ? 11 : 21), 1);
          }
          EXPECT_EQ(std::tie(now.allocations, now.default_stream_work, now.device_synchronisations),
                    std::tie(before.allocations, before.default_stream_work, before.device_synchronisations));
        }
        before = now;
        evaluations = progress.evaluations;
        return Next::proceed;
      };
      const Array x(backend, Values(n), precisions.working);
      Solver solver(n, precisions.working, options);
      solver.start(x.view());
      minimize(device_quadratic, solver);
      EXPECT_GT(checked, 0);
    }
  }
}

TEST_P(Emulated, TheOrderOfThreadsAndBlocksChangesNoBit) {
  options.max_iterations = 20;
  options.memory = 18;
  std::set<Values> found;
  for (const int seed : {1, 2, 3}) {
    emulator::seed(seed);
    found.insert(solve(rosenbrock, rosenbrock_start(9001), options, Precision::fp32).x);
  }
  EXPECT_EQ(found.size(), 1U);
}

TEST_P(Emulated, AHundredSolvesPeakAtTheDocumentedSize) {
  options.max_iterations = 2;
  const Array x(backend, Values(500));
  const emulator::Counts before = counts();
  emulator::reset_peak();
  for (int round = 0; round < 100; ++round)
    minimize(device_quadratic, static_cast<double*>(x.view().data), 500, options);
  EXPECT_EQ(counts().peak_device_bytes - before.device_bytes, workspace_bytes(500, Precision::fp64, options));
  EXPECT_EQ(counts().live_resources, before.live_resources);

  Solver solver(500, Precision::fp64, options);
  const emulator::Counts constructed = counts();
  for (int round = 0; round < 100; ++round) {
    solver.start(x.view(), Start::warm);
    minimize(device_quadratic, solver);
  }
  EXPECT_EQ(counts().allocations, constructed.allocations);
  EXPECT_EQ(counts().default_stream_work, before.default_stream_work);
}

TEST_P(Emulated, AnotherDeviceCanBeUsedAndTheCurrentOneIsLeftAsFound) {
  const auto current = [] {
    int device = -1;
    support::check(cudaGetDevice(&device));
    return device;
  };
  const Array on_first(backend, Values(40));
  support::check(cudaSetDevice(1));
  const support::Stream other_stream;
  const Array x(backend, Values(40));
  support::check(cudaSetDevice(0));
  options.device = 1;
  options.stream = other_stream;
  {
    Solver solver(40, Precision::fp64, options);
    EXPECT_THAT([&] { solver.start(on_first.view()); },
                Fails(ErrorCode::invalid_argument, "x is on device 0"));
    solver.start(x.view());
    const auto function = [&](const Values& point, Values& g) {
      return current() == 0 ? quadratic()(point, g) : NAN;
    };
    EXPECT_TRUE(run(solver, function).converged());
  }
  EXPECT_EQ(current(), 0);
}

TEST_P(Emulated, AFullDeviceSaysWhatIsNeeded) {
  emulator::limit_device_memory(1 << 20);
  EXPECT_THAT([&] { Solver(100000, Precision::fp64, options); },
              Fails(ErrorCode::out_of_memory, "would need"));
  emulator::limit_device_memory(SIZE_MAX);
  EXPECT_EQ(cudaGetLastError(), cudaSuccess);
}

TEST_P(Emulated, EachCallCanFailWithoutALeakOrALostPoint) {
  options.max_iterations = 3;
  options.evaluation_precisions = {Precision::fp32};
  const Folder folder;
  const std::set<std::string> unreportable{"cudaFree", "cudaFreeHost", "cudaEventDestroy", "cublasDestroy"};
  std::set<std::string> failed_calls;
  for (std::int64_t call = 1;; ++call) {
    const Array x(backend, Values(20));
    const std::int64_t resources = counts().live_resources;
    std::optional<Result> result;
    std::string message;
    bool in_destructor = false;
    emulator::fail_call(call);
    {
      std::optional<Solver> solver;
      try {
        solver.emplace(20, Precision::fp64, options).start(x.view());
        result = minimize(device_quadratic, *solver);
        solver->save(folder / "state");
        const Solver loaded = Solver::load(folder / "state", x.view(), options);
        in_destructor = emulator::failed_call().empty();
      } catch (const std::exception& error) {
        message = error.what();
        try {
          if (solver) result = solver->finish();
        } catch (const Error& refusal) {
          EXPECT_THAT(refusal.what(), testing::HasSubstr("needs start()"));
        }
      }
    }
    const std::string failed = emulator::failed_call();
    emulator::fail_call(0);
    if (failed.empty()) break;
    SCOPED_TRACE(testing::Message() << "call " << call << ", " << failed << ": " << message);
    failed_calls.insert(failed);
    EXPECT_TRUE(!message.empty() || in_destructor || unreportable.count(failed) > 0);
    EXPECT_EQ(counts().live_resources, resources);
    Values point = x.values();
    for (double& value : point) value = rounded(value, Precision::fp32);
    Values g(20);
    const double f = quadratic()(point, g);
    EXPECT_NEAR(f, result && !std::isnan(result->f) ? result->f : 105, 1e-9);
  }
  EXPECT_THAT(failed_calls,
              testing::IsSupersetOf({"cudaMalloc", "cudaMallocHost", "cudaMemcpyAsync", "cudaEventRecord",
                                     "cudaLaunchKernelEx", "cudaStreamSynchronize", "cudaFree"}));
}

RUN_ON_EVERY_TARGET(Emulated);

}  // namespace
}  // namespace rig
