// The little that a CUDA simulation code has anyway: error checks, owners, launches and sums.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <cstddef>
#include <memory>
#include <stdexcept>
#include <vector>

namespace support {

inline void check(cudaError_t status) {
  if (status != cudaSuccess) throw std::runtime_error(cudaGetErrorString(status));
}

/// A stream that does not synchronise with the default one.
class Stream {
 public:
  Stream() { check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking)); }
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  ~Stream() { static_cast<void>(cudaStreamDestroy(stream_)); }
  operator cudaStream_t() const { return stream_; }

 private:
  cudaStream_t stream_ = nullptr;
};

template <class T>
std::shared_ptr<T> allocate(std::size_t count) {
  void* memory = nullptr;
  check(cudaMalloc(&memory, count * sizeof(T)));
  return {static_cast<T*>(memory), cudaFree};
}

/// In either direction, after the stream's earlier work. Returns when it is done.
template <class T>
void copy(T* to, const T* from, std::size_t count, cudaStream_t stream) {
  check(cudaMemcpyAsync(to, from, count * sizeof(T), cudaMemcpyDefault, stream));
  check(cudaStreamSynchronize(stream));
}

template <class T>
std::shared_ptr<T> upload(const std::vector<T>& values, cudaStream_t stream) {
  auto memory = allocate<T>(values.size());
  copy(memory.get(), values.data(), values.size(), stream);
  return memory;
}

inline std::shared_ptr<double> zeros(long long count, cudaStream_t stream) {
  auto memory = allocate<double>(static_cast<std::size_t>(count));
  check(cudaMemsetAsync(memory.get(), 0, static_cast<std::size_t>(count) * sizeof(double), stream));
  return memory;
}

constexpr int block_size = 128;
constexpr long long max_blocks = 4096;

inline long long blocks_for(long long count) {
  return std::clamp((count + block_size - 1) / block_size, 1LL, max_blocks);
}

/// Calls visit(i) for this thread's share of 0 to count − 1.
template <class Visit>
__device__ void for_each_index(long long count, Visit visit) {
  const long long stride = static_cast<long long>(gridDim.x) * block_size;
  for (long long i = static_cast<long long>(blockIdx.x) * block_size + threadIdx.x; i < count; i += stride)
    visit(i);
}

/// kernel<<<blocks, block_size, 0, stream>>>(arguments...), in a form that the tests' emulator runs too.
template <class... Parameters, class... Arguments>
void launch(void (*kernel)(Parameters...), long long blocks, cudaStream_t stream, Arguments... arguments) {
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(static_cast<unsigned>(blocks));
  config.blockDim = dim3(block_size);
  config.stream = stream;
  check(cudaLaunchKernelEx(&config, kernel, arguments...));
}

/// The whole block calls this, and thread 0 gets the sum. The order is fixed.
__device__ inline double block_sum(double value) {
  __shared__ double values[block_size];
  values[threadIdx.x] = value;
  __syncthreads();
  for (unsigned half = block_size / 2; half > 0; half /= 2) {
    if (threadIdx.x < half) values[threadIdx.x] = value += values[threadIdx.x + half];
    __syncthreads();
  }
  return value;
}

/// The whole block calls this at the end of a kernel that GridSum launches.
__device__ inline void leave_share(double value, double* shares) {
  const double total = block_sum(value);
  if (threadIdx.x == 0) shares[blockIdx.x] = total;
}

template <class T>
__global__ void add_shares(const T* shares, long long count, T* sum) {
  T mine = 0;
  for_each_index(count, [&](long long i) { mine += shares[i]; });
  leave_share(mine, sum);
}

/// A sum over many blocks that stays on the device. Without atomics, it has the same bits in every run.
class GridSum {
 public:
  /// Runs kernel(arguments..., shares) with enough blocks for `count` items, and leaves their sum at `sum`.
  template <class Kernel, class... Arguments>
  void launch(Kernel kernel, long long count, cudaStream_t stream, double* sum,
              Arguments... arguments) const {
    support::launch(kernel, blocks_for(count), stream, arguments..., shares_.get());
    support::launch(add_shares<double>, 1, stream, shares_.get(), blocks_for(count), sum);
  }

 private:
  std::shared_ptr<double> shares_ = allocate<double>(max_blocks);
};

}  // namespace support
