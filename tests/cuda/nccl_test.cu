// Runs under mpirun, on the stand-in for NCCL. Each rank acts as if a peer had died at the same collective.
// The emulator aborts at any wait that would never end.
#include <mpi.h>

#include <numeric>
#include <thread>

#include "steadyqn/nccl.hpp"
#include "tests/emulator/emulator.hpp"
#include "tests/support/device_quadratic.cuh"

namespace rig {
namespace {

using emulator::Death;
using testing::HasSubstr;

class Nccl : public OnAStream {
 protected:
  ~Nccl() override { disconnect(); }

  void connect(double timeout_seconds = HUGE_VAL, bool is_blocking = true) {
    disconnect();
    int rank = 0, ranks = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    ncclConfig_t config{};
    config.blocking = is_blocking ? 1 : 0;
    ASSERT_EQ(ncclCommInitRankConfig(&handle, ranks, {}, rank, &config), ncclSuccess);
    options.communicator = &nccl.emplace(handle, stream, timeout_seconds);
  }

  void disconnect() {
    if (nccl && !nccl->aborted()) ncclCommDestroy(handle);
    nccl.reset();
  }

  // Of the tests' quadratic, over all ranks, which hold equal slices.
  double f_at(const Array& x) const {
    Values g(n);
    return nccl->size() * quadratic()(x.values(), g);
  }

  static constexpr std::size_t n = 20;
  ncclComm_t handle = nullptr;
  std::optional<NcclCommunicator> nccl;
};

TEST_P(Nccl, APeerCanDieAtAnyCollectiveWithoutAHangOrALostPoint) {
  options.max_iterations = 2;
  const Folder folder;
  for (const Death death : {Death::reported, Death::given_up}) {
    int collective = 1;
    for (;; ++collective) {
      SCOPED_TRACE(collective);
      connect();
      const Array x(backend, Values(n)), product(backend, Values(n));
      const std::int64_t resources = emulator::counts().live_resources;
      emulator::lose_peer(handle, collective, death);
      std::optional<Solver> solver;
      try {
        solver.emplace(n, Precision::fp64, options).start(x.view());
        minimize(device_quadratic, *solver);
        solver->apply_inverse_hessian(x.view(), product.view());
        solver->save(folder / "state");
        Solver::load(folder / "state", x.view(), options);
        EXPECT_FALSE(nccl->aborted());
        break;
      } catch (const Error& error) {
        EXPECT_EQ(error.code(), ErrorCode::communication);
        EXPECT_THAT(error.what(), HasSubstr("another rank has probably died"));
      }
      double f = NAN;
      try {
        if (solver) {
          const Result result = solver->finish();
          EXPECT_FALSE(result.converged());
          f = result.f;
        }
      } catch (const Error& refusal) {
        EXPECT_THAT(refusal.what(), HasSubstr("needs start()"));
      }
      solver.reset();
      EXPECT_NEAR(f_at(x), std::isnan(f) ? 105 * nccl->size() : f, 1e-9);
      EXPECT_EQ(emulator::counts().live_resources, resources);
    }
    EXPECT_GT(collective, 3);
  }
}

TEST_P(Nccl, ADestructorDoesNotWaitForADeadPeer) {
  connect();
  if (nccl->size() == 1) GTEST_SKIP() << "one rank's ask() has no collective";
  const Array x(backend, Values(n));
  {
    Solver solver(n, Precision::fp64, options);
    solver.start(x.view());
    for (int i = 0; i < 20 && !nccl->aborted(); ++i) {
      const std::int64_t before = emulator::counts().collectives;
      emulator::lose_peer(handle, 1, Death::reported);
      const Evaluation evaluation = solver.ask().value();
      if (emulator::counts().collectives > before) break;
      emulator::lose_peer(handle, 0, Death::reported);
      device_quadratic(evaluation);
      solver.tell();
    }
    EXPECT_FALSE(nccl->aborted());
  }
  EXPECT_TRUE(nccl->aborted());
}

TEST_P(Nccl, ADeathThatNcclMissesEndsAtTheTimeout) {
  connect(1e-3, false);
  emulator::lose_peer(handle, 1, Death::silent);
  const double mine = 1;
  Values all(static_cast<std::size_t>(nccl->size()));
  EXPECT_THAT([&] { nccl->all_gather(&mine, all.data(), 1); },
              Fails(ErrorCode::communication, "outlasted timeout_seconds"));
  EXPECT_THAT([&] { NcclCommunicator(handle, stream, NAN); }, Fails(ErrorCode::invalid_argument, "above 0"));
}

// The stand-in refuses an abort while a thread is inside NCCL.
TEST_P(Nccl, APeerThatNeverConnectsEndsAtTheTimeout) {
  for (const bool is_blocking : {true, false}) {
    connect(0.02, is_blocking);
    emulator::lose_peer(handle, 1, Death::unconnected);
    const std::int64_t before = emulator::counts().collectives;
    const double mine = 1;
    Values all(static_cast<std::size_t>(nccl->size()));
    const auto gather = [&] { nccl->all_gather(&mine, all.data(), 1); };
    EXPECT_THAT(gather, Fails(ErrorCode::communication, "outlasted timeout_seconds"));
    EXPECT_TRUE(nccl->aborted());
    EXPECT_THAT(gather, Fails(ErrorCode::communication, "outlasted timeout_seconds"));
    EXPECT_EQ(emulator::is_freed(handle), !is_blocking);

    // The call returns late, and its thread cleans up.
    while (is_blocking && emulator::counts().collectives == before) std::this_thread::yield();
    const std::int64_t resources = emulator::counts().live_resources;
    support::check(cudaStreamSynchronize(stream));
    nccl.reset();
    emulator::lose_peer(handle, 0, Death::unconnected);
    while (emulator::counts().live_resources > resources - 2) std::this_thread::yield();
    EXPECT_TRUE(emulator::is_freed(handle));
  }
}

TEST_P(Nccl, ATimeoutOrANonblockingCommunicatorChangesNoBit) {
  const auto solution = [&](double timeout_seconds, bool is_blocking) {
    connect(timeout_seconds, is_blocking);
    const Array x(backend, Values(n));
    Solver solver(n, Precision::fp64, options);
    solver.start(x.view());
    EXPECT_TRUE(minimize(device_quadratic, solver).converged());
    return x.values();
  };
  const Values expected = solution(HUGE_VAL, true);
  EXPECT_EQ(solution(600, true), expected);
  EXPECT_EQ(solution(600, false), expected);
}

// Only adjacent ranks talk, and the first sends nothing. The longer messages exceed the scratch.
TEST_P(Nccl, NeighboursExchangeFromTheHostAndOnTheStream) {
  for (const std::size_t unit : {std::size_t{3}, std::size_t{70001}}) {
    connect(600, unit == 3);
    const auto append = [&](Values& values, int sender, int receiver) {
      const std::size_t count = unit * static_cast<std::size_t>(sender);
      for (std::size_t i = 0; i < count; ++i) values.push_back(static_cast<double>(i) + receiver);
      return count;
    };
    const int me = nccl->rank();
    Values sent, expected;
    std::vector<Neighbour> neighbours;
    for (const int other : {me - 1, me + 1}) {
      if (other >= 0 && other < nccl->size())
        neighbours.push_back({other, append(sent, me, other), append(expected, other, me)});
    }
    Values received(expected.size());
    EXPECT_TRUE(nccl->exchange(sent.data(), received.data(), neighbours.data(), neighbours.size()));
    EXPECT_TRUE(received == expected);

    const Array from(backend, sent), to(backend, Values(expected.size()));
    const std::int64_t synchronisations = emulator::counts().synchronisations;
    EXPECT_TRUE(nccl->exchange_on_stream(static_cast<double*>(from.view().data),
                                         static_cast<double*>(to.view().data), neighbours.data(),
                                         neighbours.size(), stream));
    EXPECT_EQ(emulator::counts().synchronisations, synchronisations);
    nccl->wait(stream);
    EXPECT_TRUE(to.values() == expected);
  }
}

TEST_P(Nccl, AnIdleSolverMayOutliveNcclsCommunicator) {
  connect();
  const Array x(backend, Values(n));
  {
    Solver solver(n, Precision::fp64, options);
    solver.start(x.view());
    EXPECT_TRUE(minimize(device_quadratic, solver).converged());
    ncclCommDestroy(handle);
  }
  EXPECT_FALSE(nccl->aborted());
  nccl.reset();
}

TEST_P(Nccl, LongGathersComeInPieces) {
  connect();
  constexpr std::size_t count = 70001;
  Values mine(count), all(count * static_cast<std::size_t>(nccl->size())), expected(all.size());
  std::iota(mine.begin(), mine.end(), static_cast<double>(count) * nccl->rank());
  std::iota(expected.begin(), expected.end(), 0.0);
  nccl->all_gather(mine.data(), all.data(), count);
  EXPECT_TRUE(all == expected);
}

TEST_P(Nccl, ACaptureIsRefusedBeforeTheFirstCollective) {
  connect();
  support::check(cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal));
  EXPECT_THAT([&] { Solver(n, Precision::fp64, options); }, Fails(ErrorCode::invalid_argument, "captured"));
  cudaGraph_t graph = nullptr;
  support::check(cudaStreamEndCapture(stream, &graph));
  support::check(cudaGraphDestroy(graph));
}

RUN_ON_EVERY_TARGET(Nccl);

}  // namespace
}  // namespace rig
