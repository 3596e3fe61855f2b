#pragma once

#include <cstddef>
#include <memory>

#include "src/runner/problems/job.hpp"
#include "steadyqn/export.h"

namespace runner {

/// Where a problem's vectors live and its objective runs.
class Machine {
 public:
  Machine() = default;
  Machine(const Machine&) = delete;
  Machine& operator=(const Machine&) = delete;
  virtual ~Machine() = default;

  virtual std::shared_ptr<void> allocate(std::size_t bytes) = 0;
  /// To or from the host. Returns when it is done.
  virtual void copy(void* to, const void* from, std::size_t bytes) = 0;
  virtual void evaluate(const Job& job) = 0;
  virtual CUstream_st* stream() const { return nullptr; }
};

std::unique_ptr<Machine> make_cpu_machine(int threads);
/// Makes the device current, unless that is -1.
std::unique_ptr<Machine> make_cuda_machine(int device);

}  // namespace runner
