#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "steadyqn/export.h"

namespace steadyqn::python {

/// Where a solve's arrays live: the host, or a CUDA device with a stream of the solver's own.
class Device {
 public:
  Device() = default;
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  virtual ~Device() = default;

  virtual std::shared_ptr<void> allocate(std::size_t bytes) = 0;
  /// Queued on stream().
  virtual void copy(void* to, const void* from, std::size_t bytes) = 0;
  virtual void wait() {}
  virtual CUstream_st* stream() const { return nullptr; }
  /// Makes the stream that DLPack calls `consumer` wait for the work queued so far.
  virtual void hand_over(std::intptr_t /*consumer*/) {}
};

/// A negative number is the host.
std::unique_ptr<Device> open_device(int number);

}  // namespace steadyqn::python
