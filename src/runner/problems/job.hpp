// One evaluation of a problem, and the parts of it that the CPU and the GPU share.
//
// Each copy of the problem is cut into stretches. A stretch leaves its sums of f and of the hub's
// derivative in `sums`, and these are then added in a fixed order.
#pragma once

#include <cstdint>

#include "src/runner/problems/bratu.hpp"
#include "src/runner/problems/problems.hpp"
#include "steadyqn/vector.hpp"

namespace runner {

template <class... Problem>
struct ProblemList {
  template <class Visit>
  static void for_each(Visit visit) {
    int number = 0;
    (visit(number++, Problem{}), ...);
  }
};

using Problems = ProblemList<Quadratic, Arwhead, Bdqrtic, Cosine, Dixon3dq, Edensch, Engval1, Freuroth,
                             Genrose, Liarwhd, Nondia, Powellsg, Tridia, Bratu>;

constexpr Index stretch_length = 4096;

struct Task {
  int problem = 0;  // its number in Problems
  Index n = 1000;   // of one copy
  Index copies = 1;
  double noise = 0;  // uniform in ±noise, on f and on each partial derivative
  std::uint64_t seed = 0;
  bool simulate = false;  // compute in FP64 from the rounded x
  Index columns = 1;      // of one copy, if it is a grid; see with_columns()

  RUNNER_INLINE Index size() const { return n * copies; }
  RUNNER_INLINE Index stretches_per_copy() const { return (n + stretch_length - 1) / stretch_length; }
  RUNNER_INLINE Index stretches() const { return copies * stretches_per_copy(); }
};

struct Sums {
  double f;
  double hub;
};

struct Job {
  Task task;
  Index evaluation;
  steadyqn::Precision precision;
  const void* x;
  void* gradient;
  double* f;
  Sums* sums;

  /// Entry −1 is f's. It depends on its arguments alone, so a resumed run sees the same noise.
  RUNNER_INLINE double noise(Index entry) const {
    if (task.noise == 0) return 0;
    const std::uint64_t bits =
        mix(mix(mix(task.seed) + static_cast<std::uint64_t>(evaluation)) + static_cast<std::uint64_t>(entry));
    return task.noise * (static_cast<double>(bits >> 11) * 0x1p-52 - 1);
  }

  template <class Stored, class T>
  RUNNER_INLINE void write_gradient(Index entry, T value) const {
    auto* out = static_cast<Stored*>(gradient);
    out[entry] = task.noise == 0 ? Stored(value) : Stored(static_cast<double>(value) + noise(entry));
  }

 private:
  // SplitMix64
  RUNNER_INLINE static std::uint64_t mix(std::uint64_t z) {
    z += 0x9e3779b97f4a7c15U;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebU;
    return z ^ (z >> 31);
  }
};

template <class Stored, class T>
struct Reader {
  const Stored* x;
  Index columns;
  Index column;  // of the variable at hand; a division for each would cost more than the objective

  RUNNER_INLINE T operator[](Index i) const { return static_cast<T>(x[i]); }
  RUNNER_INLINE void advance(Index step) {
    column += step;
    if (column >= columns) column %= columns;
  }
};

/// Does every `step`-th variable of a stretch from `first` on. x and g are Stored, and the arithmetic is in
/// T.
template <class Problem, class Stored, class T>
RUNNER_INLINE Sums evaluate_stretch(const Job& job, Index stretch, Index first, Index step) {
  const Index n = job.task.n;
  const Index offset = stretch / job.task.stretches_per_copy() * n;
  const Index begin = stretch % job.task.stretches_per_copy() * stretch_length;
  const Index end = begin + stretch_length < n ? begin + stretch_length : n;
  Reader<Stored, T> x{static_cast<const Stored*>(job.x) + offset, job.task.columns,
                      (begin + first) % job.task.columns};
  Sums sums{0, 0};
  for (Index i = begin + first; i < end; i += step, x.advance(step)) {
    const Share<T> share = Problem::template share<T>(x, i, n);
    sums.f += static_cast<double>(share.f);
    if (Problem::hub(n) >= 0) sums.hub += static_cast<double>(share.hub);
    if (i == Problem::hub(n)) {
      sums.hub += static_cast<double>(share.gradient);
    } else {
      job.write_gradient<Stored>(offset + i, share.gradient);
    }
  }
  return sums;
}

template <class Stored>
RUNNER_INLINE void write_hub(const Job& job, Index copy, Index hub) {
  const Index count = job.task.stretches_per_copy();
  double sum = 0;
  for (Index k = 0; k < count; ++k) sum += job.sums[copy * count + k].hub;
  job.write_gradient<Stored>(copy * job.task.n + hub, sum);
}

/// Calls run(Problem{}, Stored{}, T{}) for the job. Half and Brain are the backend's 16-bit types.
template <class Half, class Brain, class Run>
void dispatch(const Job& job, Run run) {
  Problems::for_each([&](int number, auto problem) {
    if (number != job.task.problem) return;
    const auto run_stored = [&](auto stored) {
      job.task.simulate ? run(problem, stored, double{}) : run(problem, stored, stored);
    };
    switch (job.precision) {
      case steadyqn::Precision::fp64: return run_stored(double{});
      case steadyqn::Precision::fp32: return run_stored(float{});
      case steadyqn::Precision::fp16: return run_stored(Half{});
      case steadyqn::Precision::bf16: return run_stored(Brain{});
    }
  });
}

}  // namespace runner
