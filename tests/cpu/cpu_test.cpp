// What holds for the CPU backend alone. This program is linked without the CUDA backend.
#include <unistd.h>

#include <atomic>
#include <cstdlib>

#include "src/cpu/copy.hpp"
#include "tests/support/functions.hpp"

namespace {

std::atomic<std::int64_t> heap_allocations{0};

}  // namespace

// ASan brings its own operator new.
#ifndef __SANITIZE_ADDRESS__
[[gnu::noinline]] void* operator new(std::size_t bytes) {
  ++heap_allocations;
  if (void* memory = std::malloc(bytes)) return memory;
  throw std::bad_alloc();
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t /*bytes*/) noexcept { std::free(memory); }
#endif

namespace rig {
namespace {

TEST(Cpu, AnyThreadCountGivesTheSameBits) {
  for (const Precisions& precisions : all_precisions(targets().front())) {
    Options options = precisions.on(targets().front());
    options.max_iterations = 12;
    options.threads = 1;
    const Outcome alone = solve(rosenbrock, rosenbrock_start(30011), options, precisions.working);
    for (const int threads : {2, 3, 7}) {
      options.threads = threads;
      EXPECT_TRUE(solve(rosenbrock, rosenbrock_start(30011), options, precisions.working).x == alone.x)
          << precisions;
    }
  }
}

TEST(Cpu, LargeCopiesMoveTheirBytesAndNoOthers) {
  constexpr std::size_t megabyte = 1 << 20;
  std::vector<std::uint8_t> source(17 * megabyte);
  for (std::size_t i = 0; i < source.size(); ++i) source[i] = static_cast<std::uint8_t>(1 + i % 251);
  for (const std::size_t bytes :
       {std::size_t{0}, std::size_t{5}, megabyte, 3 * megabyte + 7, 16 * megabyte + 70}) {
    for (const int offset : {0, 1, 40}) {
      std::vector<std::uint8_t> expected(bytes + 128);
      std::vector<std::uint8_t> target = expected;
      std::copy_n(source.begin() + 3, bytes, expected.begin() + offset);
      steadyqn::cpu::copy_vector(target.data() + offset, source.data() + 3, bytes, 1 + offset % 3);
      EXPECT_TRUE(target == expected) << bytes << " bytes at " << offset;
    }
  }
}

TEST(Cpu, AForkedChildSolvesAfterItsParentHasUsedThreads) {
  Options options;
  options.threads = 2;
  options.max_iterations = 5;
  const auto f = [&] { return solve(quadratic(), Values(30011), options).f; };
  const double parents = f();
  const auto in_child = [&] {
    alarm(60);
    std::_Exit(f() == parents ? 0 : 1);
  };
  EXPECT_EXIT(in_child(), testing::ExitedWithCode(0), "");
  EXPECT_EQ(f(), parents);
}

#ifndef __SANITIZE_ADDRESS__
TEST(Cpu, SolvesDoNotAllocate) {
  const auto objective = [](const double* x, double* g) {
    double f = 0;
    for (std::size_t i = 0; i < 300; ++i) f += (g[i] = weight(i) * x[i]) * x[i] / 2;
    return f;
  };
  Values x(300);
  Solver solver(300, Precision::fp64);
  const std::int64_t before = heap_allocations;
  int converged = 0;
  for (int round = 0; round < 100; ++round) {
    std::fill(x.begin(), x.end(), 1.0);
    solver.start(x, Start::warm);
    converged += minimize(objective, solver).converged() ? 1 : 0;
  }
  EXPECT_EQ(heap_allocations, before);
  EXPECT_GT(before, 0);
  EXPECT_EQ(converged, 100);
}
#endif

TEST(WithoutCuda, TheBackendIsRefusedClearly) {
  Options options;
  options.backend = Backend::cuda;
  EXPECT_THAT([&] { Solver(1, Precision::fp64, options); }, Fails(ErrorCode::unavailable, "no CUDA backend"));
  EXPECT_FALSE(system_info().built_with_cuda);
}

}  // namespace
}  // namespace rig
