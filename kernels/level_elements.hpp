// The operations of the levels that take one element at a time, for the host and the device.
// run_element<Types>(args, i, totals) may add to level_sums totals. Types names the backend's Half and Brain.
#pragma once

#include <cmath>

#include "kernels/level_nodes.hpp"
#include "kernels/level_taps.hpp"

namespace steadyqn::kernels {

template <class Types, class To>
STEADYQN_INLINE To read_as(const void* vector, std::int64_t i, Precision precision) {
  if (precision == Precision::fp64) return static_cast<To>(static_cast<const double*>(vector)[i]);
  if (precision == Precision::fp32) return static_cast<const float*>(vector)[i];
  if (precision == Precision::fp16)
    return static_cast<float>(static_cast<const typename Types::Half*>(vector)[i]);
  return static_cast<float>(static_cast<const typename Types::Brain*>(vector)[i]);
}

template <class From>
STEADYQN_INLINE void write_as(void* vector, std::int64_t i, Precision working, From value) {
  if (working == Precision::fp64) {
    static_cast<double*>(vector)[i] = value;
  } else {
    static_cast<float*>(vector)[i] = static_cast<float>(value);
  }
}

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

STEADYQN_INLINE void store_gifts(const CoarseArrays& coarse, std::int64_t i,
                                 const float (&sums)[gift::size]) {
  coarse.q[i] = sums[gift::q];
  coarse.y[i] = sums[gift::y];
  coarse.s[i] = sums[gift::s];
  coarse.c[i] = coarse_part<ScalarMath>(sums[gift::pull], sums[gift::weight], coarse.reach[i]);
  if (coarse.weights != nullptr) coarse.weights[i] = sums[gift::weight];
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
  float sums[gift::size] = {};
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
  store_gifts(args.sweep.coarse, args.coarse_offset + entry, sums);
}

/// Stage::measure or Stage::ascend, on one variable.
template <class Types, Stage Which>
STEADYQN_INLINE void ascend_point(const PointPass& args, const Lesson& lesson, std::int64_t entry,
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
    above.r += corner_weight(place, corner) * sweep.coarse.q[j];
  }
  const auto add = [&](int field, float value) { totals[field] += value; };
  if (Which == Stage::measure) return measure_node<ScalarMath>(node, above, add);
  ascend_node<ScalarMath, true>(lesson, above, node, add);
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
  float sums[gift::size] = {};
  if (args.gathered == nullptr) {
    if (mine.plane >= 0) {
      sums[gift::q] = coarse.q[i];
      sums[gift::y] = coarse.y[i];
      sums[gift::s] = coarse.s[i];
      sums[gift::pull] = coarse.c[i] * (coarse.weights[i] + 1 / coarse.reach[i]);
      sums[gift::weight] = coarse.weights[i];
    }
    STEADYQN_UNROLL
    for (int field = 0; field < gift::size; ++field)
      args.message[field * args.elements + element] = sums[field];
    return;
  }
  if (mine.plane < 0) return;
  STEADYQN_NO_UNROLL
  for (int sender = 0; sender < args.ranks * args.slots; ++sender) {
    if (args.table[sender].plane != mine.plane) continue;
    const double* message = args.gathered + sender / args.slots * args.elements * Seam::fields;
    STEADYQN_UNROLL
    for (int field = 0; field < gift::size; ++field)
      sums[field] +=
          static_cast<float>(message[field * args.elements + element - slot + sender % args.slots]);
  }
  store_gifts(coarse, i, sums);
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

/// A gradient that is not finite at the moved point is no evidence. A wrong mark goes when g first changes.
template <class Types>
STEADYQN_INLINE void run_element(const Survey& args, std::int64_t i, double* totals) {
  const auto bound = [&](const Field& field) {
    return field.data != nullptr ? read_as<Types, double>(field.data, i, args.working) : field.value;
  };
  const bool was_fixed = args.entries[i] < 0;
  const bool is_flat = read_as<Types, double>(args.gradient, i, args.evaluation) == 0;
  const bool stays_flat =
      args.moved_gradient == nullptr
          ? was_fixed
          : !(magnitude(read_as<Types, double>(args.moved_gradient, i, args.evaluation)) > 0);
  const bool is_fixed =
      (is_flat && stays_flat) || bound(args.constraints.lower) == bound(args.constraints.upper);
  if (is_fixed != was_fixed) args.entries[i] = -args.entries[i];
  totals[survey::doubtful] += is_flat && !is_fixed ? 1 : 0;
  totals[survey::newly_fixed] += is_fixed && !was_fixed ? 1 : 0;
}

/// From ±½ to ±1, by a multiplicative hash.
STEADYQN_INLINE double scattered(std::int64_t i) {
  std::uint64_t bits = static_cast<std::uint64_t>(i + 1) * 0x9e3779b97f4a7c15U;
  bits = (bits ^ bits >> 32) * 0x9e3779b97f4a7c15U;
  const double size = 0.5 + static_cast<double>(bits >> 32 & 0xffffU) * 0x1p-17;
  return bits >> 63 != 0 ? size : -size;
}

STEADYQN_INLINE double ramp_at(const Ramp& ramp, std::int64_t entry) {
  const std::int64_t i = ramp.places != nullptr ? ramp.places[entry / ramp.components].node : entry;
  double value = 1 - ramp.constant;
  STEADYQN_UNROLL
  for (int a = 0; a < Level::max_spatial_axes; ++a) {
    const double turns = (static_cast<double>(i) + 0.5) * ramp.frequencies[a];
    value -= ramp.weights[a] * (turns - floor(turns));
  }
  return value;
}

/// The factor of Kind::across is continuous in s and smooth in space: a rough move would show the
/// objective's higher derivatives. Its first term leaves a conserved sum, and its second does so where s
/// has one sign.
template <class Types>
STEADYQN_INLINE void run_element(const Nudge& args, std::int64_t entry, double* /*totals*/) {
  const std::int64_t i = args.offset + entry;
  const auto source = read_as<Types, double>(args.source, i, args.source_precision);
  double d = args.scale * source;
  if (args.kind == Nudge::Kind::random) {
    d = scattered(i) * smaller(source != 0 ? magnitude(d) : args.scale * args.unit, args.limit);
  } else if (args.kind == Nudge::Kind::across) {
    d *= ((d > 0 ? 0.75 : 0) + 0.25 * magnitude(d) / args.unit) * ramp_at(args.ramp, entry);
  }
  write_as(args.direction, i, args.working, d);
}

/// Where an operation's totals are added, or null.
template <class Operation>
STEADYQN_INLINE double* sums_of(const Operation& /*args*/) {
  return nullptr;
}
STEADYQN_INLINE double* sums_of(const Survey& args) { return args.sums; }

}  // namespace steadyqn::kernels
