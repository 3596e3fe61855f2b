// Device memory is mapped pages that are shut to the host, with a guard page after each allocation.
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <unistd.h>

#include <csignal>
#include <cstring>

#include "tests/emulator/state.hpp"

// NOLINTBEGIN(performance-no-int-to-ptr): addresses are this file's subject
namespace emulator {
namespace {

const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
struct sigaction handler_before;

std::size_t round_up(std::size_t value, std::size_t unit) { return (value + unit - 1) / unit * unit; }

struct Pages {
  char* begin;
  std::size_t bytes;  // without the guard
};

Pages pages_of(std::uintptr_t address, std::size_t bytes) {
  return {reinterpret_cast<char*>(address / page * page), round_up(address % page + bytes, page)};
}

void on_segmentation_fault(int /*signal*/, siginfo_t* info, void* /*context*/) {
  if (state().running > 0) fault("a kernel accessed memory outside any allocation");
  if (state().memory.find(info->si_addr) != nullptr) fault("the host accessed device memory");
  sigaction(SIGSEGV, &handler_before, nullptr);  // not ours: the access repeats, for the earlier handler
}

void install_handler() {
  struct sigaction action{};
  action.sa_sigaction = on_segmentation_fault;
  action.sa_flags = SA_SIGINFO | SA_ONSTACK;
  sigaction(SIGSEGV, &action, &handler_before);
}

}  // namespace

void* Memory::allocate(std::size_t bytes, int device) {
  static std::once_flag installed;
  std::call_once(installed, install_handler);
  const std::size_t aligned = round_up(bytes, 256);
  const std::size_t usable = round_up(aligned, page);
  void* mapping = mmap(nullptr, usable + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) return nullptr;
  char* guard = static_cast<char*>(mapping) + usable;
  char* begin = guard - aligned;
  madvise(mapping, usable, MADV_HUGEPAGE);  // they are far quicker to shut and open
  std::memset(mapping, 0xff, usable);       // NaN in every floating-point type
  mprotect(guard, page, PROT_NONE);
  ASAN_POISON_MEMORY_REGION(mapping, usable);
  ASAN_UNPOISON_MEMORY_REGION(begin, bytes);
  if (device >= 0 && !is_unified()) mprotect(mapping, usable, PROT_NONE);
  blocks_[reinterpret_cast<std::uintptr_t>(begin)] = {bytes, device};
  return begin;
}

std::size_t Memory::release(void* pointer) {
  const auto found = blocks_.find(reinterpret_cast<std::uintptr_t>(pointer));
  if (found == blocks_.end()) fault("a pointer that is not an allocation was freed");
  const std::size_t bytes = found->second.bytes;
  const Pages pages = pages_of(found->first, bytes);
  ASAN_UNPOISON_MEMORY_REGION(pages.begin, pages.bytes);
  munmap(pages.begin, pages.bytes + page);
  blocks_.erase(found);
  position.valid_end = 0;
  return bytes;
}

const Memory::Entry* Memory::find(const void* address) const {
  const auto value = reinterpret_cast<std::uintptr_t>(address);
  auto after = blocks_.upper_bound(value);
  if (after == blocks_.begin()) return nullptr;
  const Entry& entry = *--after;
  return value < entry.first + entry.second.bytes ? &entry : nullptr;
}

const Memory::Entry* Memory::require(const void* address, std::size_t bytes, const char* user) const {
  const Entry* entry = find(address);
  if (entry == nullptr && is_unified()) return nullptr;
  if (entry == nullptr) fault(std::string(user) + " got a host pointer, or one outside any allocation");
  if (reinterpret_cast<std::uintptr_t>(address) + bytes > entry->first + entry->second.bytes) {
    fault(std::string(user) + " went past the end of an allocation");
  }
  return entry;
}

void Memory::set_accessible(bool accessible) const {
  for (const auto& [address, block] : blocks_) {
    if (block.device < 0 || is_unified()) continue;
    const Pages pages = pages_of(address, block.bytes);
    mprotect(pages.begin, pages.bytes, accessible ? PROT_READ | PROT_WRITE : PROT_NONE);
  }
}

void check_access(const void* address, std::size_t bytes) {
  if (reinterpret_cast<std::uintptr_t>(address) % bytes != 0) fault("a kernel made a misaligned access");
  if (const Memory::Entry* entry = state().memory.require(address, bytes, "a kernel")) {
    position.valid_begin = entry->first;
    position.valid_end = entry->first + entry->second.bytes;
  }
}

void check_kernel_argument(const void* pointer) {
  const std::lock_guard lock(state().mutex);
  if (pointer != nullptr) state().memory.require(pointer, 0, "a kernel");
}

namespace {

cudaError_t allocate(const char* name, void** pointer, std::size_t bytes, int device) {
  const Call call(name);
  if (spoils_capture()) return report(cudaErrorStreamCaptureUnsupported);
  State& s = state();
  const auto in_use = static_cast<std::size_t>(s.counts.device_bytes);
  const bool fits = device < 0 || (bytes < (std::size_t{1} << 34) && in_use + bytes <= s.memory_limit);
  if (call.fails() || !fits) return report(cudaErrorMemoryAllocation);
  *pointer = bytes > 0 ? s.memory.allocate(bytes, device) : nullptr;
  if (*pointer == nullptr) return bytes > 0 ? report(cudaErrorMemoryAllocation) : cudaSuccess;
  ++s.counts.allocations;
  ++s.counts.live_resources;
  if (device >= 0) s.counts.device_bytes += static_cast<std::int64_t>(bytes);
  s.counts.peak_device_bytes = std::max(s.counts.peak_device_bytes, s.counts.device_bytes);
  return cudaSuccess;
}

// A call that frees reports a planted failure after doing its work, since its caller could not retry it.
cudaError_t release(const char* name, void* pointer, bool on_device) {
  const Call call(name);
  if (pointer == nullptr) return cudaSuccess;
  if (spoils_capture()) return report(cudaErrorStreamCaptureUnsupported);
  drain_everything();
  const std::size_t bytes = state().memory.release(pointer);
  --state().counts.live_resources;
  if (on_device) state().counts.device_bytes -= static_cast<std::int64_t>(bytes);
  return call.fails() ? report(cudaErrorUnknown) : cudaSuccess;
}

void check_side(const void* pointer, std::size_t bytes, bool must_be_device) {
  if (must_be_device || state().memory.find(pointer) != nullptr)
    state().memory.require(pointer, bytes, "a copy");
}

}  // namespace
}  // namespace emulator
// NOLINTEND(performance-no-int-to-ptr)

using namespace emulator;

cudaError_t cudaMalloc(void** pointer, size_t bytes) {
  return allocate(__func__, pointer, bytes, current_device());
}
cudaError_t cudaMallocHost(void** pointer, size_t bytes) { return allocate(__func__, pointer, bytes, -1); }
cudaError_t cudaFree(void* pointer) { return release(__func__, pointer, true); }
cudaError_t cudaFreeHost(void* pointer) { return release(__func__, pointer, false); }

cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* attributes, const void* pointer) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  const Memory::Entry* entry = state().memory.find(pointer);
  *attributes = {};
  attributes->device = entry != nullptr ? entry->second.device : cudaInvalidDeviceId;
  if (entry != nullptr) {
    attributes->type = entry->second.device >= 0 ? cudaMemoryTypeDevice : cudaMemoryTypeHost;
  } else {
    attributes->type = is_unified() ? cudaMemoryTypeManaged : cudaMemoryTypeUnregistered;
  }
  return cudaSuccess;
}

// Pageable memory is copied late too, which CUDA allows and seldom does. It may also block instead.
cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  if (bytes == 0) return cudaSuccess;
  check_side(to, bytes, kind == cudaMemcpyHostToDevice || kind == cudaMemcpyDeviceToDevice);
  check_side(from, bytes, kind == cudaMemcpyDeviceToHost || kind == cudaMemcpyDeviceToDevice);
  if (state().memory.find(to) == nullptr || state().memory.find(from) == nullptr) require_progress(stream);
  ++state().counts.launches;
  enqueue(stream, [=] {
    std::memcpy(to, from, bytes);
    position.bytes_moved += 2 * static_cast<std::int64_t>(bytes);
  });
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* to, int value, size_t bytes, cudaStream_t stream) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  state().memory.require(to, bytes, "a fill");
  ++state().counts.launches;
  enqueue(stream, [=] { std::memset(to, value, bytes); });
  return cudaSuccess;
}
