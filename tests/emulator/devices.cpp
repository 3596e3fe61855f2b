// Two small devices, and the error state.
#include <cstdio>
#include <utility>

#include "tests/emulator/state.hpp"

using namespace emulator;

namespace {

// Few enough that test sizes need several passes of a grid-stride loop.
constexpr int multiprocessors = 3;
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

cudaError_t cudaGetDeviceCount(int* count) {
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
    properties->multiProcessorCount = multiprocessors;
  });
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int device) {
  if (attribute != cudaDevAttrMultiProcessorCount) fault("this device attribute is not emulated");
  return query(__func__, device, [&] { *value = multiprocessors; });
}

cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int* blocks, const void* /*kernel*/,
                                                                   int threads, size_t /*shared*/,
                                                                   unsigned /*flags*/) {
  return query(__func__, 0, [&] { *blocks = threads <= 1024 ? 1 : 0; });
}
