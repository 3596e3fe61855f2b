// Bounds and the L1 term on one element. V is a scalar in a CUDA kernel and a SIMD vector on the CPU.
#pragma once

#include <cfloat>
#include <cmath>
#include <cstring>

#include "kernels/operations.hpp"

namespace steadyqn::kernels {

/// Makes the GPU's compiler forget where a 64-bit value came from.
template <class Value>
STEADYQN_INLINE void hide([[maybe_unused]] Value& value) {
#ifdef __CUDA_ARCH__
  asm("" : "+l"(value));
#endif
}

// Both return b if either is NaN.
template <class V>
STEADYQN_INLINE V larger(V a, V b) {
  return a > b ? a : b;
}

template <class V>
STEADYQN_INLINE V smaller(V a, V b) {
  return a < b ? a : b;
}

template <class V>
STEADYQN_INLINE V magnitude(V a) {
  return larger(a, -a);
}

/// The larger of |a| and `largest`, which is at least 0. A NaN passes by.
template <class V>
STEADYQN_INLINE V larger_magnitude(V a, V largest) {
  return larger(magnitude(a), largest);
}

STEADYQN_INLINE float larger_magnitude(float a, float largest) { return fmaxf(fabsf(a), largest); }

/// Magnitudes have the order of their bits. Comparing those spares a GPU's FP64 units, which may be few.
STEADYQN_INLINE double larger_magnitude(double a, double largest) {
  constexpr std::uint64_t infinity = std::uint64_t{0x7ff} << 52;
  std::uint64_t bits = 0;
  std::uint64_t most = 0;
  memcpy(&bits, &a, sizeof a);
  memcpy(&most, &largest, sizeof largest);
  hide(bits);  // or the next line becomes an FP64 operation
  bits &= ~std::uint64_t{0} >> 1;
  most = bits > most && bits <= infinity ? bits : most;
  memcpy(&largest, &most, sizeof largest);
  return largest;
}

template <class V>
struct Box {
  V lower;
  V upper;
  V l1;

  /// A NaN stays one.
  STEADYQN_INLINE V clip(V x) const { return smaller(upper, larger(lower, x)); }
};

/// The smooth problem of one iteration: the L1 term is linear in the orthant that x is in, or is leaving
/// 0 for. The box is cut down to that orthant.
template <class V>
struct Face {
  Box<V> box;
  V slope;  // of the L1 term
  V v;      // the projected gradient: g + slope, or 0 if x is held

  STEADYQN_INLINE Face(const Box<V>& whole, V x, V g, bool holds) : box(whole) {
    const V zero{};
    slope = (x != zero ? x : -g) > zero ? box.l1 : -box.l1;
    box.lower = slope > zero ? larger(box.lower, zero) : box.lower;
    box.upper = slope < zero ? smaller(box.upper, zero) : box.upper;
    v = g + slope;
    if (!holds) return;
    v = x <= box.lower ? smaller(zero, v) : v;
    v = x >= box.upper ? larger(zero, v) : v;
  }

  /// d, or 0 if x is held: on a bound, with a gradient that does not point into the box.
  STEADYQN_INLINE V free_part(V x, V d, bool holds) const {
    const V zero{};
    if (!holds) return d;
    const V on_bound = v == zero ? zero : d;
    return x <= box.lower ? on_bound : x >= box.upper ? on_bound : d;
  }
};

/// The spacing of an evaluation precision narrower than FP64.
struct Format {
  double roundoff;
  double least;
  double most;
};

STEADYQN_INLINE constexpr Format format_of(Precision precision) {
  if (precision == Precision::fp16) return {0x1p-11, 0x1p-24, 65504};
  if (precision == Precision::bf16) return {0x1p-8, 0x1p-133, 0x1.fep127};
  return {0x1p-24, 0x1p-149, FLT_MAX};
}

/// Rounds x, which is in the box, to the nearest value of the format that is in the box too, if one is.
/// A fixed variable takes the nearest value.
/// 1.25 roundoffs are 0.625 to 1.25 spacings, so adding them and rounding gives the next value.
template <class T, class V, class Round>
STEADYQN_INLINE V round_inwards(V x, const Box<V>& box, Format format, Round round) {
  const V most = V{} + static_cast<T>(format.most);
  const V nearest = round(x);
  const V nudge = larger(smaller(magnitude(nearest), most) * static_cast<T>(1.25 * format.roundoff),
                         V{} + static_cast<T>(format.least));
  const V above = larger(nearest + nudge, -most);
  const V below = smaller(nearest - nudge, most);
  const V inside = nearest < box.lower ? above : nearest > box.upper ? below : nearest;
  return round(box.lower == box.upper ? nearest : inside);
}

enum class Flaw { none, lower, upper, crossed, no_value, l1, diagonal };

/// What is wrong with one variable's options. `round` rounds to the evaluation precision.
template <class T, class Round>
STEADYQN_INLINE Flaw find_flaw(const Box<T>& box, T diagonal, Format format, Round round) {
  constexpr T most = sizeof(T) == 8 ? DBL_MAX : FLT_MAX;
  if (!(box.lower <= most)) return Flaw::lower;
  if (!(box.upper >= -most)) return Flaw::upper;
  if (box.lower > box.upper) return Flaw::crossed;
  const T value = round_inwards<T>(box.clip(0), box, format, round);
  const bool suits_box = box.lower == box.upper || (box.lower <= value && value <= box.upper);
  if (!(suits_box && magnitude(value) <= most)) return Flaw::no_value;
  if (!(box.l1 >= 0 && box.l1 <= most)) return Flaw::l1;
  return diagonal > 0 && diagonal <= most ? Flaw::none : Flaw::diagonal;
}

}  // namespace steadyqn::kernels
