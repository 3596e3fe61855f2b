// The passes take a block that stays in the L2 cache, and stream the history past it four to six columns at
// a time. One stream leaves bandwidth unused, and over twenty defeat the hardware's prefetcher.
// T, E and H are the working, evaluation and history types.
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

constexpr std::int64_t block = 4096;
// The probe's sums move from the lanes to FP64 after this many elements.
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

  static Register<T> as_evaluated(const T* from) { return round_to<E, T>(load<T>(from)); }
  Register<T> s(std::int64_t i) const { return load<T>(trial + i) - load<T>(x + i); }
  Register<T> r(std::int64_t i) const { return as_evaluated(trial + i) - as_evaluated(x + i); }
  Register<T> g(std::int64_t i) const { return load<T>(gradient + i); }
  Register<T> h(std::int64_t i) const { return load<T>(trial_gradient + i); }
  void prefetch(std::int64_t i) const {
    prefetch_after(x + i);
    prefetch_after(trial + i);
    prefetch_after(gradient + i);
    prefetch_after(trial_gradient + i);
  }
};

template <class T, class E>
void round_segment(const kernels::Round& args, Segment segment) {
  for (std::int64_t i = segment.begin; i < segment.end; i += lanes<T>) {
    store<T>(static_cast<E*>(args.rounded) + i, load<T>(static_cast<const T*>(args.x) + i));
  }
}

// sums += Σ cⱼ·Wⱼ over `Count` columns of a block.
template <int Count, class A, class H>
void add_columns(const H* first, std::int64_t stride, const A* coefficient, std::int64_t length, A* sums) {
  constexpr int line = 64 / sizeof(H);
  A c[Count];
  for (int j = 0; j < Count; ++j) c[j] = coefficient[j];
  for (std::int64_t i = 0; i < length; i += line) {
    STEADYQN_UNROLL
    for (int j = 0; j < Count; ++j) prefetch_after(first + j * stride + i);
    STEADYQN_UNROLL
    for (int k = 0; k < line; k += lanes<A>) {
      Register<A> sum = load<A>(sums + i + k);
      STEADYQN_UNROLL
      for (int j = 0; j < Count; ++j) sum += c[j] * load<A>(first + j * stride + i + k);
      store<A>(sums + i + k, sum);
    }
  }
}

template <class A, class H>
[[gnu::noinline, gnu::flatten]] void combine_columns(const kernels::Combine& args, std::int64_t begin,
                                                     std::int64_t length, A* sums) {
  const A* coefficient = args.direction.coefficients<A>() + Direction::first_column;
  const H* first = static_cast<const H*>(args.history.data) + begin;
  const std::int64_t stride = args.history.stride;
  for (std::int64_t i = 0; i < length; ++i) sums[i] = 0;
  int j = 0;
  const auto add_groups = [&](auto count) {
    for (; j + count <= args.history.columns; j += count) {
      add_columns<count>(first + j * stride, stride, coefficient + j, length, sums);
    }
  };
  add_groups(std::integral_constant<int, 6>{});
  add_groups(std::integral_constant<int, 4>{});
  add_groups(std::integral_constant<int, 2>{});
}

template <class T, class E, class H>
void combine_segment(const kernels::Combine args, Segment segment) {
  using A = Arithmetic<H>;
  const auto* x = static_cast<const T*>(args.x);
  const auto* gradient = static_cast<const E*>(args.gradient);
  const auto gradient_scale = static_cast<T>(args.gradient_scale);
  const auto gradient_weight = static_cast<T>(args.direction.fp64[Direction::gradient]);
  const auto length = static_cast<T>(args.alpha * args.direction.fp64[Direction::length]);
  for (std::int64_t begin = segment.begin; begin < segment.end; begin += block) {
    const std::int64_t end = std::min(segment.end, begin + block);
    alignas(64) A sums[block];
    combine_columns<A, H>(args, begin, end - begin, sums);
    for (std::int64_t i = begin; i < end; i += lanes<T>) {
      prefetch_after(x + i);
      prefetch_after(gradient + i);
      const auto d = load<T>(sums + (i - begin)) + gradient_weight * (gradient_scale * load<T>(gradient + i));
      const auto trial = load<T>(x + i) + length * d;
      store<T>(static_cast<T*>(args.trial) + i, trial, segment.bypass_cache);
      if constexpr (!std::is_same_v<E, T>) store<T>(static_cast<E*>(args.rounded) + i, trial);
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

/// A block of s̃, ỹ and g̃₊. The extra line keeps the three out of each other's cache sets.
template <class A>
struct alignas(64) Operands {
  static constexpr std::int64_t stride = block + 16;
  A pair[2 * stride];
  A h[stride];
};

// Adds the 3·Count dots of `Count` neighbouring columns with a block of operands.
template <int Count, class A, class S>
void add_dots(const S* first, std::int64_t stride, const Operands<A>& operands, std::int64_t length,
              double* dots) {
  constexpr int line = 64 / sizeof(S);
  Register<A> sums[Count][3] = {};
  for (std::int64_t i = 0; i < length; i += line) {
    STEADYQN_UNROLL
    for (int j = 0; j < Count; ++j) prefetch_after(first + j * stride + i);
    STEADYQN_UNROLL
    for (std::int64_t k = 0; k < line; k += lanes<A>) {
      const Register<A> s = load<A>(operands.pair + i + k);
      const Register<A> y = load<A>(operands.pair + Operands<A>::stride + i + k);
      const Register<A> h = load<A>(operands.h + i + k);
      STEADYQN_UNROLL
      for (int j = 0; j < Count; ++j) {
        const Register<A> column = in_register(load<A>(first + j * stride + i + k));
        sums[j][0] += column * s;
        sums[j][1] += column * y;
        sums[j][2] += column * h;
      }
    }
  }
  STEADYQN_UNROLL
  for (int dot = 0; dot < 3 * Count; ++dot) dots[dot] += sum_lanes<A>(sums[dot / 3][dot % 3]);
}

// Four columns' sums and their operands fill AVX2's sixteen registers.
template <class A, class H>
[[gnu::noinline, gnu::flatten]] void project_block(const kernels::Project& args, const Operands<A>& operands,
                                                   std::int64_t begin, std::int64_t length, double* dots) {
  const H* first = static_cast<const H*>(args.history.data) + begin;
  const std::int64_t stride = args.history.stride;
  const std::int64_t fresh = 2 * std::int64_t{args.slot};
  for (std::int64_t j = 0; j < args.history.columns;) {
    const bool two_pairs = j + 4 <= args.history.columns && j != fresh && j + 2 != fresh;
    if (two_pairs) {
      add_dots<4>(first + j * stride, stride, operands, length, dots + 3 * j);
    } else if (j != fresh) {
      add_dots<2>(first + j * stride, stride, operands, length, dots + 3 * j);
    } else {
      add_dots<2>(operands.pair, Operands<A>::stride, operands, length, dots + 3 * j);
    }
    j += two_pairs ? 4 : 2;
  }
}

template <class T, class E, class H>
void project_segment(const kernels::Project args, Segment segment, double* dots) {
  using A = Arithmetic<H>;
  const StepReader<T, E> step(args.step);
  const bool stores_pair = args.slot != kernels::no_slot;
  H* s_column = static_cast<H*>(args.history.data) + (stores_pair ? 2 * args.history.stride * args.slot : 0);
  H* y_column = s_column + args.history.stride;
  for (int dot = 0; dot < 3 * args.history.columns; ++dot) dots[dot] = 0;
  for (std::int64_t begin = segment.begin; begin < segment.end; begin += block) {
    const std::int64_t end = std::min(segment.end, begin + block);
    Operands<A> operands;
    for (std::int64_t i = begin; i < end; i += lanes<T>) {
      step.prefetch(i);
      const auto scaled = kernels::scale_step<T>(args, step.r(i), step.g(i), step.h(i));
      if (stores_pair) {
        store<T>(s_column + i, scaled.s, segment.bypass_cache);
        store<T>(y_column + i, scaled.y, segment.bypass_cache);
      }
      store<T>(operands.pair + (i - begin), round_to<H, T>(scaled.s));
      store<T>(operands.pair + (i - begin) + Operands<A>::stride, round_to<H, T>(scaled.y));
      store<T>(operands.h + (i - begin), scaled.h);
    }
    project_block<A, H>(args, operands, begin, end - begin, dots);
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
