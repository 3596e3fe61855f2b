// The emulator must catch each of these faults, and pass the same code without the fault.
#include <cublas_v2.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>
#include <numeric>

#include "examples/cuda_support.cuh"
#include "kernels/packs.cuh"
#include "kernels/reduce.cuh"
#include "src/cuda/runtime.hpp"
#include "tests/emulator/emulator.hpp"

namespace {

using support::block_size;

__global__ void count_up(double* out) { out[threadIdx.x] = threadIdx.x; }

__global__ void reverse(double* out, double offset, bool with_barrier) {
  __shared__ double values[block_size];
  values[threadIdx.x] = offset + threadIdx.x;
  if (with_barrier) __syncthreads();
  out[threadIdx.x] = values[block_size - 1 - threadIdx.x];
}

__global__ void read_at(const double* in, int index, double* out) { out[0] = in[index]; }

__global__ void read_vector(const double* in, double* out) {
  out[0] = __ldg(reinterpret_cast<const uint4*>(in)).x;
}

__global__ void barrier_below(unsigned limit) {
  if (threadIdx.x < limit) __syncthreads();
}

__global__ void shuffle_below(unsigned limit) {
  if (threadIdx.x < limit) __shfl_down_sync(0xffffffffU, 1.0, 1);
}

__global__ void last_writer(double* out) { out[0] = blockIdx.x * block_size + threadIdx.x; }

enum class Ticket { ours, without_fence, ignoring_y };

// Each block leaves a 1, and the last one adds them up.
__global__ void count_blocks(Ticket kind, double* partials, unsigned* ticket, double* total) {
  namespace kernels = steadyqn::kernels;
  if (threadIdx.x == 1) __stcg(partials + std::int64_t{blockIdx.y} * gridDim.x + blockIdx.x, 1.0);
  bool is_last = false;
  if (kind == Ticket::ours) {
    is_last = kernels::is_last_block(ticket);
  } else {
    if (kind != Ticket::without_fence) __threadfence();
    __syncthreads();
    const unsigned final_ticket = (kind == Ticket::ignoring_y ? gridDim.x : gridDim.x * gridDim.y) - 1;
    is_last = threadIdx.x == 0 && atomicInc(ticket, final_ticket) == final_ticket;
  }
  if (is_last && threadIdx.x == 0)
    *total += kernels::merge_entries(partials, 0, std::int64_t{gridDim.x} * gridDim.y, 1);
}

__global__ void mark_each(bool wraps, std::int64_t n, double* marks) {
  const std::int64_t first = steadyqn::kernels::first_element<1>();
  for (auto i = wraps ? first % 65536 : first; i < n; i += steadyqn::kernels::grid_stride<1>()) marks[i] = 1;
}

class PlantedFault : public testing::Test {
 protected:
  void SetUp() override { GTEST_FLAG_SET(death_test_style, "threadsafe"); }

  template <class Kernel, class... Arguments>
  std::vector<double> run(Kernel kernel, Arguments... arguments) {
    support::launch(kernel, 3, stream, arguments...);
    std::vector<double> host(block_size);
    support::copy(host.data(), device, host.size(), stream);
    return host;
  }

  support::Stream stream;
  std::shared_ptr<double> memory = support::allocate<double>(block_size);
  double* device = memory.get();
};

TEST_F(PlantedFault, MissingWait) {
  std::vector<double> host(block_size, -1);
  support::launch(count_up, 1, stream, device);
  support::check(
      cudaMemcpyAsync(host.data(), device, block_size * sizeof(double), cudaMemcpyDeviceToHost, stream));
  EXPECT_EQ(host[5], -1);
  support::check(cudaStreamSynchronize(stream));
  EXPECT_EQ(host[5], 5);
}

TEST_F(PlantedFault, MissingWaitBetweenStreamsReadsPoison) {
  const support::Stream other;
  double value = 0;
  support::launch(count_up, 1, stream, device);
  support::copy(&value, device + 5, 1, other);
  EXPECT_TRUE(std::isnan(value));
}

TEST_F(PlantedFault, MissingBarrier) {
  const auto is_reversed = [&](double offset, bool with_barrier) {
    std::vector<double> expected(block_size);
    std::iota(expected.rbegin(), expected.rend(), offset);
    support::launch(reverse, 1, stream, device, offset, with_barrier);
    return run(barrier_below, 0) == expected;
  };
  EXPECT_TRUE(is_reversed(1000, true));
  EXPECT_FALSE(is_reversed(2000, false));
}

TEST_F(PlantedFault, BarrierOrShuffleThatSomeThreadsSkip) {
  run(barrier_below, block_size);
  run(shuffle_below, 64);
  EXPECT_DEATH(run(barrier_below, 64), "not all threads reach the barrier");
  EXPECT_DEATH(run(shuffle_below, 40), "not all threads reach the shuffle");
}

TEST_F(PlantedFault, OverRead) {
  run(read_at, device, block_size - 1, device);
  EXPECT_DEATH(run(read_at, device, block_size, device), "outside any allocation|AddressSanitizer");
  const auto odd = support::allocate<double>(3);
  EXPECT_DEATH(run(read_vector, odd.get() + 2, device), "past the end");
#ifdef __SANITIZE_ADDRESS__
  EXPECT_DEATH(run(read_at, odd.get(), 3, device), "AddressSanitizer");
#endif
}

TEST_F(PlantedFault, HostReadOfDeviceMemory) {
  run(count_up, device);
  EXPECT_DEATH(std::printf("%f", *static_cast<volatile double*>(device)), "the host accessed device memory");
}

TEST_F(PlantedFault, HostPointerGivenToAKernel) {
  std::vector<double> host(block_size);
  EXPECT_DEATH(run(count_up, host.data()), "host pointer");
}

TEST_F(PlantedFault, MisalignedVectorLoad) {
  run(read_vector, device + 2, device);
  EXPECT_DEATH(run(read_vector, device + 1, device), "misaligned");
}

TEST_F(PlantedFault, IllegalLaunchShape) {
  cudaLaunchConfig_t config{};
  for (const auto& [grid, block] :
       {std::pair{dim3(0), dim3(32)}, {dim3(1), dim3(1025)}, {dim3(1, 65536), dim3(1)}}) {
    config.gridDim = grid;
    config.blockDim = block;
    EXPECT_EQ(cudaLaunchKernelEx(&config, count_up, device), cudaErrorInvalidConfiguration);
  }
  EXPECT_EQ(cudaGetLastError(), cudaErrorInvalidConfiguration);
}

TEST_F(PlantedFault, RaceThatDependsOnTheOrder) {
  std::set<double> winners;
  for (int seed = 0; seed < 8; ++seed) {
    emulator::seed(seed);
    winners.insert(run(last_writer, device)[0]);
  }
  EXPECT_GT(winners.size(), 4U);
}

TEST_F(PlantedFault, LastBlockTicketWithoutAFenceOrTheSecondDimension) {
  const auto count = [&](Ticket kind) {
    const auto zeros = support::zeros(32, stream);
    cudaLaunchConfig_t config{};
    config.gridDim = dim3(5, 3);
    config.blockDim = dim3(64);
    config.stream = stream;
    support::check(cudaLaunchKernelEx(&config, count_blocks, kind, zeros.get() + 2,
                                      reinterpret_cast<unsigned*>(zeros.get() + 1), zeros.get()));
    double total = 0;
    support::copy(&total, zeros.get(), 1, stream);
    return total;
  };
  EXPECT_EQ(count(Ticket::ours), 15);
  EXPECT_EQ(count(Ticket::without_fence), 1);
  EXPECT_EQ(count(Ticket::ignoring_y), 5 + 10 + 15);
}

TEST_F(PlantedFault, IndexThatWrapsShowsOnlyOnAFullSizeDevice) {
  const auto marks_all = [&](emulator::Model model, bool wraps) {
    constexpr std::int64_t n = 200000;
    emulator::use_model(model);
    const steadyqn::cuda::Kernel kernel(mark_each, "mark_each", 256, stream);
    emulator::use_model(emulator::Model::small);
    const auto marks = support::zeros(n, stream);
    kernel(kernel.blocks(n, 1), wraps, n, marks.get());
    std::vector<double> host(n);
    support::copy(host.data(), marks.get(), host.size(), stream);
    return host == std::vector<double>(n, 1);
  };
  EXPECT_TRUE(marks_all(emulator::Model::full_size, false));
  EXPECT_FALSE(marks_all(emulator::Model::full_size, true));
  EXPECT_TRUE(marks_all(emulator::Model::small, true));
}

TEST_F(PlantedFault, CublasArgumentsAndPointerMode) {
  cublasHandle_t handle = nullptr;
  ASSERT_EQ(cublasCreate(&handle), CUBLAS_STATUS_SUCCESS);
  const double one = 1;
  const auto gemv = [&](int lda) {
    return cublasDgemv_64(handle, CUBLAS_OP_N, 4, 2, &one, device, lda, device + 8, 1, &one, device + 16, 1);
  };
  EXPECT_EQ(gemv(4), CUBLAS_STATUS_SUCCESS);
  EXPECT_EQ(gemv(3), CUBLAS_STATUS_INVALID_VALUE);
  cublasSetPointerMode(handle, CUBLAS_POINTER_MODE_DEVICE);
  EXPECT_DEATH(gemv(4), "cuBLAS got a host pointer");
  cublasDestroy(handle);
}

}  // namespace
