// 16-bit floating-point types for host code, with the bits of CUDA's __half and __nv_bfloat16.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>

namespace steadyqn {
namespace detail {

template <class To, class From>
To bit_cast(const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  std::memcpy(static_cast<void*>(&to), &from, sizeof to);
  return to;
}

// Rounding to odd keeps enough of a double for a second rounding to 16 bits to be correct.
inline float round_to_odd(double value) {
  const auto nearest = static_cast<float>(value);
  const auto back = static_cast<double>(nearest);
  const auto bits = bit_cast<std::uint32_t>(nearest);
  if (back == value || (bits & 1U) != 0 || !std::isfinite(nearest)) return nearest;
  return bit_cast<float>(std::abs(back) < std::abs(value) ? bits + 1 : bits - 1);
}

struct Binary16 {
  static std::uint16_t encode(float value) {
    const std::uint32_t sign = (bit_cast<std::uint32_t>(value) >> 16) & 0x8000U;
    const float size = std::abs(value);
    const auto bits = bit_cast<std::uint32_t>(size);
    // Rebias the exponent from 127 to 15 and round 13 bits away, ties to even.
    std::uint32_t code = (bits - (112U << 23) + 0xfffU + ((bits >> 13) & 1U)) >> 13;
    // Floats next to 0.5 are 2^-24 apart, as subnormal halves are.
    if (size < 0x1p-14F) code = bit_cast<std::uint32_t>(size + 0.5F) - bit_cast<std::uint32_t>(0.5F);
    if (size >= 65520.0F) code = 0x7c00U;
    if (std::isnan(size)) code = 0x7e00U;
    return static_cast<std::uint16_t>(sign | code);
  }
  static float decode(std::uint16_t code) {
    const std::uint32_t size = code & 0x7fffU;
    std::uint32_t bits = (size << 13) + (size >= 0x7c00U ? 224U << 23 : 112U << 23);
    if (size < 0x400U) bits = bit_cast<std::uint32_t>(static_cast<float>(size) * 0x1p-24F);
    return bit_cast<float>(bits | ((code & 0x8000U) << 16));
  }
};

struct Brain16 {
  static std::uint16_t encode(float value) {
    const auto bits = bit_cast<std::uint32_t>(value);
    if (std::isnan(value)) return 0x7fffU;
    return static_cast<std::uint16_t>((bits + 0x7fffU + ((bits >> 16) & 1U)) >> 16);
  }
  static float decode(std::uint16_t code) { return bit_cast<float>(std::uint32_t{code} << 16); }
};

/// Every operation rounds to nearest even. Widening is implicit and narrowing is explicit.
template <class Format>
class Float16 {
 public:
  Float16() = default;
  explicit Float16(float value) : code_(Format::encode(value)) {}
  template <class T, class = std::enable_if_t<std::is_arithmetic_v<T>>>
  explicit Float16(T value) : Float16(round_to_odd(static_cast<double>(value))) {}
  operator float() const { return Format::decode(code_); }

  friend Float16 operator-(Float16 a) { return Float16(-float(a)); }
  friend Float16 operator+(Float16 a, Float16 b) { return Float16(float(a) + float(b)); }
  friend Float16 operator-(Float16 a, Float16 b) { return Float16(float(a) - float(b)); }
  friend Float16 operator*(Float16 a, Float16 b) { return Float16(float(a) * float(b)); }
  friend Float16 operator/(Float16 a, Float16 b) { return Float16(float(a) / float(b)); }
  Float16& operator+=(Float16 other) { return *this = *this + other; }
  Float16& operator-=(Float16 other) { return *this = *this - other; }
  Float16& operator*=(Float16 other) { return *this = *this * other; }
  Float16& operator/=(Float16 other) { return *this = *this / other; }

 private:
  std::uint16_t code_;
};

}  // namespace detail

using half = detail::Float16<detail::Binary16>;
using bfloat16 = detail::Float16<detail::Brain16>;

}  // namespace steadyqn
