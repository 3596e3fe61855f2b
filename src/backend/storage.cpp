#include "src/backend/storage.hpp"

#include <cstdint>
#include <new>

#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

std::string describe(std::size_t bytes) {
  const std::size_t tenths = divide_up<std::size_t>(bytes, 100000);
  return concatenate(bytes, " bytes (", tenths / 10, ".", tenths % 10, " MB)");
}

// Says what the workspace needs, and what leaner options would.
[[noreturn]] void fail_for_memory(const Setup& setup, std::size_t bytes, const std::string& cause) {
  std::string advice;
  Setup leaner = setup;
  if (setup.options.memory > 1) {
    leaner.options.memory = setup.options.memory / 2;
    advice +=
        concatenate("; memory ", leaner.options.memory, " would need ", describe(Layout(leaner).bytes()));
  }
  if (setup.history != Precision::fp16) {
    leaner.options.memory = setup.options.memory;
    leaner.history = Precision::fp16;
    if (setup.options.backend == Backend::cuda) leaner.options.engine = Engine::fused;
    advice += concatenate("; history_precision fp16 would need ", describe(Layout(leaner).bytes()));
  }
  fail(ErrorCode::out_of_memory, "the workspace needs ", describe(bytes), ", but ", cause, advice);
}

void* obtain(const Setup& setup, VectorBackend& backend, std::size_t bytes) {
  const Options& options = setup.options;
  if (options.workspace != nullptr) {
    if (options.workspace_size >= bytes) return options.workspace;
    fail_for_memory(setup, bytes, concatenate("workspace_size is ", options.workspace_size));
  }
  void* pointer = nullptr;
  try {
    pointer = options.allocator.allocate ? options.allocator.allocate(bytes) : backend.allocate(bytes);
  } catch (const std::bad_alloc&) {
    pointer = nullptr;
  }
  if (pointer == nullptr) fail_for_memory(setup, bytes, "that much memory is not free");
  return pointer;
}

}  // namespace

Storage::Storage(const Setup& setup, VectorBackend& backend, std::size_t bytes)
    : options_(setup.options), backend_(backend), bytes_(bytes), pointer_(obtain(setup, backend, bytes)) {}

Storage::~Storage() {
  // Queued work may still use the memory. A failure here has nobody left to hear of it.
  try {
    backend_.wait();
  } catch (...) {  // NOLINT(bugprone-empty-catch)
  }
  if (options_.workspace != nullptr) return;
  if (options_.allocator.deallocate) {
    options_.allocator.deallocate(pointer_, bytes_);
  } else {
    backend_.release(pointer_);
  }
}

std::byte* Storage::data() const {
  const auto address = reinterpret_cast<std::uintptr_t>(pointer_);
  return static_cast<std::byte*>(pointer_) + (round_up(address, Layout::alignment) - address);
}

}  // namespace steadyqn::detail
