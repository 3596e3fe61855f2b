#include <cstring>

#include "examples/cuda_support.cuh"
#include "tests/support/rig.hpp"

namespace rig {

std::vector<Target> targets() {
  return {{"cublas", Backend::cuda, Engine::cublas}, {"fused", Backend::cuda, Engine::fused}};
}

std::shared_ptr<void> allocate(Backend backend, std::size_t bytes) {
  if (backend == Backend::cpu) return {std::malloc(bytes), std::free};
  return support::allocate<char>(bytes);
}

void transfer(Backend backend, void* to, const void* from, std::size_t bytes, CUstream_st* stream) {
  if (backend == Backend::cpu) {
    std::memcpy(to, from, bytes);
  } else {
    support::copy(static_cast<char*>(to), static_cast<const char*>(from), bytes, stream);
  }
}

}  // namespace rig
