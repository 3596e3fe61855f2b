#include <cstring>

#include "tests/support/rig.hpp"

namespace rig {

std::vector<Target> targets() { return {{"cpu", Backend::cpu, Engine::automatic}}; }

std::shared_ptr<void> allocate(Backend /*backend*/, std::size_t bytes) {
  return {std::malloc(bytes), std::free};
}

void transfer(Backend /*backend*/, void* to, const void* from, std::size_t bytes, CUstream_st* /*stream*/) {
  std::memcpy(to, from, bytes);
}

}  // namespace rig
