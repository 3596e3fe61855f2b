// A sweep's stages on one entry of a level whose P is sparse, for the host and the device.
//
// An Entry is (node, component). Its number of components is an int, or a constant 1 that costs nothing.
#pragma once

#include "kernels/level_nodes.hpp"

namespace steadyqn::kernels {

template <class Count>
struct SparseEntry {
  std::int32_t node;
  std::int32_t component;
  Count components;

  /// The place of this component of another node.
  STEADYQN_INLINE std::int64_t of(std::int32_t other) const {
    return std::int64_t{other} * components + component;
  }
  STEADYQN_INLINE std::int64_t place() const { return of(node); }
};

STEADYQN_INLINE RowPack load_pack(const PackedRows& rows, std::int64_t pack) {
  return {rows.nodes[pack], rows.weights[pack]};
}

/// Σ weight·value(node), times unit_weight.
template <class Value>
STEADYQN_INLINE auto gather(const RowPack& pack, Value value) {
  const auto term = [&](int k) { return static_cast<float>(pack.weights.of[k]) * value(pack.nodes.of[k]); };
  return (term(0) + term(1)) + (term(2) + term(3));
}

constexpr float weight_step = 1.0F / unit_weight;

template <class Math, class V>
STEADYQN_INLINE void make_record(const Node<V>& node, V (&fields)[4]) {
  fields[0] = if_free(node.entry, node.q);
  fields[1] = if_free(node.entry, node.y);
  fields[2] = if_free(node.entry, node.s);
  fields[3] = if_free(node.entry, Math::quotient(V{} + 1, node.entry));
}

STEADYQN_INLINE Node<float> load_coarse_node(const CoarseArrays& coarse, std::int64_t i) {
  return {coarse.q[i], coarse.y[i], coarse.s[i], coarse.c[i], coarse.entries[i], 0};
}

/// Adds a pack of a row of Pᵀ to the sums.
template <bool Finest, class Entry>
STEADYQN_INLINE void restrict_pack(const Sweep& sweep, const SparseLevel& level, const Entry& entry,
                                   const RowPack& pack, float (&sums)[restricted::size]) {
  STEADYQN_UNROLL
  for (int k = 0; k < pack_entries; ++k) {
    const float share = weight_step * static_cast<float>(pack.weights.of[k]);
    const std::int64_t i = entry.of(pack.nodes.of[k]);
    if constexpr (Finest) {
      const Record record = level.records[i];
      const float weight = share * record.weight;
      sums[restricted::q] += share * record.q;
      sums[restricted::y] += share * record.y;
      sums[restricted::s] += share * record.s;
      sums[restricted::pull] += weight * record.s;
      sums[restricted::weight] += weight;
    } else {
      descend_node<ScalarMath, false>(load_coarse_node(sweep.coarse, level.offset + i), share,
                                      [&](int field, float value) { sums[field] += value; });
    }
  }
}

STEADYQN_INLINE void store_restricted(const CoarseArrays& coarse, std::int64_t i,
                                      const float (&sums)[restricted::size], float reach) {
  coarse.q[i] = sums[restricted::q];
  coarse.y[i] = sums[restricted::y];
  coarse.s[i] = sums[restricted::s];
  coarse.c[i] = coarse_part<ScalarMath>(sums[restricted::pull], sums[restricted::weight], reach);
  if (coarse.weights != nullptr) coarse.weights[i] = sums[restricted::weight];
}

/// Adds term(array) for each of the coarse arrays that this stage interpolates.
template <Stage Which, bool Finest, class V, class Term>
STEADYQN_INLINE void add_from_above(const CoarseArrays& coarse, FromAbove<V>& above, Term term) {
  above.c += term(coarse.c);
  if (Which == Stage::ascend) above.product += term(coarse.q);
  if (!Finest) above.reach += term(coarse.reach);
}

/// Stage::measure or Stage::ascend on one entry, in three steps, so that a GPU can take several entries
/// through each of them.
template <Stage Which, bool Finest>
struct SparseAscent {
  FromAbove<float> above{};
  Record record{};
  Node<float> node{};

  template <class Entry>
  STEADYQN_INLINE void load(const Sweep& sweep, const SparseLevel& level, const Entry& entry) {
    if (Which == Stage::measure) record = level.records[entry.place()];
    if (Finest) return;
    node = load_coarse_node(sweep.coarse, level.offset + entry.place());
    node.change_sum = sweep.coarse.change_sums[level.offset + entry.place()];
  }

  template <class Entry>
  STEADYQN_INLINE void interpolate(const Sweep& sweep, const SparseLevel& level, const Entry& entry,
                                   const RowPack& pack) {
    add_from_above<Which, Finest>(sweep.coarse, above, [&](const float* array) {
      const float* values = array + level.coarse_offset;
      return weight_step * gather(pack, [&](std::int32_t parent) { return values[entry.of(parent)]; });
    });
  }

  /// Calls add(field, value) with its terms of the stage's sums. A fixed variable counts in no norm.
  template <class Entry, class Add>
  STEADYQN_INLINE void finish(const Sweep& sweep, const SparseLevel& level, const LearningWeights& learning,
                              const Entry& entry, Add add) {
    if constexpr (Which == Stage::measure) {
      const float u = record.s - above.c;
      add(norms::step, u * u * record.weight);
      add(norms::change, ScalarMath::quotient(record.y * record.y, record.weight > 0 ? record.weight : 1));
    } else if constexpr (Finest) {
      level.interpolated()[entry.place()] = {above.product, above.c};
    } else {
      ascend_node<ScalarMath, false>(learning, above, node, [&](int field, float value) {
        add(field, entry.node < level.counted ? value : 0);
      });
      const std::int64_t i = level.offset + entry.place();
      sweep.coarse.q[i] = node.q;
      if (learning.mode == Sweep::Mode::apply) return;
      sweep.coarse.entries[i] = node.entry;
      sweep.coarse.change_sums[i] = node.change_sum;
      sweep.coarse.reach[i] = node.entry + level.fan * above.reach;
    }
  }
};

}  // namespace steadyqn::kernels
