#pragma once

#include <cstddef>

#include "steadyqn/export.h"

namespace steadyqn {

/// Joins the ranks that each hold a slice of x. See mpi.hpp and nccl.hpp for ready-made ones.
/// The solver only gathers, and then sums in rank order, so every rank decides from the same bits.
class STEADYQN_API Communicator {
 public:
  Communicator() = default;
  Communicator(const Communicator&) = delete;
  Communicator& operator=(const Communicator&) = delete;
  virtual ~Communicator() = default;

  virtual int rank() const = 0;
  virtual int size() const = 0;

  /// Leaves rank r's `count` values at `all + r * count`. Takes host memory and blocks.
  virtual void all_gather(const double* mine, double* all, std::size_t count) = 0;

  /// The same for device memory, queued on `stream`. Returns false, doing nothing, if it cannot.
  virtual bool all_gather_on_stream(const double* /*mine*/, double* /*all*/, std::size_t /*count*/,
                                    CUstream_st* /*stream*/) {
    return false;
  }

  /// Waits for `stream` in the solver's place, so that a dead peer is an exception and not a hang. Even then
  /// it leaves no work queued. Returns false, doing nothing, if cudaStreamSynchronize will do.
  virtual bool wait(CUstream_st* /*stream*/) { return false; }
};

}  // namespace steadyqn
