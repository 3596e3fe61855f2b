// Two devices, and the error state.
#include <cstdio>
#include <utility>

#include "tests/emulator/state.hpp"

using namespace emulator;

namespace {

bool is(Model model) { return state().model == model; }
int multiprocessors() { return is(Model::full_size) ? 148 : 3; }

thread_local cudaError_t last_error = cudaSuccess;

template <class Answer>
cudaError_t query(const char* name, int device, Answer answer) {
  const Call call(name);
  if (call.fails()) return report(cudaErrorUnknown);
  if (device < 0 || device >= device_count) return report(cudaErrorInvalidDevice);
  answer();
  return cudaSuccess;
}

}  // namespace

cudaError_t emulator::report(cudaError_t error) { return last_error = error; }

cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }

const char* cudaGetErrorName(cudaError_t error) {
  switch (error) {
    case cudaErrorMemoryAllocation: return "cudaErrorMemoryAllocation";
    case cudaErrorInvalidConfiguration: return "cudaErrorInvalidConfiguration";
    case cudaErrorInvalidResourceHandle: return "cudaErrorInvalidResourceHandle";
    case cudaErrorLaunchOutOfResources: return "cudaErrorLaunchOutOfResources";
    case cudaErrorNotReady: return "cudaErrorNotReady";
    default: return "cudaErrorUnknown";
  }
}

const char* cudaGetErrorString(cudaError_t error) { return cudaGetErrorName(error); }

cudaError_t cudaDriverGetVersion(int* version) {
  return query(__func__, 0, [&] { *version = is(Model::old_driver) ? 11040 : CUDART_VERSION; });
}

cudaError_t cudaFuncGetAttributes(cudaFuncAttributes* attributes, const void* /*kernel*/) {
  if (is(Model::unsupported)) return report(cudaErrorNoKernelImageForDevice);
  return query(__func__, 0, [&] { *attributes = {}; });
}

cudaError_t cudaGetDeviceCount(int* count) {
  if (is(Model::old_driver)) return report(cudaErrorInsufficientDriver);
  return query(__func__, 0, [&] { *count = device_count; });
}

cudaError_t cudaGetDevice(int* device) {
  return query(__func__, 0, [&] { *device = current_device(); });
}

cudaError_t cudaSetDevice(int device) {
  return query(__func__, device, [&] { current_device() = device; });
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int device) {
  return query(__func__, device, [&] {
    *properties = {};
    std::snprintf(properties->name, sizeof properties->name, "emulator, not a GPU");
    properties->multiProcessorCount = multiprocessors();
    properties->major = is(Model::unsupported) ? 13 : 9;
  });
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int device) {
  if (attribute != cudaDevAttrMultiProcessorCount) fault("this device attribute is not emulated");
  return query(__func__, device, [&] { *value = multiprocessors(); });
}

cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int* blocks, const void* /*kernel*/,
                                                                   int threads, size_t /*shared*/,
                                                                   unsigned /*flags*/) {
  return query(__func__, 0, [&] {
    *blocks = threads > 1024 ? 0 : is(Model::full_size) ? 1024 / threads : 1;
  });
}
