// The passes that read a step: probe and project. T is the working type and H the history's.
#pragma once

#include "src/cpu/passes.hpp"
#include "src/cpu/readers.hpp"

namespace steadyqn::cpu {
namespace {

template <class T, bool General>
[[gnu::flatten]] void probe_segment(const kernels::Probe args, Segment segment, double* totals) {
  namespace record = kernels::record;
  constexpr std::int64_t run_length = sizeof(T) == 8 ? block : 1024;
  const auto step_scale = static_cast<T>(args.step_scale);
  const auto gradient_scale = static_cast<T>(args.gradient_scale);
  for (std::int64_t i = segment.begin; i < segment.end;) {
    Register<T> run[record::reduced] = {};
    for (const auto end = kernels::smaller(segment.end, i + run_length); i < end; i += lanes<T>) {
      kernels::probe_element(read_step<T, General>(args.step, i), step_scale, gradient_scale, General, run);
    }
    merge_lanes<T>(run, record::sums, totals);
  }
}

/// A block of ṽ, ỹ and s̃. The extra line keeps the three out of each other's cache sets.
template <class A>
struct alignas(64) Operands {
  A values[kernels::projection::operands][block + 16];
};

// Adds the dots of `Count` columns with a block of operands. Four columns' sums and their operands fill
// AVX2's sixteen registers.
template <int Count, class A, class S>
void add_dots(const S* const* columns, const int* slots, int pairs, const Operands<A>& operands,
              std::int64_t length, double* dots) {
  constexpr int line = 64 / sizeof(S);
  constexpr int count = kernels::projection::operands;
  Register<A> sums[Count][count] = {};
  for (std::int64_t i = 0; i < length; i += line) {
    STEADYQN_UNROLL
    for (int j = 0; j < Count; ++j) prefetch_after(columns[j] + i);
    STEADYQN_UNROLL
    for (std::int64_t k = 0; k < line; k += lanes<A>) {
      Register<A> operand[count];
      STEADYQN_UNROLL
      for (int o = 0; o < count; ++o) operand[o] = load<A>(operands.values[o] + i + k);
      STEADYQN_UNROLL
      for (int j = 0; j < Count; ++j) {
        const Register<A> column = in_register(load<A>(columns[j] + i + k));
        STEADYQN_UNROLL
        for (int o = 0; o < count; ++o) sums[j][o] += column * operand[o];
      }
    }
  }
  STEADYQN_UNROLL
  for (int dot = 0; dot < count * Count; ++dot) {
    dots[dot % count * pairs + slots[dot / count]] += sum_lanes<A>(sums[dot / count][dot % count]);
  }
}

// Streams the old columns past the block in even groups: one stream leaves bandwidth unused.
// The new column's store may have bypassed the cache, so it is read from the block.
template <class A, class H>
[[gnu::noinline, gnu::flatten]] void project_block(const kernels::Project& args, const Operands<A>& operands,
                                                   std::int64_t begin, std::int64_t length, double* dots) {
  const int pairs = args.history.pairs;
  const H* columns[kernels::max_memory];
  int slots[kernels::max_memory];
  int old = 0;
  for (int slot = 0; slot < pairs; ++slot) {
    if (slot == args.slot) continue;
    columns[old] = args.history.s<H>(slot) + begin;
    slots[old++] = slot;
  }
  for (int done = 0, groups = (old + 3) / 4; groups > 0; --groups) {
    const int count = (old - done) / groups;
    const auto add = count == 4   ? add_dots<4, A, H>
                     : count == 3 ? add_dots<3, A, H>
                     : count == 2 ? add_dots<2, A, H>
                                  : add_dots<1, A, H>;
    add(columns + done, slots + done, pairs, operands, length, dots);
    done += count;
  }
  if (args.slot == kernels::no_slot) return;
  const A* fresh = operands.values[kernels::projection::s];
  add_dots<1>(&fresh, &args.slot, pairs, operands, length, dots);
}

// D at i, after it has learnt from the new pair.
template <class T>
STEADYQN_INLINE Register<T> update_diagonal(const kernels::Diagonal& diagonal, std::int64_t i, Register<T> s,
                                            Register<T> y, Register<T> v) {
  if (diagonal.entries == nullptr) return Register<T>{} + 1;
  prefetch_after(diagonal.entries + i);
  auto entry = load_unconverted<Floats<T>>(diagonal.entries + i);
  if (diagonal.change_sums != nullptr) {
    prefetch_after(diagonal.change_sums + i);
    auto sum = load_unconverted<Floats<T>>(diagonal.change_sums + i);
    entry = square_root<lanes<T>>(kernels::learn_diagonal(diagonal, narrow<float, T>(s), narrow<float, T>(y),
                                                          narrow<float, T>(v), entry, sum));
    store_unconverted(diagonal.entries + i, entry);
    store_unconverted(diagonal.change_sums + i, sum);
  }
  return widen_floats<T>(entry);
}

template <class T, class H, bool General>
[[gnu::flatten]] void project_segment(const kernels::Project args, Segment segment, double* totals) {
  namespace projection = kernels::projection;
  using A = kernels::Arithmetic<H>;
  const kernels::History& history = args.history;
  for (std::int64_t begin = segment.begin; begin < segment.end; begin += block) {
    const std::int64_t end = kernels::smaller(segment.end, begin + block);
    Operands<A> operands;
    Register<T> metric[projection::metrics] = {};
    for (std::int64_t i = begin; i < end; i += lanes<T>) {
      const auto scaled = kernels::scale_step<T>(args, read_step<T, General>(args.step, i));
      const Register<T> s = round_to<H, T>(scaled.s);
      const Register<T> y = round_to<H, T>(scaled.y);
      store<T>(operands.values[projection::v] + (i - begin), scaled.v);
      store<T>(operands.values[projection::y] + (i - begin), y);
      store<T>(operands.values[projection::s] + (i - begin), s);
      if (args.projected != nullptr) store<T>(static_cast<T*>(args.projected) + i, scaled.v);
      if (args.slot == kernels::no_slot) continue;
      store<T>(history.s<H>(args.slot) + i, scaled.s, segment.bypass_cache);
      store<T>(history.y<H>(args.slot) + i, scaled.y, segment.bypass_cache);
      kernels::add_metric(s, y, update_diagonal<T>(args.diagonal, i, scaled.s, scaled.y, scaled.v), metric);
    }
    merge_lanes<T>(metric, projection::metrics, totals + std::int64_t{projection::operands} * history.pairs);
    project_block<A, H>(args, operands, begin, end - begin, totals);
  }
  finish_stores(segment.bypass_cache);
}

}  // namespace
}  // namespace steadyqn::cpu
