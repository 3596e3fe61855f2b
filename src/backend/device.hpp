// Memory and copies, for the CUDA backend, the runner and the Python module. It is all in headers, here and
// in src/cuda/gpu.hpp, because the runner sees only the library's public symbols.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>

#include "steadyqn/export.h"

namespace steadyqn::detail {

/// Where arrays live: the host, or a GPU with a stream.
class Device {
 public:
  Device() = default;
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  virtual ~Device() = default;

  /// The memory may outlive this object.
  virtual std::shared_ptr<void> allocate(std::size_t bytes) = 0;
  /// Queued on stream(). Either side may be on the host.
  virtual void copy(void* to, const void* from, std::size_t bytes) = 0;
  /// For host memory that may be freed next: even if it throws, it leaves no copy queued.
  virtual void copy_and_wait(void* to, const void* from, std::size_t bytes) { copy(to, from, bytes); }
  virtual void wait() {}
  virtual CUstream_st* stream() const { return nullptr; }
  /// Makes the stream that DLPack calls `consumer` wait for the work queued so far.
  virtual void hand_over(std::intptr_t /*consumer*/) {}
};

class Host final : public Device {
 public:
  std::shared_ptr<void> allocate(std::size_t bytes) override {
    return {::operator new(bytes), [](void* memory) { ::operator delete(memory); }};
  }
  void copy(void* to, const void* from, std::size_t bytes) override {
    if (bytes > 0) std::memcpy(to, from, bytes);
  }
};

}  // namespace steadyqn::detail
