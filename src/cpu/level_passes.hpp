// The stages of a sweep on a CPU thread, a register of floats at a time.
#pragma once

#include <algorithm>
#include <utility>

#include "kernels/level_tiles.hpp"
#include "src/cpu/passes.hpp"
#include "src/cpu/simd.hpp"

namespace steadyqn::cpu {
namespace {

/// A Team of level_tiles.hpp. Rows are neither aligned nor padded, so the last register of a stretch reads
/// on into whatever follows it in the workspace. Nothing of that is stored or summed.
struct Thread {
  using Value = Register<float>;
  static constexpr int width = lanes<float>;
  static constexpr int capacity = level_tile;
  static constexpr int slack = 4 * kernels::Level::max_inner + 3 * width;

  struct At {
    int place;
    int count;  // of the lanes that are in the stretch

    template <class S>
    STEADYQN_INLINE Value load(const S* from) const {
      STEADYQN_UNROLL
      for (std::size_t line = 0; line < width * sizeof(S); line += 64)
        prefetch_after(from + place, 1024 + line);
      if constexpr (std::is_same_v<S, double>) {
        Simd<double, width> wide;
        std::memcpy(&wide, from + place, sizeof wide);
        return __builtin_convertvector(wide, Value);
      } else {
        return cpu::load<float>(from + place);
      }
    }
    template <class S>
    STEADYQN_INLINE void store(S* to, Value values) const {
      if (count < width) {
        for (int k = 0; k < count; ++k) to[place + k] = values[k];
      } else if constexpr (std::is_same_v<S, double>) {
        const auto wide = __builtin_convertvector(values, Simd<double, width>);
        std::memcpy(to + place, &wide, sizeof wide);
      } else {
        cpu::store<float>(to + place, values);
      }
    }
    STEADYQN_INLINE Value read(const float* buffer) const { return cpu::load<float>(buffer + place); }
    STEADYQN_INLINE void add(float* buffer, Value values) const {
      cpu::store<float>(buffer + place, read(buffer) + within(0, place + count, values));
    }
    STEADYQN_INLINE Value within(int begin, int end, Value values) const {
      Simd<std::int32_t, width> places{};
      STEADYQN_UNROLL
      for (int k = 0; k < width; ++k) places[k] = k;
      places += place - begin;
      // Unsigned, so that one comparison tests both ends.
      using Unsigned = Simd<std::uint32_t, width>;
      return same_bits<Unsigned>(places) < static_cast<std::uint32_t>(std::max(end - begin, 0)) ? values
                                                                                                : Value{};
    }
  };

  STEADYQN_INLINE static Value root(Value values) { return square_root<width>(values); }
  STEADYQN_INLINE static Value quotient(Value a, Value b) { return a / b; }
  STEADYQN_INLINE static bool leads() { return true; }
  STEADYQN_INLINE static void sync() {}

  template <class Use>
  STEADYQN_INLINE static void each(int count, Use use) {
    for (int k = 0; k < count; ++k) use(k);
  }

  STEADYQN_INLINE static void clear(float (*rows)[capacity + slack], int count, int entries) {
    for (int row = 0; row < count; ++row) std::fill_n(rows[row], entries, 0.0F);
  }

  template <class Fetch, class Use>
  STEADYQN_INLINE static void stream(int count, Fetch fetch, Use use) {
    for (At at{0, count}; at.count > 0; at.place += width, at.count -= width) use(at, fetch(at));
  }

  // Three rows at a time, so that one that is in the cache overlaps with two that are not.
  template <int Fields, class Fetch, class Weigh, class Use>
  STEADYQN_INLINE static void gather(const kernels::RowTaps& taps, std::int64_t from, int count, Fetch fetch,
                                     Weigh weigh, Use use) {
    for (int first = 0; first < taps.count; first += 3) {
      const int end = std::min(first + 3, taps.count);
      for (At at{0, count}; at.count > 0; at.place += width, at.count -= width) {
        Value sums[Fields] = {};
        for (int tap = first; tap < end; ++tap)
          weigh(fetch(at, taps.offsets[tap] + from), taps.weights[tap], sums);
        use(at, sums);
      }
    }
  }

  STEADYQN_INLINE static void halve(const float* from, float* to, int nodes, int inner) {
    if (inner > 1) {
      // Four lanes may reach past a node's entries. The next node overwrites the rest.
      for (int k = 0; k < nodes; ++k, from += inner + inner, to += inner) {
        for (int c = 0; c < inner; c += 4) {
          store_unconverted(to + c, four_at(from + inner + c) +
                                        0.5F * (four_at(from + c) + four_at(from + inner + inner + c)));
        }
      }
      return;
    }
    for (int k = 0; k < nodes; k += width, from += width + width) {
      cpu::store<float>(to + k,
                        even_lanes(smooth(from), smooth(from + width), std::make_index_sequence<width>{}));
    }
  }

  STEADYQN_INLINE static void expand(const float* from, float* to, int nodes, int inner) {
    if (inner > 1) {
      for (int k = 0; k < nodes; ++k, from += inner, to += inner + inner) {
        for (int c = 0; c < inner; c += 4) store_unconverted(to + c, four_at(from + c));
        for (int c = 0; c < inner; c += 4)
          store_unconverted(to + inner + c, 0.5F * (four_at(from + c) + four_at(from + inner + c)));
      }
      return;
    }
    for (int k = 0; k < nodes; k += width, to += width + width) {
      const Value left = cpu::load<float>(from + k);
      interleave(left, 0.5F * (left + cpu::load<float>(from + k + 1)), to, std::make_index_sequence<width>{});
    }
  }

 private:
  STEADYQN_INLINE static Simd<float, 4> four_at(const float* from) {
    return load_unconverted<Simd<float, 4>>(from);
  }

  // At every place, though half are dropped: loads cost less than shuffles across a register.
  STEADYQN_INLINE static Value smooth(const float* from) {
    return cpu::load<float>(from + 1) + 0.5F * (cpu::load<float>(from) + cpu::load<float>(from + 2));
  }

  template <std::size_t... K>
  STEADYQN_INLINE static Value even_lanes(Value low, Value high, std::index_sequence<K...>) {
    return shuffle<(2 * K)...>(low, high);
  }

  template <std::size_t... K>
  STEADYQN_INLINE static void interleave(Value even, Value odd, float* to, std::index_sequence<K...>) {
    cpu::store<float>(to, shuffle<(K / 2 + K % 2 * width)...>(even, odd));
    cpu::store<float>(to + width, shuffle<((K + width) / 2 + K % 2 * width)...>(even, odd));
  }
};

template <kernels::Stage Which, class On>
[[gnu::flatten, gnu::noinline]] void run_stage(const kernels::Sweep sweep, const kernels::Level& level,
                                               Segment tiles, double* totals) {
  kernels::TileBuffer<Thread> buffer{};  // the lanes past a stretch must hold no denormals, which are slow
  kernels::run_tiles<Which, Thread, On>(
      sweep, level, tiles.begin, tiles.end, 1, buffer,
      [&](int field, Thread::Value sums) { totals[field] += sum_lanes<float>(sums); });
}

template <class T, class H>
void level_segment(const kernels::LevelPass& pass, Segment tiles, double* totals) {
  using kernels::CoarseLevels;
  using kernels::Stage;
  using Finest = kernels::Arrays<T, H, true>;
  const auto run =
      pass.stage == Stage::measure ? run_stage<Stage::measure, Finest>
      : pass.stage == Stage::descend
          ? (pass.is_finest ? run_stage<Stage::descend, Finest> : run_stage<Stage::descend, CoarseLevels>)
          : (pass.is_finest ? run_stage<Stage::ascend, Finest> : run_stage<Stage::ascend, CoarseLevels>);
  run(pass.sweep, *pass.level, tiles, totals);
}

}  // namespace
}  // namespace steadyqn::cpu
