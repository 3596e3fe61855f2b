// The passes advance through all their vectors together, a short block at a time: many concurrent streams
// draw more bandwidth from memory than a few long ones. T, E and H are the working, evaluation and
// history types.
#include "src/cpu/passes.hpp"

#include <algorithm>

#include "kernels/element.hpp"
#include "src/backend/dispatch.hpp"
#include "src/cpu/simd.hpp"

namespace steadyqn::cpu {
namespace {

using kernels::Arithmetic;
using kernels::Direction;
namespace record = kernels::record;

constexpr int block = kernels::padding_unit;
// Sums move from the lanes to FP64 after this many elements.
constexpr std::int64_t run_length = 1024;

template <class T, class Pass>
STEADYQN_INLINE void with_evaluation_type(Precision evaluation, Pass pass) {
  switch (evaluation) {
    case Precision::fp16: return pass(half{});
    case Precision::bf16: return pass(bfloat16{});
    case Precision::fp32: return pass(float{});
    case Precision::fp64: return pass(T{});
  }
}

template <class T, class E>
struct StepReader {
  const T* x;
  const T* trial;
  const E* gradient;
  const E* trial_gradient;

  explicit StepReader(const kernels::Step& step)
      : x(static_cast<const T*>(step.x)),
        trial(static_cast<const T*>(step.trial)),
        gradient(static_cast<const E*>(step.gradient)),
        trial_gradient(static_cast<const E*>(step.trial_gradient)) {}

  static Register<T> as_evaluated(const T* from) { return widen<T, E>(narrow<E, T>(load<T>(from))); }
  Register<T> s(std::int64_t i) const { return load<T>(trial + i) - load<T>(x + i); }
  Register<T> r(std::int64_t i) const { return as_evaluated(trial + i) - as_evaluated(x + i); }
  Register<T> g(std::int64_t i) const { return load<T>(gradient + i); }
  Register<T> h(std::int64_t i) const { return load<T>(trial_gradient + i); }
  void prefetch(std::int64_t i) const {
    prefetch_after<1>(x + i);
    prefetch_after<1>(trial + i);
    prefetch_after<1>(gradient + i);
    prefetch_after<1>(trial_gradient + i);
  }
};

template <class T, class E>
void round_segment(const kernels::Round& args, Segment segment) {
  for (std::int64_t i = segment.begin; i < segment.end; i += lanes<T>) {
    store<T>(static_cast<E*>(args.rounded) + i, load<T>(static_cast<const T*>(args.x) + i));
  }
}

template <class T, class E, class H>
void combine_segment(const kernels::Combine args, Segment segment) {
  using A = Arithmetic<H>;
  constexpr int registers = 8;
  constexpr int width = registers * lanes<A>;
  const A* coefficient = args.direction.coefficients<A>();
  const auto* x = static_cast<const T*>(args.x);
  const auto* gradient = static_cast<const E*>(args.gradient);
  const auto gradient_scale = static_cast<T>(args.gradient_scale);
  const auto gradient_weight = static_cast<T>(args.direction.fp64[Direction::gradient]);
  const auto length = static_cast<T>(args.alpha * args.direction.fp64[Direction::length]);

  for (std::int64_t i = segment.begin; i < segment.end; i += width) {
    Register<A> sums[registers] = {};
    const H* column = static_cast<const H*>(args.history.data) + i;
    for (int j = 0; j < args.history.columns; ++j, column += args.history.stride) {
      prefetch_after<width>(column);
      const A c = coefficient[Direction::first_column + j];
      STEADYQN_UNROLL
      for (std::int64_t k = 0; k < registers; ++k) sums[k] += c * load<A>(column + k * lanes<A>);
    }
    A combined[width];
    STEADYQN_UNROLL
    for (std::int64_t k = 0; k < registers; ++k) store<A>(combined + k * lanes<A>, sums[k]);

    prefetch_after<width>(x + i);
    prefetch_after<width>(gradient + i);
    for (int k = 0; k < width; k += lanes<T>) {
      const auto d = load<T>(combined + k) + gradient_weight * (gradient_scale * load<T>(gradient + i + k));
      const auto trial = load<T>(x + i + k) + length * d;
      store<T>(static_cast<T*>(args.trial) + i + k, trial, segment.bypass_cache);
      if constexpr (!std::is_same_v<E, T>) store<T>(static_cast<E*>(args.rounded) + i + k, trial);
    }
  }
  finish_stores(segment.bypass_cache);
}

template <class T, class E>
void probe_segment(const kernels::Probe& args, Segment segment, double* totals) {
  const StepReader<T, E> step(args.step);
  const auto step_scale = static_cast<T>(args.step_scale);
  const auto gradient_scale = static_cast<T>(args.gradient_scale);
  for (int field = 0; field < record::reduced; ++field) totals[field] = 0;
  for (std::int64_t i = segment.begin; i < segment.end;) {
    Register<T> run[record::reduced] = {};
    for (const auto end = std::min(segment.end, i + run_length); i < end; i += lanes<T>) {
      step.prefetch(i);
      kernels::probe_element<!std::is_same_v<E, T>>(step.s(i), step.r(i), step.g(i), step.h(i), step_scale,
                                                    gradient_scale, run);
    }
    STEADYQN_UNROLL
    for (int field = 0; field < record::reduced; ++field) {
      for (int k = 0; k < lanes<T>; ++k)
        totals[field] = kernels::merge_field(field, totals[field], run[field][k]);
    }
  }
}

/// One block of s̃, ỹ and g̃₊.
template <class A>
struct Operands {
  alignas(64) A s[block];
  alignas(64) A y[block];
  alignas(64) A h[block];
};

// Stores a block of a new column, and leaves the values as they were stored.
template <class A, class H>
STEADYQN_INLINE void store_column(H* column, A* values, bool bypass_cache) {
  for (int k = 0; k < block; k += lanes<A>) {
    const auto value = load<A>(values + k);
    store<A>(column + k, value, bypass_cache);
    if constexpr (!std::is_same_v<A, H>) store<A>(values + k, widen<A, H>(narrow<H, A>(value)));
  }
}

// Adds a block of one pair's six dots.
template <class A, class S>
STEADYQN_INLINE void add_pair_dots(const S* s, const S* y, const Operands<A>& operands, Register<A>* dots) {
  constexpr int line = 64 / sizeof(S);
  Register<A> sums[6] = {};
  for (int start = 0; start < block; start += line) {
    prefetch_after<line>(s + start);
    prefetch_after<line>(y + start);
    STEADYQN_UNROLL
    for (int k = start; k < start + line; k += lanes<A>) {
      const Register<A> column[2] = {load<A>(s + k), load<A>(y + k)};
      const Register<A> operand[3] = {load<A>(operands.s + k), load<A>(operands.y + k),
                                      load<A>(operands.h + k)};
      STEADYQN_UNROLL
      for (int dot = 0; dot < 6; ++dot) sums[dot] += column[dot / 3] * operand[dot % 3];
    }
  }
  STEADYQN_UNROLL
  for (int dot = 0; dot < 6; ++dot) dots[dot] += sums[dot];
}

template <class T, class E, class H>
void project_segment(const kernels::Project args, Segment segment, double* dots) {
  using A = Arithmetic<H>;
  const StepReader<T, E> step(args.step);
  const std::int64_t stride = args.history.stride;
  const int count = 3 * args.history.columns;
  Register<A> run[6 * kernels::max_memory];
  for (int dot = 0; dot < count; ++dot) {
    run[dot] = Register<A>{};
    dots[dot] = 0;
  }

  for (std::int64_t i = segment.begin; i < segment.end; i += block) {
    Operands<A> operands;
    for (int k = 0; k < block; k += lanes<T>) {
      step.prefetch(i + k);
      const auto scaled = kernels::scale_step<T>(args, step.r(i + k), step.g(i + k), step.h(i + k));
      store<T>(operands.s + k, scaled.s);
      store<T>(operands.y + k, scaled.y);
      store<T>(operands.h + k, scaled.h);
    }
    H* history = static_cast<H*>(args.history.data) + i;
    if (args.slot != kernels::no_slot) {
      store_column(history + 2 * stride * args.slot, operands.s, segment.bypass_cache);
      store_column(history + 2 * stride * args.slot + stride, operands.y, segment.bypass_cache);
    }
    for (std::int64_t pair = 0; 2 * pair < args.history.columns; ++pair) {
      if (pair == args.slot) {
        add_pair_dots(operands.s, operands.y, operands, run + 6 * pair);
      } else {
        add_pair_dots(history + 2 * stride * pair, history + 2 * stride * pair + stride, operands,
                      run + 6 * pair);
      }
    }
    if (i + block == segment.end || (i + block) % (8 * run_length) == 0) {
      for (int dot = 0; dot < count; ++dot) {
        dots[dot] += sum_lanes<A>(run[dot]);
        run[dot] = Register<A>{};
      }
    }
  }
  finish_stores(segment.bypass_cache);
}

// Flattening keeps shared inline functions from being emitted with this file's instruction set.
template <class T, class H>
struct TypedPasses {
  [[gnu::flatten]] static void round(const kernels::Round& args, Segment segment) {
    with_evaluation_type<T>(args.evaluation, [&](auto e) { round_segment<T, decltype(e)>(args, segment); });
  }
  [[gnu::flatten]] static void combine(const kernels::Combine& args, Segment segment) {
    with_evaluation_type<T>(args.evaluation,
                            [&](auto e) { combine_segment<T, decltype(e), H>(args, segment); });
  }
  [[gnu::flatten]] static void probe(const kernels::Probe& args, Segment segment, double* totals) {
    with_evaluation_type<T>(args.step.evaluation,
                            [&](auto e) { probe_segment<T, decltype(e)>(args, segment, totals); });
  }
  [[gnu::flatten]] static void project(const kernels::Project& args, Segment segment, double* dots) {
    with_evaluation_type<T>(args.step.evaluation,
                            [&](auto e) { project_segment<T, decltype(e), H>(args, segment, dots); });
  }
};

}  // namespace

Passes STEADYQN_PASSES(Precision working, Precision history) {
  return detail::with_types<half>(working, history, [](auto t, auto h) {
    using Vectors = TypedPasses<decltype(t), decltype(t)>;
    using Pairs = TypedPasses<decltype(t), decltype(h)>;
    return Passes{Vectors::round, Pairs::combine, Vectors::probe, Pairs::project};
  });
}

}  // namespace steadyqn::cpu
