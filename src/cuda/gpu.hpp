#pragma once

#include "src/backend/device.hpp"
#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {

/// A CUDA device and a stream of it. Every call leaves the current device as it found it.
class Gpu final : public detail::Device {
 public:
  /// With the caller's stream.
  Gpu(int number, cudaStream_t stream) : number_(number), stream_(stream) {}

  /// With a stream of its own, which does not synchronise with the default one.
  explicit Gpu(int number) : number_(number) {
    const DeviceScope scope(number_);
    check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking), "cudaStreamCreateWithFlags");
    own_stream_.reset(stream_);
  }

  int number() const { return number_; }
  cudaStream_t stream() const override { return stream_; }

  /// Null if there is too little memory.
  void* try_allocate(std::size_t bytes) const {
    const DeviceScope scope(number_);
    void* memory = nullptr;
    const cudaError_t status = cudaMalloc(&memory, bytes);
    if (is_expected(status, cudaErrorMemoryAllocation)) return nullptr;
    check(status, "cudaMalloc");
    return memory;
  }

  static void release(int number, void* memory) noexcept {
    Owned<void, cudaFree> owner(memory);
    on_device_if_possible(number, [&] { owner.reset(); });
  }

  std::shared_ptr<void> allocate(std::size_t bytes) override {
    void* memory = try_allocate(bytes);
    if (memory == nullptr && bytes > 0) check(cudaErrorMemoryAllocation, "cudaMalloc");
    return {memory, [number = number_](void* pointer) { release(number, pointer); }};
  }

  void copy(void* to, const void* from, std::size_t bytes) override {
    const DeviceScope scope(number_);
    if (bytes > 0) check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream_), "cudaMemcpyAsync");
  }

  // Not by wait(), which could fail before it has waited.
  void copy_and_wait(void* to, const void* from, std::size_t bytes) override {
    const DeviceScope scope(number_);
    copy(to, from, bytes);
    check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize");
  }

  void zero(void* to, std::size_t bytes) {
    const DeviceScope scope(number_);
    if (bytes > 0) check(cudaMemsetAsync(to, 0, bytes, stream_), "cudaMemsetAsync");
  }

  void wait() override {
    const DeviceScope scope(number_);
    check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize");
  }

  // DLPack's 1 and 2 are the values of cudaStreamLegacy and cudaStreamPerThread.
  void hand_over(std::intptr_t consumer) override {
    const DeviceScope scope(number_);
    if (!ready_) ready_ = make_event(cudaEventDisableTiming);
    check(cudaEventRecord(ready_.get(), stream_), "cudaEventRecord");
    auto* waiting = reinterpret_cast<cudaStream_t>(consumer);  // NOLINT(performance-no-int-to-ptr)
    check(cudaStreamWaitEvent(waiting, ready_.get(), 0), "cudaStreamWaitEvent");
  }

 private:
  int number_;
  cudaStream_t stream_ = nullptr;
  Owned<CUstream_st, cudaStreamDestroy> own_stream_;
  Event ready_;
};

}  // namespace steadyqn::cuda
