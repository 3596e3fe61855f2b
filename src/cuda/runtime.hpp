// Checked CUDA calls, and owners whose destructors never throw.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <cstdint>
#include <memory>

#include "src/backend/layout.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::cuda {

inline void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  static_cast<void>(cudaGetLastError());  // so that the caller's next check does not find it
  detail::fail(status == cudaErrorMemoryAllocation ? ErrorCode::out_of_memory : ErrorCode::device, call,
               " failed: ", cudaGetErrorString(status), " (", cudaGetErrorName(status), ")");
}

/// Whether a call failed in a way that its caller handles. That error is then cleared.
inline bool is_expected(cudaError_t status, cudaError_t expected) {
  if (status == expected) static_cast<void>(cudaGetLastError());
  return status == expected;
}

template <auto Destroy>
struct Destroyer {
  template <class T>
  void operator()(T* resource) const noexcept {
    static_cast<void>(Destroy(resource));
  }
};

template <class T, auto Destroy>
using Owned = std::unique_ptr<T, Destroyer<Destroy>>;

using Event = Owned<CUevent_st, cudaEventDestroy>;

inline Event make_event(unsigned flags = cudaEventDefault) {
  cudaEvent_t event = nullptr;
  check(cudaEventCreateWithFlags(&event, flags), "cudaEventCreateWithFlags");
  return Event(event);
}

/// Makes a device current, and puts the caller's back.
class DeviceScope {
 public:
  explicit DeviceScope(int device) : device_(device) {
    check(cudaGetDevice(&callers_), "cudaGetDevice");
    if (callers_ != device_) check(cudaSetDevice(device_), "cudaSetDevice");
  }
  DeviceScope(const DeviceScope&) = delete;
  DeviceScope& operator=(const DeviceScope&) = delete;
  ~DeviceScope() {
    if (callers_ != device_ && cudaSetDevice(callers_) != cudaSuccess) static_cast<void>(cudaGetLastError());
  }

 private:
  int device_;
  int callers_ = 0;
};

/// For freeing. If the device cannot be made current, the owners still free what they hold.
template <class Free>
void on_device_if_possible(int device, Free free) noexcept {
  try {
    const DeviceScope scope(device);
    free();
  } catch (...) {  // NOLINT(bugprone-empty-catch)
  }
}

/// A named range in Nsight's timeline. It costs nothing without a profiler.
class ProfileRange {
 public:
  explicit ProfileRange(const char* name);
  ProfileRange(const ProfileRange&) = delete;
  ProfileRange& operator=(const ProfileRange&) = delete;
  ~ProfileRange();
};

template <class... Parameters>
void launch(void (*kernel)(Parameters...), const char* name, dim3 grid, int threads, cudaStream_t stream,
            Parameters... arguments) {
  cudaLaunchConfig_t config{};
  config.gridDim = grid;
  config.blockDim = dim3(static_cast<unsigned>(threads));
  config.stream = stream;
  check(cudaLaunchKernelEx(&config, kernel, arguments...), name);
}

/// A kernel with its block size, and the number of blocks that the current device runs at once.
template <class... Parameters>
class Kernel {
 public:
  Kernel(void (*function)(Parameters...), const char* name, int threads, cudaStream_t stream)
      : function_(function), name_(name), threads_(threads), stream_(stream) {
    int device = 0;
    int processors = 0;
    int blocks_each = 0;
    check(cudaGetDevice(&device), "cudaGetDevice");
    check(cudaDeviceGetAttribute(&processors, cudaDevAttrMultiProcessorCount, device),
          "cudaDeviceGetAttribute");
    check(cudaOccupancyMaxActiveBlocksPerMultiprocessor(&blocks_each, function, threads, 0),
          "cudaOccupancyMaxActiveBlocksPerMultiprocessor");
    resident_blocks_ = std::max(processors * blocks_each, 1);
  }

  /// One full wave of blocks, or fewer if there is work or room for fewer. They stride over the rest.
  unsigned blocks(std::int64_t useful) const {
    return static_cast<unsigned>(std::clamp<std::int64_t>(useful, 1, resident_blocks_));
  }

  /// For a kernel whose threads take `pack` elements at a time.
  unsigned blocks(std::int64_t length, int pack, std::int64_t most = INT64_MAX) const {
    return blocks(std::min(detail::divide_up(length, std::int64_t{threads_} * pack), most));
  }

  void operator()(dim3 grid, Parameters... arguments) const {
    launch(function_, name_, grid, threads_, stream_, arguments...);
  }

 private:
  void (*function_)(Parameters...);
  const char* name_;
  int threads_;
  cudaStream_t stream_;
  int resident_blocks_ = 1;
};

}  // namespace steadyqn::cuda
