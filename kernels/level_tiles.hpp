// A sweep's stages on one tile of a grid, for the host and the device. The rows that a tile draws on are
// summed in a buffer as they stream past, and the transfer along the row is then made in that buffer.
//
// A Team is a CPU thread or a warp. It has
//   Value, root(v)               a SIMD vector or a float
//   capacity, slack              the fine entries of a tile, and the room that a buffer needs after them
//   leads(), sync()
//   stream(count, fetch, use)    use(at, fetch(at)) for `count` entries. `at` loads and stores a Value at its
//                                place after a pointer, and at.within(begin, end, v) is 0 at other places.
//   halve(from, to, nodes, inner)     to[k] = from[2k + 1] + (from[2k] + from[2k + 2])/2
//   expand(from, to, nodes, inner)    to[2k] = from[k] and to[2k + 1] = (from[k] + from[k + 1])/2
#pragma once

#include "kernels/level_nodes.hpp"
#include "kernels/level_taps.hpp"

namespace steadyqn::kernels {

template <class Team>
struct TileBuffer {
  alignas(64) float rows[gift::size + 1][Team::capacity + Team::slack];
  RowTaps taps;

  /// Finds the tile's taps, and zeroes `count` entries of the rows from `first` on.
  STEADYQN_INLINE void prepare(const Level& level, bool descends, const Tile& tile, int first, int count) {
    Team::sync();
    if (Team::leads()) taps.find(level, descends, tile.row);
    Team::stream(
        count, [](auto) { return 0; },
        [&](auto at, int) {
          STEADYQN_UNROLL
          for (int row = first; row <= gift::size; ++row) at.clear(rows[row]);
        });
    Team::sync();
  }
};

/// The arrays of level 0, whose q has type T and whose pair has type H, or those of the coarse levels.
template <class T, class H, bool Finest>
struct Arrays {
  static constexpr bool is_finest = Finest;
  T* q;
  const H* y;
  const H* s;
  float* entries;
  float* change_sums;
  const CoarseArrays& coarse;

  STEADYQN_INLINE explicit Arrays(const Sweep& sweep)
      : q(static_cast<T*>(Finest ? sweep.finest.q : sweep.coarse.q)),
        y(static_cast<const H*>(Finest ? sweep.finest.y : sweep.coarse.y)),
        s(static_cast<const H*>(Finest ? sweep.finest.s : sweep.coarse.s)),
        entries(Finest ? sweep.finest.entries : sweep.coarse.entries),
        change_sums(Finest ? sweep.finest.change_sums : sweep.coarse.change_sums),
        coarse(sweep.coarse) {}

  /// What this stage needs of the node at `at` after entry i.
  template <Stage Needs, class At>
  STEADYQN_INLINE auto fetch(At at, std::int64_t i) const {
    Node<decltype(at.load(entries))> node{};
    if (Needs != Stage::measure) node.q = at.load(q + i);
    node.y = at.load(y + i);
    node.s = at.load(s + i);
    node.c = Finest ? node.s : at.load(coarse.c + i);
    node.entry = at.load(entries + i);
    if (Needs == Stage::ascend) node.change_sum = at.load(change_sums + i);
    return node;
  }
};

using CoarseLevels = Arrays<float, float, false>;

/// `count` entries from entry `from` of a row, for place `to` of a buffer.
struct Stretch {
  std::int64_t from;
  int to;
  int count;
};

/// Calls add(entry, place, count, weight) for two stretches of each row that the tile draws on. The second
/// is the node that wraps around, if there is one.
template <class Add>
STEADYQN_INLINE void for_each_tap(const RowTaps& taps, Stretch main, Stretch wrapped, Add add) {
  const int visits = wrapped.count > 0 ? 2 * taps.count : taps.count;
  STEADYQN_NO_UNROLL
  for (int visit = 0; visit < visits; ++visit) {
    const bool is_main = visit < taps.count;
    const Stretch stretch = is_main ? main : wrapped;
    const int tap = is_main ? visit : visit - taps.count;
    add(taps.offsets[tap] + stretch.from, stretch.to, stretch.count, taps.weights[tap]);
  }
}

template <class Team, class From>
STEADYQN_INLINE void descend_tile(const From& arrays, const Level& level, const Tile& tile,
                                  TileBuffer<Team>& buffer) {
  const Axis& axis = level.row();
  const int inner = level.inner;
  const bool halves = axis.halves;
  const std::int64_t first = halves ? 2 * tile.node - 1 : tile.node;
  const int nodes = halves ? 2 * tile.nodes + 1 : tile.nodes;
  const std::int64_t begin = larger(first, axis.own_begin);
  const auto owned = static_cast<int>(larger(smaller(first + nodes, axis.own_end) - begin, std::int64_t{0}));
  const Tap last = child(axis, 0, -1);
  const Stretch main{(begin - axis.fine.first) * inner,
                     owned > 0 ? static_cast<int>(begin - first) * inner : 0, owned * inner};
  const Stretch wrapped{last.node * inner, 0, tile.node == 0 && last.weight > 0 ? inner : 0};

  buffer.prepare(level, true, tile, 1, nodes * inner);
  for_each_tap(buffer.taps, main, wrapped, [&](std::int64_t entry, int place, int count, float weight) {
    Team::stream(
        count, [&](auto at) { return arrays.template fetch<Stage::descend>(at, entry); },
        [&](auto at, const auto& node) {
          descend_node<From::is_finest>(
              node, weight, [&](int field, auto value) { at.add(buffer.rows[1 + field] + place, value); });
        });
  });
  STEADYQN_NO_UNROLL
  for (int field = 0; halves && field < gift::size; ++field) {
    Team::sync();
    Team::halve(buffer.rows[1 + field], buffer.rows[field], tile.nodes, inner);
  }
  Team::sync();

  const auto* sums = buffer.rows + (halves ? 0 : 1);
  const CoarseArrays& coarse = arrays.coarse;
  Team::stream(
      tile.nodes * inner, [&](auto at) { return at.load(coarse.reach + tile.offset); },
      [&](auto at, auto reach) {
        const auto weight = at.read(sums[gift::weight]);
        at.store(coarse.q + tile.offset, at.read(sums[gift::q]));
        at.store(coarse.y + tile.offset, at.read(sums[gift::y]));
        at.store(coarse.s + tile.offset, at.read(sums[gift::s]));
        at.store(coarse.c + tile.offset, coarse_part(at.read(sums[gift::pull]), weight, reach));
        if (coarse.weights != nullptr) at.store(coarse.weights + tile.offset, weight);
      });
}

/// Interpolates the first `Fields` of c, r and reach to a tile. Field f is then f rows after the result.
template <int Fields, class Team>
STEADYQN_INLINE const float* interpolate(const CoarseArrays& coarse, const Level& level, const Tile& tile,
                                         TileBuffer<Team>& buffer) {
  constexpr int summed = 3;  // the first row of the sums
  const Axis& axis = level.row();
  const int inner = level.inner;
  const bool halves = axis.halves;
  const std::int64_t end = tile.node + tile.nodes;
  const std::int64_t first = halves ? tile.node / 2 : tile.node;
  const int nodes = halves ? static_cast<int>(end / 2 + 1 - first) : tile.nodes;
  const auto held =
      static_cast<int>(smaller<std::int64_t>(nodes, axis.coarse.first + axis.coarse.count - first));

  buffer.prepare(level, false, tile, summed, (nodes + 1) * inner);
  for_each_tap(buffer.taps, {(first - axis.coarse.first) * inner, 0, held * inner},
               {0, held * inner, (nodes - held) * inner},
               [&](std::int64_t entry, int place, int count, float weight) {
                 Team::stream(
                     count,
                     [&](auto at) {
                       FromAbove<typename Team::Value> above{};
                       above.c = at.load(coarse.c + entry);
                       if (Fields > 1) above.r = at.load(coarse.q + entry);
                       if (Fields > 2) above.reach = at.load(coarse.reach + entry);
                       return above;
                     },
                     [&](auto at, const auto& above) {
                       at.add(buffer.rows[summed] + place, weight * above.c);
                       if (Fields > 1) at.add(buffer.rows[summed + 1] + place, weight * above.r);
                       if (Fields > 2) at.add(buffer.rows[summed + 2] + place, weight * above.reach);
                     });
               });
  Team::sync();
  if (!halves) return buffer.rows[summed];

  STEADYQN_NO_UNROLL
  for (int field = 0; field < Fields; ++field)
    Team::expand(buffer.rows[summed + field], buffer.rows[field], nodes, inner);
  Team::sync();
  // The copy of node 0 lies on the coarse level's copy, even where its number is odd.
  if (end > axis.fine.size && axis.fine.size % 2 == 1 && Team::leads()) {
    STEADYQN_NO_UNROLL
    for (int k = 0; k < Fields * inner; ++k) {
      buffer.rows[k % Fields][(2 * nodes - 3) * inner + k / Fields] =
          buffer.rows[summed + k % Fields][(nodes - 1) * inner + k / Fields];
    }
  }
  Team::sync();
  return buffer.rows[0] + tile.node % 2 * inner;
}

/// Stage::measure or Stage::ascend, which adds to level_sums `totals`.
template <Stage Which, class Team, class On>
STEADYQN_INLINE void ascend_tile(const On& arrays, const Lesson& lesson, const Level& level, const Tile& tile,
                                 TileBuffer<Team>& buffer, typename Team::Value* totals) {
  constexpr int fields = Which == Stage::measure ? 1 : On::is_finest ? 2 : 3;
  constexpr std::ptrdiff_t row = Team::capacity + Team::slack;
  const float* interpolated = interpolate<fields>(arrays.coarse, level, tile, buffer);
  const auto place_of = [&](std::int64_t node) {
    return static_cast<int>(smaller<std::int64_t>(larger<std::int64_t>(node - tile.node, 0), tile.nodes)) *
           level.inner;
  };
  const int own_begin = place_of(level.row().own_begin);
  const int own_end = buffer.taps.is_own ? place_of(level.row().own_end) : 0;
  const float fan = level.fan;
  const std::int64_t i = tile.offset;
  Team::stream(
      tile.nodes * level.inner, [&](auto at) { return arrays.template fetch<Which>(at, i); },
      [&](auto at, auto node) {
        const auto add = [&](int field, auto value) {
          totals[field] += at.within(own_begin, own_end, value);
        };
        FromAbove<typename Team::Value> above{};
        above.c = at.read(interpolated);
        if (Which == Stage::measure) return measure_node(node, above, add);
        above.r = at.read(interpolated + row);
        ascend_node<Team, On::is_finest>(lesson, above, node, add);
        at.store(arrays.q + i, node.q);
        if (lesson.mode == Sweep::Mode::apply) return;
        at.store(arrays.entries + i, node.entry);
        at.store(arrays.change_sums + i, node.change_sum);
        if (!On::is_finest)
          at.store(arrays.coarse.reach + i, node.entry + fan * at.read(interpolated + 2 * row));
      });
}

/// One stage on tiles first, first + step, … below `end`, or below the last if that is less. It calls
/// add(field, value) with each tile's sums.
template <Stage Which, class Team, class On, class Add>
STEADYQN_INLINE void run_tiles(const Sweep& sweep, const Level& level, std::int64_t first, std::int64_t end,
                               std::int64_t step, TileBuffer<Team>& buffer, Add add) {
  const On arrays(sweep);
  const Tiling tiling(level, Which == Stage::descend, Team::capacity);
  end = smaller(end, tiling.count);
  if constexpr (Which == Stage::descend) {
    for (std::int64_t t = first; t < end; t += step) descend_tile(arrays, level, tiling[t], buffer);
  } else {
    const Lesson lesson = Which == Stage::ascend ? Lesson(sweep) : Lesson();
    for (std::int64_t t = first; t < end; t += step) {
      typename Team::Value totals[level_sums] = {};
      ascend_tile<Which>(arrays, lesson, level, tiling[t], buffer, totals);
      STEADYQN_UNROLL
      for (int field = 0; field < level_sums; ++field) add(field, totals[field]);
    }
  }
}

}  // namespace steadyqn::kernels
