// Included ahead of each CUDA source that g++ compiles. It supplies what nvcc would, and redirects
// cudaLaunchKernelEx, which is the only seam: the sources themselves know nothing of the emulator.
#pragma once
#pragma GCC system_header

#pragma GCC visibility push(default)
#include <cuda_runtime.h>
#pragma GCC visibility pop

#include <cuda_bf16.h>
#include <cuda_fp16.h>

#include <cstdint>
#include <functional>
#include <tuple>
#include <type_traits>

#pragma GCC visibility push(default)
namespace emulator {

// Blocks run one at a time under one lock, so these need not be per thread.
struct Position {
  uint3 thread;
  uint3 block;
  dim3 block_shape;
  dim3 grid_shape;
  std::int64_t bytes_moved;
  std::uintptr_t valid_begin;  // the allocation that was accessed last
  std::uintptr_t valid_end;
};
extern Position position;

/// A barrier or shuffle is known by its place in the source.
struct Site {
  const char* file;
  int line;
};

void barrier(Site site);
std::uint64_t shuffle_down(unsigned mask, std::uint64_t value, unsigned distance, Site site);
void before_store(void* address, std::size_t bytes);
void fence();
void before_atomic();
void check_access(const void* address, std::size_t bytes);
void check_kernel_argument(const void* pointer);
cudaError_t launch(const cudaLaunchConfig_t& config, std::function<void()> thread);

template <class T>
[[gnu::always_inline]] inline T* checked(T* address) {
  const auto begin = reinterpret_cast<std::uintptr_t>(address);
  if (begin % sizeof(T) != 0 || begin < position.valid_begin || begin + sizeof(T) > position.valid_end) {
    check_access(address, sizeof(T));
  }
  if (!std::is_floating_point_v<T>) position.bytes_moved += sizeof(T);  // scalars stay in the cache
  return address;
}

struct Argument {
  const void* data;
  std::size_t bytes;
  std::size_t alignment;
};

/// Hears of each launch as it is queued, unless it is null.
inline void (*launch_observer)(const void* kernel, dim3 grid, dim3 block,
                               std::initializer_list<Argument> arguments) = nullptr;

template <class... Parameters, class... Arguments>
cudaError_t launch_kernel(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...),
                          Arguments&&... arguments) {
  const std::tuple<Parameters...> copies(std::forward<Arguments>(arguments)...);
  const auto check = [](const auto& argument) {
    if constexpr (std::is_pointer_v<std::decay_t<decltype(argument)>>) check_kernel_argument(argument);
  };
  std::apply([&](const auto&... each) { (check(each), ...); }, copies);
  const auto report = [&](const auto&... each) {
    launch_observer(reinterpret_cast<const void*>(kernel), config->gridDim, config->blockDim,
                    {Argument{&each, sizeof each, alignof(decltype(each))}...});
  };
  if (launch_observer != nullptr) std::apply(report, copies);
  return launch(*config, [kernel, copies] { std::apply(kernel, copies); });
}

}  // namespace emulator
#pragma GCC visibility pop

#undef __global__
#undef __device__
#undef __host__
#undef __shared__
#undef __launch_bounds__
#define __global__
#define __device__
#define __host__
#define __shared__ static
#define __launch_bounds__(...)
#define __CUDA_ARCH_LIST__ 900
#define cudaLaunchKernelEx emulator::launch_kernel

// Not macros, because cudaLaunchConfig_t has members of these names.
static const uint3& threadIdx = emulator::position.thread;
static const uint3& blockIdx = emulator::position.block;
static const dim3& blockDim = emulator::position.block_shape;
static const dim3& gridDim = emulator::position.grid_shape;

inline void __syncthreads(const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  emulator::barrier({file, line});
}

template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned distance, const char* file = __builtin_FILE(),
                   int line = __builtin_LINE()) {
  std::uint64_t bits = 0;
  __builtin_memcpy(&bits, &value, sizeof value);
  bits = emulator::shuffle_down(mask, bits, distance, {file, line});
  __builtin_memcpy(&value, &bits, sizeof value);
  return value;
}

inline void __syncwarp(unsigned mask = 0xffffffffU, const char* file = __builtin_FILE(),
                       int line = __builtin_LINE()) {
  emulator::shuffle_down(mask, 0, 0, {file, line});
}

inline void __threadfence() { emulator::fence(); }

inline unsigned atomicInc(unsigned* address, unsigned limit) {
  emulator::before_atomic();
  const unsigned before = *emulator::checked(address);
  *address = before >= limit ? 0 : before + 1;
  return before;
}

template <class T>
T __ldg(const T* address) {
  T value;
  __builtin_memcpy(&value, emulator::checked(address), sizeof value);
  return value;
}

template <class T>
T __ldcg(const T* address) {
  return __ldg(address);
}

template <class T>
T __ldca(const T* address) {
  return __ldg(address);
}

template <class T>
void __stcg(T* address, T value) {
  static_assert(sizeof(T) <= 8);
  emulator::before_store(emulator::checked(address), sizeof value);
  *address = value;
}

template <class T>
void __stwb(T* address, T value) {
  __builtin_memcpy(emulator::checked(address), &value, sizeof value);
}
