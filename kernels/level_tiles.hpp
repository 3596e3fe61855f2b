// A sweep's stages on one tile of a grid, for the host and the device. The rows that a tile draws on are
// summed in a buffer as they stream past, and the transfer along the row is then made in that buffer.
//
// A Team is a CPU thread or a warp. It has
//   Value, root, quotient        a SIMD vector or a float, and a Math for it
//   capacity, slack              the fine entries of a tile, and the room that a buffer needs after them
//   leads(), sync()
//   each(count, use)             use(k) for k from 0 to below `count`
//   clear(rows, count, entries)  zeroes the first entries of so many rows of a buffer
//   stream(count, fetch, use)    use(at, fetch(at)) for `count` entries. `at` loads and stores at its place
//                                after a pointer, and at.within(begin, end, v) is 0 at other places. A load
//                                may reach past the entries, but nothing of that is stored or summed.
//   gather<Fields>(taps, from, count, fetch, weigh, use)   the same for sums over the taps' rows
//   halve(from, to, nodes, inner)     to[k] = from[2k + 1] + (from[2k] + from[2k + 2])/2
//   expand(from, to, nodes, inner)    to[2k] = from[k] and to[2k + 1] = (from[k] + from[k + 1])/2
#pragma once

#include "kernels/level_nodes.hpp"
#include "kernels/level_taps.hpp"

namespace steadyqn::kernels {

template <class Team>
struct TileBuffer {
  alignas(64) float rows[restricted::size + 1][Team::capacity + Team::slack];
  RowTaps taps;

  /// Finds the tile's taps, and zeroes `count` entries of the rows from `first` on.
  STEADYQN_INLINE void prepare(const Level& level, bool descends, const Tile& tile, int first, int count) {
    Team::sync();
    if (Team::leads()) taps.find(level, descends, tile.row);
    Team::clear(rows + first, restricted::size + 1 - first, count);
    Team::sync();
  }
};

/// A Node as it is loaded. A conversion would make a GPU wait for the value.
template <class Q, class H, class V, bool Finest>
struct StoredNode {
  Q q;
  H y, s;
  V c, entry, change_sum;

  STEADYQN_INLINE Node<V> convert() const {
    const auto step = static_cast<V>(s);
    return {static_cast<V>(q), static_cast<V>(y), step, Finest ? step : c, entry, change_sum};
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
    StoredNode<decltype(at.load(q)), decltype(at.load(y)), decltype(at.load(entries)), Finest> node{};
    if (Needs != Stage::measure) node.q = at.load(q + i);
    node.y = at.load(y + i);
    node.s = at.load(s + i);
    if (!Finest) node.c = at.load(coarse.c + i);
    node.entry = at.load(entries + i);
    if (Needs == Stage::ascend) node.change_sum = at.load(change_sums + i);
    return node;
  }
};

using CoarseLevels = Arrays<float, float, false>;

/// Stores what an ascent has changed of the node at `at` after entry i.
template <class On, class At, class V>
STEADYQN_INLINE void store_node(const On& arrays, At at, std::int64_t i, const LearningWeights& learning,
                                const Node<V>& node) {
  at.store(arrays.q + i, node.q);
  if (learning.mode == Sweep::Mode::apply) return;
  at.store(arrays.entries + i, node.entry);
  at.store(arrays.change_sums + i, node.change_sum);
}

/// `count` entries from entry `from` of a row, for place `to` of a buffer.
struct Stretch {
  std::int64_t from;
  int to;
  int count;
};

/// Adds the rows that the tile draws on to the buffer's `Fields` rows from `first` on. fetch(at, entry) loads
/// from one, and weigh(fetched, weight, sums) adds that up. `wrapped` is the node that wraps around, if any.
template <int Fields, class Team, class Fetch, class Weigh>
STEADYQN_INLINE void sum_taps(TileBuffer<Team>& buffer, int first, Stretch main, Stretch wrapped, Fetch fetch,
                              Weigh weigh) {
  STEADYQN_NO_UNROLL
  for (int part = 0; part < (wrapped.count > 0 ? 2 : 1); ++part) {
    const Stretch stretch = part == 0 ? main : wrapped;
    Team::template gather<Fields>(buffer.taps, stretch.from, stretch.count, fetch, weigh,
                                  [&](auto at, const auto* sums) {
                                    STEADYQN_UNROLL
                                    for (int field = 0; field < Fields; ++field)
                                      at.add(buffer.rows[first + field] + stretch.to, sums[field]);
                                  });
  }
  Team::sync();
}

/// Applies Level::mix to each node, or its transpose on the way down.
template <bool Descends, class Team>
STEADYQN_INLINE void mix_nodes(const Level& level, const float* from, float* to, int nodes) {
  const int from_size = Descends ? level.inner : level.coarse_inner;
  const int to_size = Descends ? level.coarse_inner : level.inner;
  Team::each(nodes, [&](int node) {
    STEADYQN_NO_UNROLL
    for (int j = 0; j < to_size; ++j) {
      float sum = 0;
      STEADYQN_NO_UNROLL
      for (int i = 0; i < from_size; ++i)
        sum += (Descends ? level.mix[i][j] : level.mix[j][i]) * from[node * from_size + i];
      to[node * to_size + j] = sum;
    }
  });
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

  int row = 1;  // of the first field
  buffer.prepare(level, true, tile, row, nodes * inner);
  sum_taps<restricted::size>(
      buffer, row, main, wrapped,
      [&](auto at, std::int64_t entry) { return arrays.template fetch<Stage::descend>(at, entry); },
      [](const auto& node, float weight, auto* sums) {
        descend_node<Team, From::is_finest>(node.convert(), weight,
                                            [&](int field, auto value) { sums[field] += value; });
      });
  // Each field moves to the row that the one before it has left.
  const auto transform = [&](auto move) {
    STEADYQN_NO_UNROLL
    for (int k = 0; k < restricted::size; ++k) {
      const int field = row == 1 ? k : restricted::size - 1 - k;
      move(buffer.rows[row + field], buffer.rows[1 - row + field]);
      Team::sync();
    }
    row = 1 - row;
  };
  if (halves) transform([&](const float* from, float* to) { Team::halve(from, to, tile.nodes, inner); });
  if (level.mixes())
    transform([&](const float* from, float* to) { mix_nodes<true, Team>(level, from, to, tile.nodes); });

  const auto* sums = buffer.rows + row;
  const CoarseArrays& coarse = arrays.coarse;
  Team::stream(
      tile.nodes * level.coarse_inner, [&](auto at) { return at.load(coarse.reach + tile.offset); },
      [&](auto at, auto reach) {
        const auto weight = at.read(sums[restricted::weight]);
        at.store(coarse.q + tile.offset, at.read(sums[restricted::q]));
        at.store(coarse.y + tile.offset, at.read(sums[restricted::y]));
        at.store(coarse.s + tile.offset, at.read(sums[restricted::s]));
        at.store(coarse.c + tile.offset, coarse_part<Team>(at.read(sums[restricted::pull]), weight, reach));
        if (coarse.weights != nullptr) at.store(coarse.weights + tile.offset, weight);
      });
}

/// Interpolates the first `Fields` of c, r and reach to a tile. Field f is then f rows after the result.
template <int Fields, class Team>
STEADYQN_INLINE const float* interpolate(const CoarseArrays& coarse, const Level& level, const Tile& tile,
                                         TileBuffer<Team>& buffer) {
  constexpr int upper_row = restricted::size + 1 - Fields;
  const Axis& axis = level.row();
  const int inner = level.inner;
  const int coarse_inner = level.coarse_inner;
  const std::int64_t end = tile.node + tile.nodes;
  const std::int64_t first = axis.halves ? tile.node / 2 : tile.node;
  const int nodes = axis.halves ? static_cast<int>(end / 2 + 1 - first) : tile.nodes;
  const auto held =
      static_cast<int>(smaller<std::int64_t>(nodes, axis.coarse.first + axis.coarse.count - first));
  const Stretch main{(first - axis.coarse.first) * coarse_inner, 0, held * coarse_inner};
  const Stretch wrapped{0, held * coarse_inner, (nodes - held) * coarse_inner};

  int row = upper_row;  // of the first field
  buffer.prepare(level, false, tile, row, (nodes + 1) * inner);
  sum_taps<Fields>(
      buffer, row, main, wrapped,
      [&](auto at, std::int64_t entry) {
        FromAbove<typename Team::Value> above{};
        above.c = at.load(coarse.c + entry);
        if (Fields > 1) above.product = at.load(coarse.q + entry);
        if (Fields > 2) above.reach = at.load(coarse.reach + entry);
        return above;
      },
      [](const auto& above, float weight, auto* sums) {
        sums[0] += weight * above.c;
        if constexpr (Fields > 1) sums[1] += weight * above.product;
        if constexpr (Fields > 2) sums[2] += weight * above.reach;
      });
  const auto transform = [&](auto move) {
    const int other = row == 0 ? upper_row : 0;
    STEADYQN_NO_UNROLL
    for (int field = 0; field < Fields; ++field) move(buffer.rows[row + field], buffer.rows[other + field]);
    Team::sync();
    row = other;
  };
  if (level.mixes())
    transform([&](const float* from, float* to) { mix_nodes<false, Team>(level, from, to, nodes); });
  if (!axis.halves) return buffer.rows[row];

  // The copy of node 0 lies on the coarse level's copy, even where its number is odd.
  const bool ends_on_copy = end > axis.fine.size && axis.fine.size % 2 == 1;
  transform([&](const float* from, float* to) {
    Team::expand(from, to, nodes, inner);
    if (!ends_on_copy) return;
    Team::sync();
    Team::each(inner, [&](int k) { to[(2 * nodes - 3) * inner + k] = from[(nodes - 1) * inner + k]; });
  });
  return buffer.rows[row] + tile.node % 2 * inner;
}

/// Stage::measure or Stage::ascend, which adds to level_sums `totals`.
template <Stage Which, class Team, class On>
STEADYQN_INLINE void ascend_tile(const On& arrays, const LearningWeights& learning, const Level& level,
                                 const Tile& tile, TileBuffer<Team>& buffer, typename Team::Value* totals) {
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
      [&](auto at, const auto& fetched) {
        auto node = fetched.convert();
        const auto add = [&](int field, auto value) {
          totals[field] += at.within(own_begin, own_end, value);
        };
        FromAbove<typename Team::Value> above{};
        above.c = at.read(interpolated);
        if (Which == Stage::measure) return measure_node<Team>(node, above, add);
        above.product = at.read(interpolated + row);
        ascend_node<Team, On::is_finest>(learning, above, node, add);
        store_node(arrays, at, i, learning, node);
        if (!On::is_finest && learning.mode != Sweep::Mode::apply)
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
    const LearningWeights learning = Which == Stage::ascend ? LearningWeights(sweep) : LearningWeights();
    for (std::int64_t t = first; t < end; t += step) {
      typename Team::Value totals[level_sums] = {};
      ascend_tile<Which>(arrays, learning, level, tiling[t], buffer, totals);
      STEADYQN_UNROLL
      for (int field = 0; field < level_sums; ++field) add(field, totals[field]);
    }
  }
}

}  // namespace steadyqn::kernels
