// The operations of the levels that take one element at a time, for the host and the device.
// run_element<Types>(args, i, totals) may add to level_sums totals. Types names the backend's Half and Brain.
#pragma once

#include <cmath>

#include "kernels/check_elements.hpp"
#include "kernels/level_nodes.hpp"
#include "kernels/level_taps.hpp"

namespace steadyqn::kernels {

template <class T, class H>
STEADYQN_INLINE Node<float> read_node(const FinestArrays& finest, std::int64_t i) {
  const auto at = [i](const auto* vector) { return static_cast<float>(vector[i]); };
  const float s = at(static_cast<const H*>(finest.s));
  return {
      at(static_cast<const T*>(finest.q)), at(static_cast<const H*>(finest.y)), s, s, finest.entries[i], 0};
}

/// The branches come before the loads, so that a GPU waits for memory once.
template <class Types>
STEADYQN_INLINE Node<float> read_node(const FinestArrays& finest, std::int64_t i) {
  using Half = typename Types::Half;
  if (finest.history == Precision::fp64) return read_node<double, double>(finest, i);
  const bool is_half = finest.history == Precision::fp16;
  if (finest.working == Precision::fp64)
    return is_half ? read_node<double, Half>(finest, i) : read_node<double, float>(finest, i);
  return is_half ? read_node<float, Half>(finest, i) : read_node<float, float>(finest, i);
}

/// Bit a of `corner` is the upper side of axis a.
STEADYQN_INLINE float corner_weight(const Place& place, int corner) {
  float weight = 1;
  STEADYQN_UNROLL
  for (int a = 0; a < 3; ++a) weight *= (corner >> a & 1) != 0 ? place.fractions[a] : 1 - place.fractions[a];
  return weight;
}

STEADYQN_INLINE std::int64_t corner_offset(const PointPass& args, int corner) {
  return ((corner & 1) * args.sizes[1] + (corner >> 1 & 1)) * std::int64_t{args.sizes[2]} + (corner >> 2);
}

STEADYQN_INLINE void store_restricted(const CoarseArrays& coarse, std::int64_t i,
                                      const float (&sums)[restricted::size]) {
  coarse.q[i] = sums[restricted::q];
  coarse.y[i] = sums[restricted::y];
  coarse.s[i] = sums[restricted::s];
  coarse.c[i] = coarse_part<ScalarMath>(sums[restricted::pull], sums[restricted::weight], coarse.reach[i]);
  if (coarse.weights != nullptr) coarse.weights[i] = sums[restricted::weight];
}

/// A node gathers from the points of the cells around it.
template <class Types>
STEADYQN_INLINE void descend_points(const PointPass& args, std::int64_t entry) {
  std::int64_t node = entry;
  const std::int64_t component = take_digit(node, args.components);
  std::int64_t rest = node;
  const int has_cell_below = (take_digit(rest, args.sizes[2]) > 0 ? 4 : 0);
  const int below = has_cell_below | (take_digit(rest, args.sizes[1]) > 0 ? 2 : 0);
  const int sides = below | (rest > 0 ? 1 : 0);
  float sums[restricted::size] = {};
  STEADYQN_NO_UNROLL
  for (int corner = 0; corner < 8; ++corner) {
    if ((corner & ~sides) != 0) continue;
    const std::int64_t* cell = args.cell_starts + (node - corner_offset(args, corner));
    STEADYQN_NO_UNROLL
    for (std::int64_t k = cell[0]; k < cell[1]; ++k) {
      const std::int64_t point = args.by_cell[k];
      descend_node<ScalarMath, true>(
          read_node<Types>(args.sweep.finest, args.offset + point * args.components + component),
          corner_weight(args.places[point], corner), [&](int field, float value) { sums[field] += value; });
    }
  }
  store_restricted(args.sweep.coarse, args.coarse_offset + entry, sums);
}

/// Stage::measure or Stage::ascend, on one variable.
template <class Types, Stage Which>
STEADYQN_INLINE void ascend_point(const PointPass& args, const LearningWeights& learning, std::int64_t entry,
                                  double* totals) {
  const Sweep& sweep = args.sweep;
  std::int64_t point = entry;
  const std::int64_t component = take_digit(point, args.components);
  const Place place = args.places[point];
  const std::int64_t i = args.offset + entry;
  const float change_sum = Which == Stage::ascend ? sweep.finest.change_sums[i] : 0;
  Node<float> node = read_node<Types>(sweep.finest, i);
  node.change_sum = change_sum;
  const int sides = (args.sizes[0] > 1 ? 1 : 0) | (args.sizes[1] > 1 ? 2 : 0) | (args.sizes[2] > 1 ? 4 : 0);
  FromAbove<float> above{};
  STEADYQN_UNROLL
  for (int corner = 0; corner < 8; ++corner) {
    // An axis of one node has no upper side, and gives it a weight of 0.
    const std::int64_t near = place.node + corner_offset(args, corner & sides);
    const std::int64_t j = args.coarse_offset + near * args.components + component;
    above.c += corner_weight(place, corner) * sweep.coarse.c[j];
    above.product += corner_weight(place, corner) * sweep.coarse.q[j];
  }
  const auto add = [&](int field, float value) { totals[field] += value; };
  if (Which == Stage::measure) return measure_node<ScalarMath>(node, above, add);
  ascend_node<ScalarMath, true>(learning, above, node, add);
  write_as(sweep.finest.q, i, sweep.finest.working, node.q);
  sweep.finest.entries[i] = node.entry;
  sweep.finest.change_sums[i] = node.change_sum;
}

/// All ranks add the same messages in the same order, so their copies of a plane agree bit for bit.
template <class Types>
STEADYQN_INLINE void run_element(const Seam& args, std::int64_t element, double* /*totals*/) {
  std::int64_t outer = element;
  const std::int64_t slot = take_digit(outer, args.slots);
  const std::int64_t inner = take_digit(outer, args.inner);
  const Slot mine = args.table[std::int64_t{args.rank} * args.slots + slot];
  const std::int64_t i = args.offset + (outer * args.planes + mine.local) * args.inner + inner;
  const CoarseArrays& coarse = args.coarse;
  float sums[restricted::size] = {};
  if (args.gathered == nullptr) {
    if (mine.plane >= 0) {
      sums[restricted::q] = coarse.q[i];
      sums[restricted::y] = coarse.y[i];
      sums[restricted::s] = coarse.s[i];
      sums[restricted::pull] = coarse.c[i] * (coarse.weights[i] + 1 / coarse.reach[i]);
      sums[restricted::weight] = coarse.weights[i];
    }
    STEADYQN_UNROLL
    for (int field = 0; field < restricted::size; ++field)
      args.message[field * args.elements + element] = sums[field];
    return;
  }
  if (mine.plane < 0) return;
  STEADYQN_NO_UNROLL
  for (int sender = 0; sender < args.ranks * args.slots; ++sender) {
    if (args.table[sender].plane != mine.plane) continue;
    const double* message = args.gathered + sender / args.slots * args.elements * Seam::fields;
    STEADYQN_UNROLL
    for (int field = 0; field < restricted::size; ++field)
      sums[field] +=
          static_cast<float>(message[field * args.elements + element - slot + sender % args.slots]);
  }
  store_restricted(coarse, i, sums);
}

template <class Types>
STEADYQN_INLINE void run_element(const FileMetric& args, std::int64_t which, double* /*totals*/) {
  args.pairs.metric(static_cast<int>(which), args.slot) = args.sums.total(static_cast<int>(which));
}

template <class Types>
STEADYQN_INLINE void run_element(const ResetFinest& args, std::int64_t i, double* /*totals*/) {
  const FinestArrays& finest = args.finest;
  finest.entries[i] = args.keeps_fixed && finest.entries[i] < 0 ? -1 : 1;
  finest.change_sums[i] = 1;
  write_as(finest.q, i, finest.working, 1.0F);
}

/// Where an operation's totals are added, or null.
template <class Operation>
STEADYQN_INLINE double* sums_of(const Operation& /*args*/) {
  return nullptr;
}

}  // namespace steadyqn::kernels
