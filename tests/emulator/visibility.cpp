// What one block sees of another's stores. A __stcg is visible in its own block at once. It reaches the
// other blocks only if a fence comes between it and the block's next atomic; otherwise not before the kernel
// ends. A fence covers the thread's own stores, and those that its block made before a barrier.
#include <algorithm>
#include <array>
#include <cstring>
#include <vector>

#include "tests/emulator/state.hpp"

namespace emulator {
namespace {

struct Store {
  char* address;
  std::size_t bytes;
  std::array<char, 8> other;  // the value that is not in memory now
  unsigned thread;
  std::int64_t barriers;

  void exchange() {
    const std::array<char, 8> value = other;
    std::memcpy(other.data(), address, bytes);
    std::memcpy(address, value.data(), bytes);
  }
};

std::vector<Store> unfenced;
std::vector<Store> too_late;
std::vector<Store> hidden;
std::int64_t barriers = 0;

unsigned this_thread() {
  const dim3 shape = position.block_shape;
  return (position.thread.z * shape.y + position.thread.y) * shape.x + position.thread.x;
}

}  // namespace

void before_store(void* address, std::size_t bytes) {
  unfenced.push_back({static_cast<char*>(address), bytes, {}, this_thread(), barriers});
  std::copy_n(static_cast<char*>(address), bytes, unfenced.back().other.begin());
}

void fence() {
  const auto is_covered = [me = this_thread()](const Store& store) {
    return store.thread == me || store.barriers < barriers;
  };
  unfenced.erase(std::remove_if(unfenced.begin(), unfenced.end(), is_covered), unfenced.end());
}

void before_atomic() {
  too_late.insert(too_late.end(), unfenced.begin(), unfenced.end());
  unfenced.clear();
}

void after_barrier() { ++barriers; }

void after_block() {
  before_atomic();
  for (; !too_late.empty(); too_late.pop_back()) hidden.emplace_back(too_late.back()).exchange();
}

void after_grid() {
  for (; !hidden.empty(); hidden.pop_back()) hidden.back().exchange();
}

}  // namespace emulator
