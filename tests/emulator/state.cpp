#include "tests/emulator/state.hpp"

#include <cstdio>
#include <cstdlib>

namespace emulator {

Position position;

void fault(const std::string& what) {
  std::fprintf(stderr, "emulator: %s\n", what.c_str());
  std::abort();
}

// Never destroyed, since the destructors of other statics may still call CUDA.
State& state() {
  static auto* const instance = new State;
  return *instance;
}

int& current_device() {
  thread_local int device = 0;
  return device;
}

bool is_unified() {
  static const bool unified = std::getenv("EMULATOR_UNIFIED") != nullptr;
  return unified;
}

Model first_model() {
  const char* variable = std::getenv("EMULATOR_MODEL");
  const std::string name = variable != nullptr ? variable : "";
  return name == "full-size" ? Model::full_size : name == "unsupported" ? Model::unsupported : Model::small;
}

void use_model(Model model) { state().model = model; }

Call::Call(const char* name) : lock_(state().mutex), fails_(--state().calls_to_failure == 0) {
  ++state().counts.calls;
  if (fails_) state().failed_call = name;
}

Counts counts() {
  const std::lock_guard lock(state().mutex);
  Counts result = state().counts;
  result.bytes_moved = position.bytes_moved;
  return result;
}

void reset_peak() { state().counts.peak_device_bytes = state().counts.device_bytes; }

void seed(std::uint64_t value) { state().random.seed(value); }

void fail_call(std::int64_t n) {
  state().calls_to_failure = n;
  state().failed_call.clear();
}

std::string failed_call() { return state().failed_call; }

void limit_device_memory(std::size_t bytes) { state().memory_limit = bytes; }

}  // namespace emulator
