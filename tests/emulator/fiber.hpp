#pragma once

#include <cstddef>

#ifndef __x86_64__
#include <ucontext.h>
#endif

namespace emulator {

/// A function with a stack of its own, which can pause in the middle.
class Fiber {
 public:
  /// `body` runs at the first resume(), and must never return.
  explicit Fiber(void (*body)());
  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;
  ~Fiber() = default;  // fibers last as long as the process

  /// Runs it until it calls pause().
  void resume();
  static void pause();

 private:
  static void enter();

#ifdef __x86_64__
  using Context = void*;
#else
  using Context = ucontext_t;
#endif
  static void switch_context(Context& from, Context& to);

  void (*body_)();
  char* stack_;
  Context context_{};
  Context caller_{};
  const void* callers_stack_ = nullptr;
  std::size_t callers_stack_bytes_ = 0;
};

}  // namespace emulator
