// SIMD vectors of the width that this file is compiled for, with loads and stores that convert.
// The namespace is unnamed so that the linker never mixes the code of two instruction sets.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#ifdef __AVX2__
#include <immintrin.h>
#endif
#ifdef STEADYQN_NEON
#include <arm_neon.h>
#endif

#include "kernels/operations.hpp"

namespace steadyqn::cpu {
namespace {

// GCC drops the attribute from an alias template.
template <class T, int Lanes>
struct SimdOf {
  typedef T type __attribute__((vector_size(Lanes * sizeof(T))));  // NOLINT(modernize-use-using)
};

template <class T, int Lanes>
using Simd = typename SimdOf<T, Lanes>::type;

template <class T>
constexpr int lanes = STEADYQN_SIMD_BYTES / sizeof(T);

template <class T>
using Register = Simd<T, lanes<T>>;

/// As many floats as a register has values of T.
template <class T>
using Floats = Simd<float, lanes<T>>;

template <class To, class From>
STEADYQN_INLINE To same_bits(const From& from) {
  To to{};
  std::memcpy(&to, &from, sizeof(To) < sizeof(From) ? sizeof(To) : sizeof(From));
  return to;
}

template <class S>
constexpr bool is_16_bit = sizeof(S) == 2;

/// How N values of S lie in memory.
template <class S, int N>
using Stored = Simd<std::conditional_t<is_16_bit<S>, std::uint16_t, S>, N>;

template <class S, int N>
STEADYQN_INLINE Simd<float, N> decode(Stored<S, N> codes) {
  if constexpr (std::is_same_v<S, bfloat16>) {
    return same_bits<Simd<float, N>>(__builtin_convertvector(codes, Simd<std::uint32_t, N>) << 16);
#ifdef __AVX512F__
  } else if constexpr (N == 16) {
    return _mm512_maskz_cvtph_ps(0xffff, same_bits<__m256i>(codes));
#endif
#ifdef __AVX2__
  } else if constexpr (N == 8) {
    return _mm256_cvtph_ps(same_bits<__m128i>(codes));
  } else if constexpr (N == 4) {
    return _mm_cvtph_ps(_mm_cvtsi64_si128(same_bits<std::int64_t>(codes)));
#endif
#ifdef STEADYQN_NEON
  } else if constexpr (N <= 4) {
    return same_bits<Simd<float, N>>(vcvt_f32_f16(same_bits<float16x4_t>(codes)));
#endif
  } else {
    Simd<float, N> values{};
    for (int i = 0; i < N; ++i) values[i] = detail::Binary16::decode(codes[i]);
    return values;
  }
}

template <class S, int N>
STEADYQN_INLINE Stored<S, N> encode(Simd<float, N> values) {
  if constexpr (std::is_same_v<S, bfloat16>) {
    const auto bits = same_bits<Simd<std::uint32_t, N>>(values);
    const auto nearest_even = (bits + 0x7fffU + ((bits >> 16) & 1U)) >> 16;
    const auto is_nan = (bits & 0x7fffffffU) > 0x7f800000U;
    return __builtin_convertvector(is_nan ? 0x7fffU : nearest_even, Stored<S, N>);
#ifdef __AVX512F__
  } else if constexpr (N == 16) {
    return same_bits<Stored<S, N>>(_mm512_maskz_cvtps_ph(0xffff, values, _MM_FROUND_TO_NEAREST_INT));
#endif
#ifdef __AVX2__
  } else if constexpr (N == 8) {
    return same_bits<Stored<S, N>>(_mm256_cvtps_ph(values, _MM_FROUND_TO_NEAREST_INT));
  } else if constexpr (N == 4) {
    return same_bits<Stored<S, N>>(_mm_cvtps_ph(values, _MM_FROUND_TO_NEAREST_INT));
#endif
#ifdef STEADYQN_NEON
  } else if constexpr (N <= 4) {
    return same_bits<Stored<S, N>>(vcvt_f16_f32(same_bits<float32x4_t>(values)));
#endif
  } else {
    Stored<S, N> codes{};
    for (int i = 0; i < N; ++i) codes[i] = detail::Binary16::encode(values[i]);
    return codes;
  }
}

template <class T>
STEADYQN_INLINE Register<T> widen_floats(Floats<T> values) {
#ifdef __AVX512F__
  if constexpr (std::is_same_v<T, double>) return _mm512_maskz_cvtps_pd(0xff, values);
#endif
#ifdef STEADYQN_NEON
  if constexpr (std::is_same_v<T, double>) return vcvt_f64_f32(values);
#endif
#if defined(__AVX2__) && STEADYQN_SIMD_BYTES == 32
  if constexpr (std::is_same_v<T, double>) return _mm256_cvtps_pd(values);  // GCC would convert in halves
#endif
  return __builtin_convertvector(values, Register<T>);
}

template <class T, class S>
STEADYQN_INLINE Register<T> widen(Stored<S, lanes<T>> stored) {
  if constexpr (is_16_bit<S>) {
    return widen_floats<T>(decode<S, lanes<T>>(stored));
  } else if constexpr (std::is_same_v<S, T>) {
    return stored;
  } else {
    return widen_floats<T>(stored);
  }
}

/// 16-bit types are reached by way of FP32, as on the device.
template <class S, class T>
STEADYQN_INLINE Stored<S, lanes<T>> narrow(Register<T> values) {
  if constexpr (is_16_bit<S>) {
    return encode<S, lanes<T>>(__builtin_convertvector(values, Simd<float, lanes<T>>));
  } else {
    return __builtin_convertvector(values, Stored<S, lanes<T>>);
  }
}

template <class S, class T>
STEADYQN_INLINE Register<T> round_to(Register<T> values) {
  return widen<T, S>(narrow<S, T>(values));
}

template <class T, class S>
STEADYQN_INLINE Register<T> load(const S* from) {
  Stored<S, lanes<T>> stored;
  std::memcpy(&stored, from, sizeof stored);
  return widen<T, S>(stored);
}

template <class T, class S>
STEADYQN_INLINE void store(S* to, Register<T> values, [[maybe_unused]] bool bypass_cache = false) {
  const auto stored = narrow<S, T>(values);
#ifdef __AVX512F__
  if constexpr (sizeof stored == 64) {
    if (bypass_cache) return _mm512_stream_si512(reinterpret_cast<__m512i*>(to), same_bits<__m512i>(stored));
  }
#endif
#ifdef __AVX2__
  if constexpr (sizeof stored == 32) {
    if (bypass_cache) return _mm256_stream_si256(reinterpret_cast<__m256i*>(to), same_bits<__m256i>(stored));
  } else if constexpr (sizeof stored == 16) {
    if (bypass_cache) return _mm_stream_si128(reinterpret_cast<__m128i*>(to), same_bits<__m128i>(stored));
  } else if constexpr (sizeof stored == 8) {
    if (bypass_cache) return _mm_stream_si64(reinterpret_cast<long long*>(to), same_bits<long long>(stored));
  }
#endif
  std::memcpy(static_cast<void*>(to), &stored, sizeof stored);
}

template <class V, class S>
STEADYQN_INLINE V load_unconverted(const S* from) {
  V values;
  std::memcpy(&values, from, sizeof values);
  return values;
}

template <class V, class S>
STEADYQN_INLINE void store_unconverted(S* to, V values) {
  std::memcpy(to, &values, sizeof values);
}

template <int N>
STEADYQN_INLINE Simd<float, N> square_root(Simd<float, N> values) {
#ifdef __AVX512F__
  if constexpr (N == 16) return _mm512_maskz_sqrt_ps(0xffff, values);
#endif
#ifdef __AVX2__
  if constexpr (N == 8) return _mm256_sqrt_ps(values);
  if constexpr (N == 4) return _mm_sqrt_ps(values);
#endif
#ifdef STEADYQN_NEON
  if constexpr (N == 4) return vsqrtq_f32(values);
  if constexpr (N == 2) return vsqrt_f32(values);
#endif
  for (int i = 0; i < N; ++i) values[i] = __builtin_sqrtf(values[i]);
  return values;
}

/// Lane k is lane Places[k] of `low` and `high` side by side.
template <int... Places>
STEADYQN_INLINE Register<float> shuffle(Register<float> low, Register<float> high) {
#ifdef __clang__
  return __builtin_shufflevector(low, high, Places...);
#else
  return __builtin_shuffle(low, high, Simd<std::int32_t, lanes<float>>{Places...});
#endif
}

/// Stores that bypass the cache are weakly ordered, so a segment ends with this.
STEADYQN_INLINE void finish_stores([[maybe_unused]] bool bypass_cache) {
#ifdef __AVX2__
  if (bypass_cache) _mm_sfence();
#endif
}

/// Asks for the cache line that a stream will reach soon after `now`.
STEADYQN_INLINE void prefetch_after(const void* now, std::uintptr_t bytes = 256) {
  const std::uintptr_t soon = reinterpret_cast<std::uintptr_t>(now) + bytes;
  __builtin_prefetch(reinterpret_cast<const void*>(soon));  // NOLINT(performance-no-int-to-ptr)
}

/// Keeps GCC from loading a value anew for each of its uses.
template <class V>
STEADYQN_INLINE V in_register(V value) {
#ifdef __AVX2__
  asm("" : "+v"(value));
#endif
  return value;
}

template <class T>
STEADYQN_INLINE double sum_lanes(Register<T> values) {
  double sum = 0;
  for (int i = 0; i < lanes<T>; ++i) sum += static_cast<double>(values[i]);
  return sum;
}

}  // namespace
}  // namespace steadyqn::cpu
