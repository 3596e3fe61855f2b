// The operations of check_operations.hpp on one element, for the host and the device.
#pragma once

#include <cmath>

#include "kernels/any_precision.hpp"
#include "kernels/check_operations.hpp"
#include "kernels/element.hpp"

namespace steadyqn::kernels {

template <class Types>
STEADYQN_INLINE double read_field(const Field& field, std::int64_t i, Precision working) {
  return field.data != nullptr ? read_as<Types, double>(field.data, i, working) : field.value;
}

/// A gradient that is not finite at the moved point is no evidence. A wrong mark goes when g first changes.
template <class Types>
STEADYQN_INLINE void run_element(const Survey& args, std::int64_t i, double* totals) {
  const auto bound = [&](const Field& field) { return read_field<Types>(field, i, args.working); };
  const bool was_fixed = args.entries[i] < 0;
  const bool is_flat = read_as<Types, double>(args.gradient, i, args.evaluation) == 0;
  const bool stays_flat =
      args.moved_gradient == nullptr
          ? was_fixed
          : !(magnitude(read_as<Types, double>(args.moved_gradient, i, args.evaluation)) > 0);
  const bool is_fixed = (is_flat && stays_flat) || bound(args.bounds.lower) == bound(args.bounds.upper);
  if (is_fixed != was_fixed) args.entries[i] = -args.entries[i];
  totals[survey::doubtful] += is_flat && !is_fixed ? 1 : 0;
  totals[survey::newly_fixed] += is_fixed && !was_fixed ? 1 : 0;
}

/// From 0 to 1, by a multiplicative hash.
STEADYQN_INLINE double scattered(std::int64_t i) {
  std::uint64_t bits = static_cast<std::uint64_t>(i + 1) * 0x9e3779b97f4a7c15U;
  bits = (bits ^ bits >> 32) * 0x9e3779b97f4a7c15U;
  return static_cast<double>((bits >> 48) + 1) * 0x1p-16;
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

/// The w of Kind::random. Its size is u^⅓ of x or of `unit`, whichever is less, but enough to change x. The
/// move leads towards 0, and up from 0 itself, unless a bound is in the way.
template <class Types>
STEADYQN_INLINE double random_entry(const Nudge& args, std::int64_t i, double x) {
  constexpr double least_roundoffs = 16;  // with fewer, neighbours often round to the same move
  const double size =
      scattered(i) * larger(args.share * (x != 0 ? smaller(magnitude(x), args.unit) : args.unit),
                            least_roundoffs * args.scale * magnitude(x));
  const bool goes_down = x > 0 ? x > read_field<Types>(args.bounds.lower, i, args.working)
                               : x >= read_field<Types>(args.bounds.upper, i, args.working);
  return goes_down ? size : -size;
}

/// The factor of Kind::across is continuous in s and smooth in space: a rough move would show the
/// objective's higher derivatives. Its first term leaves a conserved sum, and its second does so where s
/// has one sign.
template <class Types>
STEADYQN_INLINE void run_element(const Nudge& args, std::int64_t entry, double* /*totals*/) {
  const std::int64_t i = args.offset + entry;
  const auto source = read_as<Types, double>(args.source, i, args.source_precision);
  const auto x = read_as<Types, double>(args.x, i, args.working);
  double w = larger(smaller(args.scale * source, args.unit), -args.unit);
  if (args.kind == Nudge::Kind::random) {
    w = random_entry<Types>(args, i, x);
  } else if (args.kind == Nudge::Kind::across) {
    w *= ((w > 0 ? 0.75 : 0) + 0.25 * magnitude(w) / args.unit) * ramp_at(args.ramp, entry);
  }
  double d = larger(smaller(-args.length * w, args.limit), -args.limit);
  if (args.keeps_signs && (x != 0 || args.kind != Nudge::Kind::random)) {
    d = x >= 0 ? larger(d, -x / 2) : d;
    d = x <= 0 ? smaller(d, -x / 2) : d;
  }
  write_as(args.direction, i, args.working, d);
}

STEADYQN_INLINE double* sums_of(const Survey& args) { return args.sums; }

}  // namespace steadyqn::kernels
