// Runs a kernel: one block at a time, and in it one warp at a time up to the next barrier.
// Each thread is a fiber. Blocks, warps and lanes take their turns in a shuffled order.
#include <algorithm>
#include <array>
#include <numeric>
#include <utility>
#include <vector>

#include "tests/emulator/fiber.hpp"
#include "tests/emulator/state.hpp"

namespace emulator {
namespace {

constexpr unsigned warp_size = 32;

enum class Stop { finished, barrier, shuffle };

void thread_body();

struct Thread {
  Fiber fiber{thread_body};
  uint3 index{};
  Stop stop = Stop::finished;
  Site site{};
  std::uint64_t value = 0;
  unsigned distance = 0;
  Thread* next = nullptr;  // the lane of its warp whose turn follows

  bool waits_with(const Thread& other) const {
    return stop == other.stop &&
           (stop == Stop::finished || (site.line == other.site.line && site.file == other.site.file));
  }
};

const std::function<void()>* kernel = nullptr;
Thread* current = nullptr;

Fiber& make_current(Thread* thread) {
  current = thread;
  position.thread = thread->index;
  return thread->fiber;
}

void stop_at(Stop stop, Site site) {
  if (current == nullptr) fault("the host called a device function");
  current->stop = stop;
  current->site = site;
  current->next != nullptr ? make_current(current->next).take_over() : Fiber::pause();
}

void thread_body() {
  for (;;) {
    (*kernel)();
    stop_at(Stop::finished, {});
  }
}

std::vector<unsigned> shuffled(unsigned count) {
  std::vector<unsigned> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), state().random);
  return order;
}

uint3 unravel(unsigned index, dim3 shape) {
  return {index % shape.x, index / shape.x % shape.y, index / shape.x / shape.y};
}

[[noreturn]] void fault_divergence(const Thread& a, const Thread& b) {
  const Thread& waiting = std::max(a.stop, b.stop) == a.stop ? a : b;
  fault(std::string("not all threads reach the ") + (waiting.stop == Stop::shuffle ? "shuffle" : "barrier") +
        " at " + waiting.site.file + ":" + std::to_string(waiting.site.line));
}

// Until all its lanes have finished or wait at one barrier.
void run_warp(Thread* lanes, unsigned count, const std::vector<unsigned>& lane_order) {
  Thread* first = nullptr;
  for (const unsigned lane : lane_order) {
    if (lane < count) lanes[lane].next = std::exchange(first, lanes + lane);
  }
  for (;;) {
    make_current(first).resume();
    current = nullptr;
    for (unsigned lane = 1; lane < count; ++lane) {
      if (!lanes[lane].waits_with(lanes[0])) fault_divergence(lanes[lane], lanes[0]);
    }
    if (lanes[0].stop != Stop::shuffle) return;
    if (count < warp_size) fault("a shuffle names lanes that the block does not have");
    for (unsigned lane = 0; lane < count; ++lane) {
      if (lane + lanes[lane].distance < warp_size)
        lanes[lane].value = lanes[lane + lanes[lane].distance].value;
    }
  }
}

void run_block(Thread* threads, unsigned count) {
  const std::vector<unsigned> lane_order = shuffled(warp_size);
  std::vector<unsigned> warps = shuffled((count + warp_size - 1) / warp_size);
  do {
    for (const unsigned warp : warps) {
      const unsigned first = warp * warp_size;
      run_warp(threads + first, std::min(warp_size, count - first), lane_order);
    }
    for (unsigned first = warp_size; first < count; first += warp_size) {
      if (!threads[first].waits_with(threads[0])) fault_divergence(threads[first], threads[0]);
    }
    after_barrier();
    std::shuffle(warps.begin(), warps.end(), state().random);
  } while (threads[0].stop != Stop::finished);
}

}  // namespace

void barrier(Site site) { stop_at(Stop::barrier, site); }

std::uint64_t shuffle_down(unsigned mask, std::uint64_t value, unsigned distance, Site site) {
  if (mask != 0xffffffffU || current == nullptr) fault("only shuffles of a whole warp are emulated");
  current->value = value;
  current->distance = distance;
  stop_at(Stop::shuffle, site);
  return current->value;
}

void run_grid(dim3 grid, dim3 block, const std::function<void()>& thread) {
  static auto* const threads = new std::array<Thread, 1024>;
  const unsigned count = block.x * block.y * block.z;
  for (unsigned i = 0; i < count; ++i) (*threads)[i].index = unravel(i, block);
  kernel = &thread;
  position.grid_shape = grid;
  position.block_shape = block;
  for (const unsigned index : shuffled(grid.x * grid.y * grid.z)) {
    position.block = unravel(index, grid);
    run_block(threads->data(), count);
    after_block();
  }
  after_grid();
}

}  // namespace emulator
