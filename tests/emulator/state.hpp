// What the emulator's parts share. Every entry point holds the one lock.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <random>
#include <string>

#include "tests/emulator/cuda_on_host.hpp"
#include "tests/emulator/emulator.hpp"

namespace emulator {

[[noreturn]] void fault(const std::string& what);

class Memory {
 public:
  struct Block {
    std::size_t bytes;
    int device;  // -1 for pinned host memory
  };
  using Entry = std::pair<const std::uintptr_t, Block>;

  void* allocate(std::size_t bytes, int device);
  /// Returns the size.
  std::size_t release(void* pointer);
  /// The allocation that holds the address, if any.
  const Entry* find(const void* address) const;
  /// Faults unless the range lies in one allocation.
  const Entry* require(const void* address, std::size_t bytes, const char* user) const;
  /// Device memory can be touched only while a stream runs.
  void set_accessible(bool accessible) const;

 private:
  std::map<std::uintptr_t, Block> blocks_;
};

struct Queue {
  std::deque<std::function<void()>> work;
  std::uint64_t submitted = 0;
  std::uint64_t completed = 0;
  bool polled = false;                   // since it was last found idle
  std::shared_ptr<const bool> released;  // while this is false, its work cannot end
};

/// As EMULATOR_MODEL says: "full-size", "unsupported", or else the small one.
Model first_model();

struct State {
  std::recursive_mutex mutex;
  Counts counts;
  Memory memory;
  std::size_t memory_limit = SIZE_MAX;
  std::int64_t calls_to_failure = 0;
  std::string failed_call;
  std::mt19937_64 random;
  // Blocking streams share their device's default queue, which orders them as the legacy stream does.
  std::shared_ptr<Queue> default_queues[device_count] = {std::make_shared<Queue>(),
                                                         std::make_shared<Queue>()};
  std::vector<std::weak_ptr<Queue>> other_queues;
  int running = 0;
  Model model = first_model();
};

State& state();
int& current_device();

/// With EMULATOR_UNIFIED set, all host memory counts as managed and work runs at once. That is how Thrust
/// programs run, since Thrust's host system allocates and computes without the CUDA runtime.
bool is_unified();

/// Takes the lock, counts the call and tells whether it is the one to fail.
class Call {
 public:
  explicit Call(const char* name);
  bool fails() const { return fails_; }

 private:
  std::lock_guard<std::recursive_mutex> lock_;
  bool fails_;
};

/// Leaves the error for cudaGetLastError too.
cudaError_t report(cudaError_t error);

/// These are for a call that may not come during a capture of any stream, or of this one. If it does, they
/// invalidate the capture.
bool spoils_capture();
bool spoils_capture(cudaStream_t stream);
/// For work that is about to be queued.
bool goes_into_graph(cudaStream_t stream);

bool is_default(cudaStream_t stream);
bool is_blocking(cudaStream_t stream);
/// Keeps the stream from finishing until `*released` is true. To block on it until then is a fault.
void hold(cudaStream_t stream, std::shared_ptr<const bool> released);
void require_progress(cudaStream_t stream);
/// False if the stream belongs to another device than the current one.
bool is_on_current_device(cudaStream_t stream);
void enqueue(cudaStream_t stream, std::function<void()> work);
void drain_everything();
/// The grid tells visibility.cpp of these.
void after_barrier();
void after_block();
void after_grid();
void run_grid(dim3 grid, dim3 block, const std::function<void()>& thread);

}  // namespace emulator
