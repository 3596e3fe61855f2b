#pragma once

#include <cstddef>

#include "steadyqn/export.h"

namespace steadyqn {

/// What this rank exchanges with another, in doubles. One of the counts may be 0.
struct Neighbour {
  int rank;
  std::size_t sends;
  std::size_t receives;
};

/// Joins the ranks that each hold a slice of x. See mpi.hpp and nccl.hpp for ready-made ones.
/// The solver only moves values, and then sums in rank order, so every rank decides from the same bits.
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

  /// Sends each of `count` neighbours its values, and receives theirs. Both lie one neighbour after another.
  /// The neighbours are other ranks, in rising order, and each names this one in turn. All ranks call it
  /// together, also those with no neighbour. Takes host memory and blocks.
  ///
  /// Returns false, doing nothing, if it cannot. The solver asks once, with no neighbours, and then gathers
  /// instead: so a rank's traffic on a grid or a mesh grows with the number of ranks.
  virtual bool exchange(const double* /*sent*/, double* /*received*/, const Neighbour* /*neighbours*/,
                        std::size_t /*count*/) {
    return false;
  }

  /// The same for device memory, queued on `stream`. It is used only if exchange() works too.
  virtual bool exchange_on_stream(const double* /*sent*/, double* /*received*/,
                                  const Neighbour* /*neighbours*/, std::size_t /*count*/,
                                  CUstream_st* /*stream*/) {
    return false;
  }
};

}  // namespace steadyqn
