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

// Returns the number of nodes that were captured. It throws if the capture was spoilt.
std::size_t end_capture(cudaStream_t stream) {
  cudaGraph_t graph = nullptr;
  std::size_t nodes = 0;
  support::check(cudaStreamEndCapture(stream, &graph));
  support::check(cudaGraphGetNodes(graph, nullptr, &nodes));
  support::check(cudaGraphDestroy(graph));
  return nodes;
}

void expect_refused_in_capture(cudaStream_t stream, const std::function<void()>& call) {
  support::check(cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal));
  EXPECT_THAT(call, Fails(invalid, "is being captured"));
  EXPECT_EQ(end_capture(stream), 0U);
}

TEST_P(Cuda, EveryCallIsRefusedDuringACaptureAndTheSolveGoesOnAfterIt) {
  const Array x(backend, Values(30)), undisturbed(backend, Values(30)), g(backend, Values(30));
  const Folder folder;
  minimize(device_quadratic, static_cast<double*>(undisturbed.view().data), 30, options);

  expect_refused_in_capture(stream, [&] { Solver(30, Precision::fp64, options); });
  Solver solver(30, Precision::fp64, options);
  expect_refused_in_capture(stream, [&] { solver.start(x.view()); });
  solver.start(x.view());
  for (int evaluation = 0; evaluation < 3; ++evaluation) {
    expect_refused_in_capture(stream, [&] { solver.ask(); });
    device_quadratic(solver.ask().value());
    expect_refused_in_capture(stream, [&] { solver.tell(); });
    solver.tell();
  }
  expect_refused_in_capture(stream, [&] { solver.save(folder / "state"); });
  expect_refused_in_capture(stream, [&] { solver.finish(); });
  EXPECT_TRUE(minimize(device_quadratic, solver).converged());
  EXPECT_EQ(x.values(), undisturbed.values());

  solver.save(folder / "state");
  expect_refused_in_capture(stream, [&] { Solver::load(folder / "state", x.view(), options); });
  expect_refused_in_capture(stream, [&] { solver.copy_gradient(g.view()); });
  expect_refused_in_capture(stream, [&] { solver.apply_inverse_hessian(g.view(), g.view()); });
}

TEST_P(Cuda, TheDefaultStreamIsRefusedWhileABlockingOneIsCaptured) {
  cudaStream_t blocking = nullptr;
  support::check(cudaStreamCreateWithFlags(&blocking, cudaStreamDefault));
  options.stream = nullptr;
  expect_refused_in_capture(blocking, [&] { Solver(30, Precision::fp64, options); });
  support::check(cudaStreamDestroy(blocking));
}

TEST_P(Cuda, ACaptureThatTheCallbackLeavesOpenLosesNoPoint) {
  const Array x(backend, Values(30));
  options.callback = [&](const Progress&) {
    support::check(cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal));
    return Next::stop;
  };
  Solver solver(30, Precision::fp64, options);
  solver.start(x.view());
  EXPECT_THAT([&] { minimize(device_quadratic, solver); }, Fails(invalid, "is being captured"));
  EXPECT_EQ(end_capture(stream), 0U);
  const Result result = solver.finish();
  Values g(30);
  EXPECT_EQ(result.iterations, 1);
  EXPECT_NEAR(result.f, quadratic()(x.values(), g), 1e-9);
}

RUN_ON_EVERY_TARGET(Cuda);

}  // namespace
}  // namespace rig
