#include "tests/emulator/fiber.hpp"

#include <sanitizer/common_interface_defs.h>
#include <sys/mman.h>

#include <utility>

#include "tests/emulator/state.hpp"

#ifdef __x86_64__
// swapcontext makes a system call, which would be most of the emulator's time.
extern "C" void emulator_switch_stack(void** save, void* next);
asm(R"(
  .pushsection .text
  .type emulator_switch_stack, @function
emulator_switch_stack:
  .irp register, rbp, rbx, r12, r13, r14, r15
  pushq %\register
  .endr
  movq %rsp, (%rdi)
  movq %rsi, %rsp
  .irp register, r15, r14, r13, r12, rbx, rbp
  popq %\register
  .endr
  ret
  .popsection
)");
#endif

namespace emulator {
namespace {

constexpr std::size_t stack_bytes = std::size_t{128} << 10;
Fiber* running = nullptr;

// ASan must be told of each change of stack.
#ifdef __SANITIZE_ADDRESS__
constexpr auto leave_stack = __sanitizer_start_switch_fiber;
constexpr auto arrive_on_stack = __sanitizer_finish_switch_fiber;
#else
void leave_stack(void** /*frames*/, const void* /*next*/, std::size_t /*bytes*/) {}
void arrive_on_stack(void* /*frames*/, const void** /*before*/, std::size_t* /*bytes*/) {}
#endif

const void* host_stack = nullptr;
std::size_t host_stack_bytes = 0;

// The first fiber after a resume() learns where the host's stack is.
void arrive_in_fiber(void* frames) {
  const bool from_host = host_stack == nullptr;
  arrive_on_stack(frames, from_host ? &host_stack : nullptr, from_host ? &host_stack_bytes : nullptr);
}

}  // namespace

Fiber::Context Fiber::host_{};

Fiber::Fiber(void (*body)())
    : body_(body),
      stack_(static_cast<char*>(
          mmap(nullptr, stack_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0))) {
  if (stack_ == MAP_FAILED) fault("there is no memory for a thread's stack");
  mprotect(stack_, 1, PROT_NONE);
#ifdef __x86_64__
  // Six registers and a return address, with the alignment of a call. The stagger spreads stacks over the
  // cache.
  static std::size_t stagger = 0;
  stagger = (stagger + 320) % 16384;
  auto* frame = reinterpret_cast<void (**)()>(stack_ + stack_bytes - stagger) - 8;
  frame[6] = enter;
  context_ = static_cast<void*>(frame);
#else
  getcontext(&context_);
  context_.uc_stack = {stack_, 0, stack_bytes};
  makecontext(&context_, enter, 0);
#endif
}

void Fiber::switch_context(Context& from, Context& to) {
#ifdef __x86_64__
  emulator_switch_stack(&from, to);
#else
  swapcontext(&from, &to);
#endif
}

void Fiber::enter() {
  arrive_in_fiber(nullptr);
  running->body_();
}

void Fiber::resume() {
  running = this;
  host_stack = nullptr;
  void* frames = nullptr;
  leave_stack(&frames, stack_, stack_bytes);
  switch_context(host_, context_);
  arrive_on_stack(frames, nullptr, nullptr);
}

void Fiber::take_over() {
  Fiber& before = *std::exchange(running, this);
  void* frames = nullptr;
  leave_stack(&frames, stack_, stack_bytes);
  switch_context(before.context_, context_);
  arrive_in_fiber(frames);
}

void Fiber::pause() {
  void* frames = nullptr;
  leave_stack(&frames, host_stack, host_stack_bytes);
  switch_context(running->context_, host_);
  arrive_in_fiber(frames);
}

}  // namespace emulator
