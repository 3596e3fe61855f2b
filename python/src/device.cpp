#include "python/src/device.hpp"

#include <cstring>

#include "src/setup/text.hpp"

#ifdef STEADYQN_HAS_CUDA
#include "src/cuda/devices.hpp"
#include "src/cuda/runtime.hpp"
#endif

namespace steadyqn::python {
namespace {

class Host final : public Device {
 public:
  std::shared_ptr<void> allocate(std::size_t bytes) override {
    return {::operator new(bytes), [](void* memory) { ::operator delete(memory); }};
  }
  void copy(void* to, const void* from, std::size_t bytes) override { std::memcpy(to, from, bytes); }
};

#ifdef STEADYQN_HAS_CUDA
using cuda::check;
using cuda::DeviceScope;

class Gpu final : public Device {
 public:
  explicit Gpu(int number) : number_(cuda::choose_device(number)) {
    const DeviceScope scope(number_);
    cudaStream_t stream = nullptr;
    check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "cudaStreamCreateWithFlags");
    stream_.reset(stream);
    cudaEvent_t event = nullptr;
    check(cudaEventCreateWithFlags(&event, cudaEventDisableTiming), "cudaEventCreateWithFlags");
    ready_.reset(event);
  }

  std::shared_ptr<void> allocate(std::size_t bytes) override {
    const DeviceScope scope(number_);
    void* memory = nullptr;
    check(cudaMalloc(&memory, bytes), "cudaMalloc");
    return {memory, cuda::Destroyer<cudaFree>{}};
  }

  void copy(void* to, const void* from, std::size_t bytes) override {
    const DeviceScope scope(number_);
    check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream()), "cudaMemcpyAsync");
  }

  void wait() override { check(cudaStreamSynchronize(stream()), "cudaStreamSynchronize"); }
  cudaStream_t stream() const override { return stream_.get(); }

  // DLPack's 1 and 2 are the values of cudaStreamLegacy and cudaStreamPerThread.
  void hand_over(std::intptr_t consumer) override {
    const DeviceScope scope(number_);
    check(cudaEventRecord(ready_.get(), stream()), "cudaEventRecord");
    auto* waiting = reinterpret_cast<cudaStream_t>(consumer);  // NOLINT(performance-no-int-to-ptr)
    check(cudaStreamWaitEvent(waiting, ready_.get(), 0), "cudaStreamWaitEvent");
  }

 private:
  int number_;
  cuda::Owned<CUstream_st, cudaStreamDestroy> stream_;
  cuda::Owned<CUevent_st, cudaEventDestroy> ready_;
};
#endif

}  // namespace

std::unique_ptr<Device> open_device(int number) {
  if (number < 0) return std::make_unique<Host>();
#ifdef STEADYQN_HAS_CUDA
  return std::make_unique<Gpu>(number);
#else
  detail::fail(ErrorCode::unavailable,
               "x0 is on a GPU, but this build has no CUDA backend; reinstall with the CUDA Toolkit present");
#endif
}

}  // namespace steadyqn::python
