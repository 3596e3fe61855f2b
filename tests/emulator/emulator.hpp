// A stand-in for the CUDA runtime, cuBLAS and a GPU, stricter than the real ones. It is for tests alone.
//
// Work waits on its stream until something synchronises it. Device memory starts as NaN, and the host
// cannot touch it. Blocks and threads run in a shuffled order. What CUDA leaves undefined prints
// "emulator: ..." and aborts.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

struct ncclComm;

#pragma GCC visibility push(default)
namespace emulator {

constexpr int device_count = 2;

struct Counts {
  std::int64_t calls = 0;             // that can be made to fail
  std::int64_t launches = 0;          // kernels, cuBLAS products, copies and fills
  std::int64_t collectives = 0;       // NCCL's
  std::int64_t synchronisations = 0;  // of the host with anything
  std::int64_t device_synchronisations = 0;
  std::int64_t default_stream_work = 0;
  std::int64_t allocations = 0;
  std::int64_t bytes_moved = 0;  // by vector loads and stores, cuBLAS and copies
  std::int64_t live_resources = 0;
  std::int64_t device_bytes = 0;
  std::int64_t peak_device_bytes = 0;
};

enum class Model {
  small,        // three multiprocessors, so that test sizes need several passes of a grid-stride loop
  full_size,    // as many as a B200, each with several blocks
  unsupported,  // the build has no code for it
  old_driver,   // the driver is older than the toolkit
};
void use_model(Model model);

Counts counts();
void reset_peak();

/// Chooses the order of blocks and threads.
void seed(std::uint64_t value);
/// Makes the n-th call from now fail, once. 0 cancels that.
void fail_call(std::int64_t n);
/// The name of the call that was made to fail, or "" if it is yet to come.
std::string failed_call();
void limit_device_memory(std::size_t bytes);

/// What NCCL makes of a dead peer.
enum class Death {
  reported,     // the collective never ends, and after a while there is an asynchronous error
  silent,       // it never ends
  given_up,     // it ends with zeros, and there is an asynchronous error
  unconnected,  // the call never queues it; a blocking one returns an error only once that is cancelled
};
/// Makes a peer die before the n-th collective from now. 0 cancels that. The stand-in for NCCL has this.
void lose_peer(ncclComm* communicator, int n, Death death);
bool is_freed(ncclComm* communicator);

}  // namespace emulator
#pragma GCC visibility pop
