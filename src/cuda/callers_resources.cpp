#include "src/cuda/callers_resources.hpp"

namespace steadyqn::cuda {
namespace {

constexpr auto invalid = ErrorCode::invalid_argument;

void require_device(const Gpu& gpu, int found, const char* what) {
  if (found == gpu.number()) return;
  detail::fail(invalid, what, " is on device ", found, ", but the solver is on device ", gpu.number(),
               "; the option device chooses that, and by default it is the one current at construction");
}

}  // namespace

void require_no_capture(const Gpu& gpu) {
  constexpr const char* remedy =
      " is being captured into a CUDA graph, which the solver cannot join, since it waits for its results; "
      "end the capture first";
  const DeviceScope scope(gpu.number());  // a default stream is the current device's
  cudaStreamCaptureStatus capture = cudaStreamCaptureStatusNone;
  const cudaError_t status = cudaStreamIsCapturing(gpu.stream(), &capture);
  if (status == cudaSuccess) {
    if (capture != cudaStreamCaptureStatusNone) detail::fail(invalid, "the stream", remedy);
    return;
  }
  // Any other error is left for the next call that does work, since finish() must go on after one.
  static_cast<void>(cudaGetLastError());
  if (status == cudaErrorStreamCaptureImplicit) {
    detail::fail(invalid, "the solver uses the default stream, and a stream that synchronises with it",
                 remedy);
  }
}

void require_stream_on_device(const Gpu& gpu) {
  const DeviceScope scope(gpu.number());
  int device = 0;
  const cudaError_t status = cudaStreamGetDevice(gpu.stream(), &device);
  if (is_expected(status, cudaErrorCallRequiresNewerDriver)) return;  // one before CUDA 12.8 cannot tell
  check(status, "cudaStreamGetDevice");
  require_device(gpu, device, "the stream");
}

void require_memory_on_device(const Gpu& gpu, const void* pointer, const char* what) {
  const DeviceScope scope(gpu.number());
  cudaPointerAttributes attributes{};
  check(cudaPointerGetAttributes(&attributes, pointer), "cudaPointerGetAttributes");
  if (attributes.type == cudaMemoryTypeManaged) return;
  if (attributes.type != cudaMemoryTypeDevice) {
    detail::fail(invalid, what,
                 " is host memory, but the backend is cuda; pass device memory, or set backend to cpu");
  }
  require_device(gpu, attributes.device, what);
}

}  // namespace steadyqn::cuda
