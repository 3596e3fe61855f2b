#include "src/cuda/devices.hpp"

#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

// Without a driver the call fails and leaves the count unwritten.
int count_devices(std::string& why_none) {
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status == cudaSuccess && count > 0) return count;
  static_cast<void>(cudaGetLastError());
  why_none = status == cudaErrorInsufficientDriver
                 ? "no CUDA driver, or one too old for this build"
                 : cudaGetErrorString(status == cudaSuccess ? cudaErrorNoDevice : status);
  return 0;
}

}  // namespace

void describe_devices(SystemInfo& info) {
  info.built_with_cuda = true;
  const int count = count_devices(info.why_no_devices);
  for (int device = 0; device < count; ++device) {
    cudaDeviceProp properties{};
    check(cudaGetDeviceProperties(&properties, device), "cudaGetDeviceProperties");
    info.devices.emplace_back(properties.name);
  }
}

int choose_device(int requested) {
  std::string why_none;
  const int count = count_devices(why_none);
  if (count == 0)
    detail::fail(ErrorCode::unavailable, "no CUDA device is usable (", why_none, "); use the cpu backend");
  if (requested >= count) {
    detail::fail(ErrorCode::invalid_argument, "device is ", requested,
                 ", but must be below the device count, ", count);
  }
  if (requested < 0) check(cudaGetDevice(&requested), "cudaGetDevice");
  return requested;
}

}  // namespace steadyqn::cuda
