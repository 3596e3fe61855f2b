// Which nodes of one level draw on which of the next, and how a level is cut into tiles.
#pragma once

#include "kernels/levels.hpp"

namespace steadyqn::kernels {

/// Takes the last digit off `index`. A division of 32 bits is several times as fast as one of 64.
STEADYQN_INLINE std::int64_t take_digit(std::int64_t& index, std::int64_t base) {
  const std::int64_t rest = ((index | base) >> 32) == 0
                                ? static_cast<std::uint32_t>(index) / static_cast<std::uint32_t>(base)
                                : index / base;
  const std::int64_t digit = index - rest * base;
  index = rest;
  return digit;
}

/// A node that another draws on, by its place among those that this rank holds. A weight of 0 means none.
struct Tap {
  std::int64_t node;
  float weight;
};

/// The fine node on one `side`, −1, 0 or 1, of coarse node j, if it is this rank's to give.
STEADYQN_INLINE Tap child(const Axis& axis, std::int64_t j, int side) {
  if (!axis.halves) return {j, side == 0 ? 1.0F : 0.0F};
  std::int64_t i = 2 * j + side;
  const bool holds_copy = axis.coarse.first + axis.coarse.count > axis.coarse.size;
  if (i < 0 && axis.wraps && axis.fine.size % 2 == 0 && !holds_copy) i = axis.fine.size - 1;
  return {i - axis.fine.first, i < axis.own_begin || i >= axis.own_end ? 0.0F : side == 0 ? 1.0F : 0.5F};
}

/// The coarse node on one `side` of fine node i.
STEADYQN_INLINE Tap parent(const Axis& axis, std::int64_t i, int side) {
  if (!axis.halves) return {i, side == 0 ? 1.0F : 0.0F};
  const bool is_between = i % 2 == 1 && i != axis.fine.size;
  const std::int64_t j = (i + (side < 0 ? 0 : 1)) / 2 - axis.coarse.first;
  return {j == axis.coarse.count ? 0 : j, is_between == (side == 0) ? 0.0F : is_between ? 0.5F : 1.0F};
}

/// The rows that one row draws on, by the offsets of their first entries.
struct RowTaps {
  static constexpr int most = 81;  // 3 to the power of the spatial axes
  std::int64_t offsets[most];
  float weights[most];
  int count;
  bool is_own;  // of a fine row

  /// For a coarse row on the way down, and else for a fine one.
  STEADYQN_INLINE void find(const Level& level, bool descends, std::int64_t row) {
    offsets[0] = descends ? level.offset : level.coarse_offset;
    weights[0] = 1;
    int found = level.has_coarser ? 1 : 0;
    bool own = level.counts;
    std::int64_t stride =
        descends ? level.row().fine.count * level.inner : level.row().coarse.count * level.coarse_inner;
    STEADYQN_NO_UNROLL
    for (int a = level.outer - 1; a >= 0; --a) {
      const Axis& axis = level.axes[a];
      const Span& here = descends ? axis.coarse : axis.fine;
      const std::int64_t node = here.first + take_digit(row, here.count);
      own = own && axis.own_begin <= node && node < axis.own_end;
      const auto tap = [&](int side) {
        return descends ? child(axis, node, side) : parent(axis, node, side);
      };
      const Tap taps[] = {tap(-1), tap(0), tap(1)};
      found = multiply(found, taps, stride);
      stride *= (descends ? axis.fine : axis.coarse).count;
    }
    count = found;
    is_own = own;
  }

 private:
  // Each of the `found` rows becomes one for each tap. Their own place is written last.
  STEADYQN_INLINE int multiply(int found, const Tap (&taps)[3], std::int64_t stride) {
    const int total = found * ((taps[0].weight > 0) + (taps[1].weight > 0) + (taps[2].weight > 0));
    int place = total;
    STEADYQN_UNROLL
    for (const Tap& tap : taps) {
      if (tap.weight == 0) continue;
      place -= found;
      STEADYQN_NO_UNROLL
      for (int t = 0; t < found; ++t) {
        offsets[place + t] = offsets[t] + tap.node * stride;
        weights[place + t] = weights[t] * tap.weight;
      }
    }
    return total;
  }
};

/// A stretch of one row: of the coarse level on the way down, and else of the fine one.
struct Tile {
  std::int64_t row;
  std::int64_t node;  // the first, by its number on all ranks
  int nodes;
  std::int64_t offset;  // of its first entry
};

/// Cuts a level into tiles that cover at most `capacity` fine entries.
struct Tiling {
  Span span;
  std::int64_t offset;
  int inner;
  int nodes;
  std::int64_t per_row;
  std::int64_t count;

  STEADYQN_INLINE Tiling(const Level& level, bool descends, int capacity)
      : span(descends ? level.row().coarse : level.row().fine),
        offset(descends ? level.coarse_offset : level.offset),
        inner(descends ? level.coarse_inner : level.inner),
        nodes(descends && level.row().halves ? (capacity / level.inner - 1) / 2 : capacity / level.inner),
        per_row(span.count + nodes - 1) {
    take_digit(per_row, nodes);
    count = per_row;
    STEADYQN_NO_UNROLL
    for (int a = 0; a < level.outer; ++a)
      count *= (descends ? level.axes[a].coarse : level.axes[a].fine).count;
  }

  STEADYQN_INLINE Tile operator[](std::int64_t index) const {
    const std::int64_t first = take_digit(index, per_row) * nodes;
    return {index, span.first + first, static_cast<int>(smaller<std::int64_t>(nodes, span.count - first)),
            offset + (index * span.count + first) * inner};
  }
};

}  // namespace steadyqn::kernels
