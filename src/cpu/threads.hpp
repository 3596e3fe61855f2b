#pragma once

#include <cstdint>

#include "src/cpu/host.hpp"

namespace steadyqn::cpu {

/// Calls work(part) for each part. A thread takes neighbouring ones.
template <class Work>
void share_parts(std::int64_t parts, int threads, Work work) {
  if (threads == 1 || parts == 1 || !can_start_threads()) {
    for (std::int64_t part = 0; part < parts; ++part) work(part);
    return;
  }
#pragma omp parallel for schedule(static) num_threads(threads)
  for (std::int64_t part = 0; part < parts; ++part) work(part);
}

}  // namespace steadyqn::cpu
