#include "src/cpu/host.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <omp.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <fstream>
#include <limits>
#include <string>

#include "src/cpu/passes.hpp"

namespace steadyqn::cpu {
namespace {

// Linux grants more than it has and kills the process that then touches it, so ask first.
bool fits_in_memory(std::size_t bytes) {
  std::ifstream meminfo("/proc/meminfo");
  std::size_t free_kilobytes = 0;
  std::size_t kilobytes = 0;
  for (std::string key; meminfo >> key >> kilobytes;) {
    if (key == "MemAvailable:" || key == "SwapFree:") free_kilobytes += kilobytes;
    meminfo.ignore(std::numeric_limits<std::streamsize>::max(), '\n');
  }
  return free_kilobytes == 0 || bytes / 1024 <= free_kilobytes;
}

// GNU OpenMP keeps its threads between regions, and a child inherits the list but not the threads. So they
// are ended before a fork. The call for that is looked up, as the process may hold an older runtime.
struct ForkGuard {
  using Pause = int (*)(int kind);
  static constexpr int pause_soft = 1;
  static inline const auto pause = reinterpret_cast<Pause>(dlsym(RTLD_DEFAULT, "omp_pause_resource_all"));
  static inline thread_local bool threads_ended = false;
  static inline bool threads_lost = false;  // a fact about the process, set before the child runs

  ForkGuard() {
    pthread_atfork([] { threads_ended = pause != nullptr && pause(pause_soft) == 0; }, nullptr,
                   [] { threads_lost = threads_lost || !threads_ended; });
  }
};
const ForkGuard fork_guard;

}  // namespace

bool can_start_threads() { return !ForkGuard::threads_lost; }

std::vector<InstructionSet> supported_instruction_sets() {
  std::vector<InstructionSet> sets;
#ifdef __x86_64__
  // Every processor with AVX2 has F16C too.
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    if (__builtin_cpu_supports("avx512f")) sets.push_back({"avx512", avx512_passes});
    sets.push_back({"avx2", avx2_passes});
  }
#endif
#ifdef __aarch64__
  sets.push_back({"neon", neon_passes});
#endif
  sets.push_back({"portable", portable_passes});
  return sets;
}

int default_threads() { return omp_get_max_threads(); }

void* allocate_pages(std::size_t bytes) {
  constexpr std::size_t huge_page = std::size_t{2} << 20;
  if (bytes < 2 * huge_page) return std::malloc(bytes);
  void* pointer = nullptr;
  if (!fits_in_memory(bytes) || posix_memalign(&pointer, huge_page, bytes) != 0) return nullptr;
#ifdef MADV_HUGEPAGE
  madvise(pointer, bytes, MADV_HUGEPAGE);
#endif
  return pointer;
}

void release_pages(void* pointer) noexcept { std::free(pointer); }

// A system call reports a bad address, where a load would crash.
bool is_readable(const void* pointer) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return true;
  const bool readable = write(ends[1], pointer, 1) == 1 || errno != EFAULT;
  close(ends[0]);
  close(ends[1]);
  return readable;
}

}  // namespace steadyqn::cpu
