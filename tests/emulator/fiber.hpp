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

  /// From the host's stack: runs it, and those that it hands over to, until one calls pause().
  void resume();
  /// From a fiber: pauses that, and runs this one. Fibers that stop at the same place then return along the
  /// same addresses, which the processor predicts; by way of the host a switch takes several times as long.
  void take_over();
  static void pause();

 private:
  static void enter();

#ifdef __x86_64__
  using Context = void*;
#else
  using Context = ucontext_t;
#endif
  static void switch_context(Context& from, Context& to);
  static Context host_;

  void (*body_)();
  char* stack_;
  Context context_{};
};

}  // namespace emulator
