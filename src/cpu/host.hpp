// What the CPU backend asks of the machine.
#pragma once

#include <cstddef>

namespace steadyqn::cpu {

int default_threads();
/// False in a forked child, if OpenMP would wait there for threads that only the parent has.
bool can_start_threads();

/// Null if the memory is not there. Large blocks ask for huge pages.
void* allocate_pages(std::size_t bytes);
void release_pages(void* pointer) noexcept;

/// False for an address that the process cannot read, such as one in device memory.
bool is_readable(const void* pointer);

}  // namespace steadyqn::cpu
