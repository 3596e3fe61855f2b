// What holds for the CUDA backend alone, on a GPU or on the emulator.
#include "tests/support/device_quadratic.cuh"

namespace rig {
namespace {

using Cuda = OnAStream;
constexpr auto invalid = ErrorCode::invalid_argument;

// Slow on a GPU, so that a solver that does not wait for it reads the wrong start.
__global__ void write_start(double* x, int n, int rounds) {
  for (int i = static_cast<int>(threadIdx.x); i < n; i += support::block_size) {
    double value = i;
    for (int round = 0; round < rounds; ++round) value = std::cos(value);
    x[i] = value;
  }
}

TEST_P(Cuda, AStartStillBeingWrittenIsWaitedFor) {
  std::vector<Values> found;
  for (const bool synchronised : {true, false}) {
    const Array x(backend, Values(1000, NAN));
    Solver solver(1000, Precision::fp64, options);
    support::launch(write_start, 1, stream, static_cast<double*>(x.view().data), 1000, 5000);
    if (synchronised) support::check(cudaStreamSynchronize(stream));
    solver.start(x.view());
    EXPECT_TRUE(minimize(device_quadratic, solver).converged());
    found.push_back(x.values());  // on another stream, so the solver must have waited for its own
  }
  EXPECT_EQ(found[0], found[1]);
  EXPECT_LE(max_distance(found[1], 1), 1e-4);
}

TEST_P(Cuda, FollowsTheCpuBackendWithADeviceObjective) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    Options on_cpu = precisions.on({"cpu", Backend::cpu, Engine::automatic});
    options = precisions.on(GetParam());
    options.stream = stream;
    options.max_iterations = on_cpu.max_iterations = 6;
    const std::size_t narrowest = std::min(size_of(precisions.evaluation), size_of(precisions.history));
    if (narrowest == 8) options.scaling = on_cpu.scaling = Scaling::scalar;  // the diagonal is learnt in FP32
    const Array x(backend, Values(3001), precisions.working);
    Solver solver(3001, precisions.working, options);
    solver.start(x.view());
    const Result result = minimize(device_quadratic, solver);
    const Outcome expected = solve(quadratic(), Values(3001), on_cpu, precisions.working);
    EXPECT_EQ(result.evaluations, expected.evaluations) << precisions;
    EXPECT_LE(max_difference(x.values(), expected.x), narrowest == 8   ? 1e-12
                                                      : narrowest == 4 ? 1e-4
                                                                       : 1e-2)
        << precisions;
  }
}

TEST_P(Cuda, AHalfObjectiveIsRecognised) {
  const Array x(backend, Values(64));
  const auto f = support::allocate<double>(1);
  const auto objective = [&](const __half* point, __half* g) {
    support::launch(quadratic_kernel<__half>, 1, stream, point, 64, g, f.get());
    return read(backend, f.get(), 1, Precision::fp64, stream)[0];
  };
  const Result result = minimize(objective, static_cast<double*>(x.view().data), 64, options);
  EXPECT_TRUE(result.converged());
  EXPECT_EQ(result.precision, Precision::fp16);
}

TEST_P(Cuda, APointerOnTheWrongSideIsRefused) {
  Values host(workspace_bytes(8, Precision::fp64, options) / 8 + 1);
  EXPECT_THAT([&] { minimize(device_quadratic, host.data(), 8, options); },
              Fails(invalid, "x is host memory"));
  const Array device(backend, Values(8));
  EXPECT_THAT([&] { Solver(8, Precision::fp64).start(device.view()); },
              Fails(invalid, "x is not host memory"));
  options.workspace = host.data();
  options.workspace_size = 8 * host.size();
  EXPECT_THAT([&] { Solver(8, Precision::fp64, options); }, Fails(invalid, "the workspace is host memory"));
}

TEST_P(Cuda, AMissingDeviceIsRefused) {
  options.device = 99;
  EXPECT_THAT([&] { Solver(8, Precision::fp64, options); }, Fails(invalid, "device is 99"));
}

RUN_ON_EVERY_TARGET(Cuda);

}  // namespace
}  // namespace rig
