// The passes that form the direction and the trial. T is the working type and H the history's.
//
// They go a chunk of a few registers at a time through all columns. So a chunk of Y is still in the L1
// cache when `precondition` needs it again, and the arithmetic overlaps with the streams from memory.
#pragma once

#include "src/cpu/passes.hpp"
#include "src/cpu/readers.hpp"

namespace steadyqn::cpu {
namespace {

template <class H>
struct Columns {
  using A = kernels::Arithmetic<H>;
  static constexpr int registers = 4;
  static constexpr int chunk = registers * lanes<A>;

  int count = 0;
  const A* coefficients = nullptr;
  const H* first[2 * kernels::max_memory];

  explicit Columns(const kernels::Precondition& args)
      : count(args.columns), coefficients(args.coefficients.in<A>()) {
    for (int j = 0; j < count; ++j) first[j] = args.column<H>(j);
  }
  Columns(const kernels::History& history, const kernels::Coefficients& direction) : count(history.pairs) {
    if (count > 0) coefficients = direction.in<A>() + kernels::direction::first_column;
    for (int j = 0; j < count; ++j) first[j] = history.s<H>(j);
  }

  STEADYQN_INLINE static void prefetch(const H* column) {
    STEADYQN_UNROLL
    for (int k = 0; k < chunk; k += 64 / sizeof(H)) prefetch_after(column + k, 512);
  }

  /// The chunk at i of Σ cⱼ·columnⱼ.
  STEADYQN_INLINE void combine(std::int64_t i, A* combination) const {
    Register<A> sums[registers] = {};
    for (int j = 0; j < count; ++j) {
      const H* column = first[j] + i;
      prefetch(column);
      STEADYQN_UNROLL
      for (int k = 0; k < registers; ++k) sums[k] += coefficients[j] * load<A>(column + k * lanes<A>);
    }
    STEADYQN_UNROLL
    for (int k = 0; k < registers; ++k) store<A>(combination + k * lanes<A>, sums[k]);
  }

  STEADYQN_INLINE void add_dots(std::int64_t i, const A* operand, Register<A>* dots, bool in_cache) const {
    Register<A> values[registers];
    STEADYQN_UNROLL
    for (int k = 0; k < registers; ++k) values[k] = load<A>(operand + k * lanes<A>);
    for (int j = 0; j < count; ++j) {
      if (!in_cache) prefetch(first[j] + i);
      Register<A> sum = dots[j];
      STEADYQN_UNROLL
      for (int k = 0; k < registers; ++k) sum += values[k] * load<A>(first[j] + i + k * lanes<A>);
      dots[j] = sum;
    }
  }
};

template <class T, class H>
[[gnu::flatten]] void precondition_segment(const kernels::Precondition args, Segment segment,
                                           double* totals) {
  using A = kernels::Arithmetic<H>;
  using Part = kernels::Precondition::Part;
  constexpr int chunk = Columns<H>::chunk;
  const Columns<H> columns(args);
  const auto source_scale = static_cast<T>(args.source_scale);
  const auto remainder_scale = static_cast<T>(args.remainder_scale);
  const bool bypass_cache = segment.bypass_cache && args.remainder != args.source;
  for (std::int64_t i = segment.begin; i < segment.end;) {
    Register<A> dots[2 * kernels::max_memory];
    for (int j = 0; j < columns.count; ++j) dots[j] = Register<A>{};
    Register<T> run[kernels::remainder::size] = {};
    for (const auto end = kernels::smaller(segment.end, i + block); i < end; i += chunk) {
      alignas(64) A values[chunk];
      if (args.part != Part::dots) columns.combine(i, values);
      for (int k = 0; k < chunk; k += lanes<T>) {
        Register<T> q = source_scale * read<T>(args.source, i + k, args.source_precision);
        Register<T> r;
        if (args.part == Part::dots) {
          r = read<T>(args.remainder, i + k);
        } else {
          q += load<T>(values + k);
          r = args.diagonal != nullptr ? q * read<T>(args.diagonal, i + k, Precision::fp32) : q;
          store<T>(static_cast<T*>(args.remainder) + i + k, r, bypass_cache);
        }
        kernels::add_remainder(q, remainder_scale * r, run);
        store<T>(values + k, remainder_scale * r);
      }
      if (args.part != Part::vector) columns.add_dots(i, values, dots, args.part == Part::whole);
    }
    for (int j = 0; j < columns.count; ++j) totals[j] += sum_lanes<A>(dots[j]);
    merge_lanes<T>(run, kernels::remainder::max_r, totals + columns.count);
  }
  finish_stores(bypass_cache);
}

// Calls use(i, combination) for each register of the segment.
template <class T, class H, class Use>
STEADYQN_INLINE void for_each_combination(const Columns<H>& columns, Segment segment, Use use) {
  for (std::int64_t i = segment.begin; i < segment.end; i += Columns<H>::chunk) {
    alignas(64) kernels::Arithmetic<H> values[Columns<H>::chunk];
    columns.combine(i, values);
    for (int k = 0; k < Columns<H>::chunk; k += lanes<T>) use(i + k, load<T>(values + k));
  }
}

template <class T, class H>
[[gnu::flatten]] void assemble_segment(const kernels::Assemble args, Segment segment, double* totals) {
  const auto weight = static_cast<T>(args.direction.fp64[kernels::direction::weight]);
  Register<T> largest[1] = {};
  for_each_combination<T>(Columns<H>(args.history, args.direction), segment, [&](auto i, Register<T> sum) {
    Register<T> d = weight * read<T>(args.remainder, i) + sum;
    store<T>(static_cast<T*>(args.remainder) + i, d);
    if (args.bounds.active) {
      const Register<T> x = read<T>(args.x, i);
      const Register<T> g = read<T>(args.gradient, i, args.evaluation);
      d = kernels::Face<Register<T>>(read_box<T>(args.bounds, i), x, g, true).free_part(x, d, true);
    }
    largest[0] = kernels::larger(kernels::magnitude(d), largest[0]);
  });
  merge_lanes<T>(largest, 0, totals);
}

template <class T, class H, bool General>
[[gnu::flatten]] void combine_segment(const kernels::Combine args, Segment segment) {
  const kernels::Stride<T> stride(args);
  const bool bypass_cache = segment.bypass_cache && args.trial != args.remainder && args.trial != args.x;
  for_each_combination<T>(Columns<H>(args.history, args.direction), segment, [&](auto i, Register<T> sum) {
    const Register<T> x = args.x != nullptr ? read<T>(args.x, i) : Register<T>{};
    const Register<T> step = stride.step(read<T>(args.remainder, i), sum);
    Register<T> trial = x + step;
    if constexpr (General) {
      const kernels::Bounds& bounds = args.bounds;
      const auto box = bounds.active ? read_box<T>(bounds, i) : kernels::Box<Register<T>>{};
      if (bounds.active) {
        const Register<T> g = read<T>(args.gradient, i, args.evaluation);
        trial = kernels::bounded_trial(x, step, g, box, bounds.holds);
      }
      if (args.extents != nullptr) trial = stride.within_limit(x, trial);
      if (args.rounded != nullptr) {
        const Register<T> seen = bounds.active ? as_evaluated<T>(args.evaluation)(trial, box) : trial;
        with_type<T>(args.evaluation,
                     [&](auto e) { store<T>(static_cast<decltype(e)*>(args.rounded) + i, seen); });
      }
    }
    store<T>(static_cast<T*>(args.trial) + i, trial, bypass_cache);
  });
  finish_stores(bypass_cache);
}

}  // namespace
}  // namespace steadyqn::cpu
