#include "src/cuda/devices.hpp"

#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

std::string version_text(int version) {
  return detail::concatenate(version / 1000, ".", version % 1000 / 10);
}

// Without a driver its version is 0.
std::string explain_driver() {
  int version = 0;
  if (cudaDriverGetVersion(&version) != cudaSuccess || version == 0) return "no CUDA driver";
  return detail::concatenate("the driver supports CUDA ", version_text(version),
                             ", too old for this build's ", version_text(CUDART_VERSION),
                             "; update it, or set CMAKE_CUDA_COMPILER to an older nvcc");
}

// Without a driver the call fails and leaves the count unwritten.
int count_devices(std::string& why_none) {
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status == cudaSuccess && count > 0) return count;
  static_cast<void>(cudaGetLastError());
  why_none = status == cudaErrorInsufficientDriver
                 ? explain_driver()
                 : cudaGetErrorString(status == cudaSuccess ? cudaErrorNoDevice : status);
  return 0;
}

cudaDeviceProp properties_of(int device) {
  cudaDeviceProp properties{};
  check(cudaGetDeviceProperties(&properties, device), "cudaGetDeviceProperties");
  return properties;
}

// Machine code runs on the later minor versions of its own major one.
bool is_built_for(const cudaDeviceProp& gpu) {
  const std::vector<int> built = built_architectures();
  return std::any_of(built.begin(), built.end(),
                     [&](int each) { return each / 100 == gpu.major && each / 10 % 10 <= gpu.minor; });
}

// Loads a kernel, which gives the device a context. Empty if that works.
std::string why_no_code(int device) {
  const DeviceScope scope(device);
  cudaFuncAttributes attributes{};
  const cudaError_t status = cudaFuncGetAttributes(&attributes, any_kernel());
  const bool needs_newer_driver =
      status == cudaErrorUnsupportedPtxVersion || status == cudaErrorCallRequiresNewerDriver;
  const bool lacks_code = status == cudaErrorNoKernelImageForDevice ||
                          status == cudaErrorInvalidDeviceFunction || status == cudaErrorInvalidPtx ||
                          status == cudaErrorJitCompilerNotFound || status == cudaErrorJitCompilationDisabled;
  if (!needs_newer_driver && !lacks_code) {
    check(status, "cudaFuncGetAttributes");
    return "";
  }
  static_cast<void>(cudaGetLastError());
  const cudaDeviceProp gpu = properties_of(device);
  const int architecture = 10 * gpu.major + gpu.minor;
  return detail::concatenate("this build has no code for ", gpu.name, " (sm_", architecture, ")",
                             needs_newer_driver ? ", and the driver is too old to compile it" : "",
                             "; rebuild with -DCMAKE_CUDA_ARCHITECTURES=", architecture,
                             architecture < 75 ? " and CUDA 12" : "");
}

}  // namespace

bool has_driver() {
  std::string why_none;
  return count_devices(why_none) > 0;
}

void describe_devices(SystemInfo& info) {
  info.built_with_cuda = true;
  const int count = count_devices(info.why_no_devices);
  for (int device = 0; device < count; ++device) {
    const cudaDeviceProp gpu = properties_of(device);
    if (const std::string why = is_built_for(gpu) ? "" : why_no_code(device); !why.empty()) {
      info.why_no_devices = why;
      continue;
    }
    info.devices.emplace_back(gpu.name);
    info.device_numbers.push_back(device);
  }
  if (!info.devices.empty()) info.why_no_devices.clear();
}

void require_code_for(int device) {
  if (const std::string why = why_no_code(device); !why.empty()) {
    detail::fail(ErrorCode::unavailable, why, ", or use the cpu backend");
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
