// What only the emulator can show of the CUDA backend: its counts, and its conduct when calls fail.
#include <set>

#include "tests/emulator/emulator.hpp"
#include "tests/support/device_quadratic.cuh"

namespace rig {
namespace {

using Emulated = OnAStream;
using emulator::counts;

// A chain of springs, which takes as many iterations as it is long.
__global__ void chain_kernel(const double* x, std::int64_t n, double* g, double* f) {
  double mine = 0;
  support::for_each_index(n, [&](long long i) {
    g[i] = 2 * x[i] - (i > 0 ? x[i - 1] : 0) - (i + 1 < n ? x[i + 1] : 0);
    mine += x[i] * g[i] / 2;
  });
  support::leave_share(mine, f);
}

void slow_objective(const Evaluation& e) {
  if (e.precision() != Precision::fp64) return device_quadratic(e);
  support::launch(chain_kernel, 1, e.stream(), e.x<double>(), e.size(), e.gradient<double>(), e.value());
}

struct Cost {
  std::int64_t launches = 0;
  double bytes = 0;  // for each variable
};

// Of the dearest iteration that has a full history, μ = 0 and one trial, without the objective.
Cost iteration_cost(Options options, Precision working, std::int64_t n) {
  options.max_iterations = std::max(options.memory, 6) + 4;  // the first, quick steps leave H₀ unused
  options.gradient_tolerance = 0;
  emulator::Counts before;
  Progress last;
  Cost cost;
  options.callback = [&](const Progress& progress) {
    const emulator::Counts now = counts();
    if (progress.iteration > options.memory + 1 && progress.evaluations == last.evaluations + 1 &&
        progress.mu == 0) {
      EXPECT_EQ(now.synchronisations - before.synchronisations, 1);
      EXPECT_EQ(std::tie(now.allocations, now.default_stream_work, now.device_synchronisations),
                std::tie(before.allocations, before.default_stream_work, before.device_synchronisations));
      cost.launches = std::max(cost.launches, now.launches - before.launches - 1);
      cost.bytes = std::max(
          cost.bytes, static_cast<double>(now.bytes_moved - before.bytes_moved) / static_cast<double>(n));
    }
    before = now;
    last = progress;
    return Next::proceed;
  };
  std::mt19937 random(1);
  const Array x(options.backend, random_values(static_cast<std::size_t>(n), random, 10), working);
  Solver solver(n, working, options);
  solver.start(x.view());
  minimize(slow_objective, solver);
  EXPECT_GT(cost.launches, 0);
  return cost;
}

TEST_P(Emulated, AnIterationStaysWithinItsBudget) {
  const bool fused = options.engine == Engine::fused;
  for (const Precisions& precisions : all_precisions(GetParam())) {
    const bool is_plain = precisions.history == Precision::fp64 && precisions.evaluation == Precision::fp64;
    for (const int memory : is_plain ? std::vector{1, 10, 17, 128} : std::vector{1, 7}) {
      SCOPED_TRACE(testing::Message() << precisions << ", m = " << memory);
      options = precisions.on(GetParam());
      options.stream = stream;
      options.memory = memory;
      const Cost cost = iteration_cost(options, precisions.working, 4096);
      EXPECT_LE(cost.launches, fused ? 7 : 14);
      // The diagonal's 20 bytes are 2.5 words of FP64, and 5 of FP32.
      const double words = (cost.bytes - 20) / static_cast<double>(size_of(precisions.working)) + 2.5;
      EXPECT_LE(words, fused ? 3 * memory + 18
                             : 5 * memory + (precisions.evaluation == precisions.working ? 25 : 26));
      if (is_plain) {
        EXPECT_NEAR(words, fused ? 3 * memory + 17.5 : 5 * memory + 24.5, 0.4);
      }
    }
  }
}

TEST_P(Emulated, VectorBoundsCostEightWordsAndNoLaunch) {
  constexpr std::int64_t n = 4096;
  const Cost free = iteration_cost(options, Precision::fp64, n);
  const Array lower(backend, Values(n, -5)), upper(backend, Values(n, 5));
  options.lower = lower.view();
  options.upper = upper.view();
  const Cost boxed = iteration_cost(options, Precision::fp64, n);
  EXPECT_EQ(boxed.launches, free.launches);
  EXPECT_NEAR(boxed.bytes - free.bytes, 8 * 8, 0.01);
  options.max_step = 1;
  EXPECT_EQ(iteration_cost(options, Precision::fp64, n).launches, free.launches + 1);
}

TEST_P(Emulated, APreconditionerOnTheStreamAddsNoSynchronisation) {
  options.preconditioner = [&](const Preconditioning& p) {
    EXPECT_EQ(p.stream(), stream);
    support::check(cudaMemcpyAsync(p.r<double>(), p.q<double>(),
                                   static_cast<std::size_t>(p.size()) * sizeof(double),
                                   cudaMemcpyDeviceToDevice, p.stream()));
  };
  iteration_cost(options, Precision::fp64, 1000);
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

TEST_P(Emulated, AStreamOrAWorkspaceOfAnotherDeviceIsRefused) {
  const std::size_t bytes = workspace_bytes(40, Precision::fp64, options);
  support::check(cudaSetDevice(1));
  const support::Stream other_stream;
  const auto other_memory = support::allocate<char>(bytes);
  support::check(cudaSetDevice(0));
  const auto expect_refused = [](const Options& wrong, const std::string& what) {
    EXPECT_THAT([&] { Solver(40, Precision::fp64, wrong); },
                Fails(ErrorCode::invalid_argument, what + " is on device 1, but the solver is on device 0"));
  };
  Options with_stream = options, with_workspace = options, with_allocator = options;
  with_stream.stream = other_stream;
  expect_refused(with_stream, "the stream");
  with_workspace.workspace = other_memory.get();
  with_workspace.workspace_size = bytes;
  expect_refused(with_workspace, "the workspace");
  int returned = 0;
  with_allocator.allocator = {[&](std::size_t) { return other_memory.get(); },
                              [&](void*, std::size_t) { ++returned; }};
  expect_refused(with_allocator, "the workspace");
  EXPECT_EQ(returned, 1);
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
  const std::set<std::string> unreportable{"cudaFree", "cudaFreeHost", "cudaEventDestroy", "cublasDestroy",
                                           "cudaStreamIsCapturing"};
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
