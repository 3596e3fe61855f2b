// The operations of check_operations.hpp on one element, for the host and the device.
#pragma once

#include <cmath>

#include "kernels/any_precision.hpp"
#include "kernels/check_operations.hpp"
#include "kernels/element.hpp"

namespace steadyqn::kernels {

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

STEADYQN_INLINE double ramp_at(const Ramp& ramp, std::int64_t i) {
  if (ramp.by_node != nullptr) return ramp.by_node[i / ramp.components];
  double value = 1 - ramp.constant;
  STEADYQN_UNROLL
  for (int a = 0; a < Ramp::axes; ++a) {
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

STEADYQN_INLINE double* sums_of(const Survey& args) { return args.sums; }

}  // namespace steadyqn::kernels
