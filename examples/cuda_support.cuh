// The little that a CUDA simulation code has anyway: error checks, owners, launches and a block sum.
#pragma once

#include <cuda_runtime.h>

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

constexpr int block_size = 128;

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
  if (threadIdx.x == 0) {
    for (int i = 1; i < block_size; ++i) value += values[i];
  }
  __syncthreads();
  return value;
}

}  // namespace support
