#pragma once

#include <cstddef>
#include <memory>
#include <utility>

#include "src/backend/device.hpp"
#include "src/runner/problems/job.hpp"

namespace runner {

/// Where a problem's vectors live and its objective runs.
class Machine {
 public:
  explicit Machine(std::unique_ptr<steadyqn::detail::Device> device) : device_(std::move(device)) {}
  virtual ~Machine() = default;

  virtual void evaluate(const Job& job) = 0;

  std::shared_ptr<void> allocate(std::size_t bytes) { return device_->allocate(bytes); }
  /// To or from the host. Returns when it is done.
  void copy(void* to, const void* from, std::size_t bytes) { device_->copy_and_wait(to, from, bytes); }
  CUstream_st* stream() const { return device_->stream(); }

 private:
  std::unique_ptr<steadyqn::detail::Device> device_;
};

std::unique_ptr<Machine> make_cpu_machine(int threads);
/// Makes the device current, unless that is -1.
std::unique_ptr<Machine> make_cuda_machine(int device);

}  // namespace runner
