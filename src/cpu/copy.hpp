#pragma once

#include <cstddef>

namespace steadyqn::cpu {

/// memcpy at the speed of the passes, for whole vectors. 0 threads means OpenMP's default.
void copy_vector(void* to, const void* from, std::size_t bytes, int threads);

}  // namespace steadyqn::cpu
