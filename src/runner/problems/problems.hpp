// The test problems, each written once for the CPU and the GPU and for every precision T.
// The formulas count from 1, as published; the code counts from 0. All but the first are from CUTEst.
#pragma once

#include <cmath>
#include <cstdint>
#include <type_traits>

#ifdef __CUDACC__
#define RUNNER_INLINE __host__ __device__ __forceinline__
#else
#define RUNNER_INLINE inline
#endif

namespace runner {

using Index = std::int64_t;

/// What variable i contributes: its share of f, its own partial derivative, and its share of the hub's.
/// The hub is a variable that appears in every term. Shares are summed in FP64.
template <class T>
struct Share {
  T f{};
  T gradient{};
  T hub{};
};

/// A term in two neighbours a and b, with its partial derivatives.
template <class T>
struct Link {
  T f;
  T by_a;
  T by_b;
};

template <class T>
RUNNER_INLINE T square(T value) {
  return value * value;
}

/// The type in which T's elementary functions are computed.
template <class T>
using Library = std::conditional_t<std::is_same_v<T, double>, double, float>;

template <class T>
RUNNER_INLINE T whole(Index value) {
  return T(static_cast<Library<T>>(value));
}

struct Defaults {
  static constexpr Index min_size = 2;
  static constexpr Index size_multiple = 1;
  static constexpr bool has_grid = false;
  RUNNER_INLINE static Index hub(Index /*n*/) { return -1; }
  static double start(Index /*i*/, Index /*n*/) { return 1; }
};

/// f = Σ link(xᵢ, xᵢ₊₁)
template <class Problem>
struct Chain : Defaults {  // NOLINT(bugprone-crtp-constructor-accessibility): it never casts itself
  template <class T, class X>
  RUNNER_INLINE static Share<T> share(X x, Index i, Index n) {
    Share<T> result;
    if (i + 1 < n) {
      const Link<T> right = Problem::link(x[i], x[i + 1], i, n);
      result.f = right.f;
      result.gradient = right.by_a;
    }
    if (i > 0) result.gradient += Problem::link(x[i - 1], x[i], i - 1, n).by_b;
    return result;
  }
};

struct Quadratic : Defaults {
  static constexpr const char* name = "quadratic";
  static constexpr const char* formula = "1/2 sum i x_i^2";
  static constexpr Index min_size = 1;
  template <class T, class X>
  RUNNER_INLINE static Share<T> share(X x, Index i, Index /*n*/) {
    const T gradient = whole<T>(i + 1) * x[i];
    return {T(0.5F) * gradient * x[i], gradient};
  }
};

struct Arwhead : Defaults {
  static constexpr const char* name = "ARWHEAD";
  static constexpr const char* formula = "sum (x_i^2 + x_n^2)^2 - 4 x_i + 3";
  RUNNER_INLINE static Index hub(Index n) { return n - 1; }
  template <class T, class X>
  RUNNER_INLINE static Share<T> share(X x, Index i, Index n) {
    if (i == n - 1) return {};
    const T u = square(x[i]) + square(x[n - 1]);
    return {square(u) + (T(3.F) - T(4.F) * x[i]), T(4.F) * (u * x[i] - T(1.F)), T(4.F) * u * x[n - 1]};
  }
};

struct Bdqrtic : Defaults {
  static constexpr const char* name = "BDQRTIC";
  static constexpr const char* formula =
      "sum (3 - 4 x_i)^2 + (x_i^2 + 2 x_i+1^2 + 3 x_i+2^2 + 4 x_i+3^2 + 5 x_n^2)^2";
  static constexpr Index min_size = 5;
  RUNNER_INLINE static Index hub(Index n) { return n - 1; }
  template <class T, class X>
  RUNNER_INLINE static Share<T> share(X x, Index i, Index n) {
    Share<T> result;
    for (int back = 0; back < 4; ++back) {
      const Index j = i - back;
      if (j < 0 || j >= n - 4) continue;
      const T u = square(x[j]) + T(2.F) * square(x[j + 1]) + T(3.F) * square(x[j + 2]) +
                  T(4.F) * square(x[j + 3]) + T(5.F) * square(x[n - 1]);
      result.gradient += whole<T>(4 * Index{back + 1}) * u * x[i];
      if (back > 0) continue;
      const T v = T(3.F) - T(4.F) * x[i];
      result = {square(v) + square(u), result.gradient - T(8.F) * v, T(20.F) * u * x[n - 1]};
    }
    return result;
  }
};

struct Cosine : Chain<Cosine> {
  static constexpr const char* name = "COSINE";
  static constexpr const char* formula = "sum cos(x_i^2 - x_i+1 / 2)";
  template <class T>
  RUNNER_INLINE static Link<T> link(T a, T b, Index /*i*/, Index /*n*/) {
    const auto angle = static_cast<Library<T>>(square(a) - T(0.5F) * b);
    const T sine(std::sin(angle));
    return {T(std::cos(angle)), T(-2.F) * a * sine, T(0.5F) * sine};
  }
};

struct Dixon3dq : Chain<Dixon3dq> {
  static constexpr const char* name = "DIXON3DQ";
  static constexpr const char* formula = "(x_1 - 1)^2 + sum_{i>1} (x_i - x_i+1)^2 + (x_n - 1)^2";
  static double start(Index /*i*/, Index /*n*/) { return -1; }
  template <class T>
  RUNNER_INLINE static Link<T> link(T a, T b, Index i, Index n) {
    const T u = a - (i == 0 ? T(1.F) : b);
    const T v = i == n - 2 ? b - T(1.F) : T(0.F);
    return {square(u) + square(v), T(2.F) * u, T(2.F) * (i == 0 ? v : v - u)};
  }
};

struct Edensch : Chain<Edensch> {
  static constexpr const char* name = "EDENSCH";
  static constexpr const char* formula = "16 + sum (x_i - 2)^4 + (x_i x_i+1 - 2 x_i+1)^2 + (x_i+1 + 1)^2";
  static double start(Index /*i*/, Index /*n*/) { return 8; }
  template <class T>
  RUNNER_INLINE static Link<T> link(T a, T b, Index i, Index /*n*/) {
    const T u = a - T(2.F);
    const T v = u * b;
    const T w = b + T(1.F);
    return {square(square(u)) + square(v) + square(w) + T(i == 0 ? 16.F : 0.F),
            T(4.F) * u * square(u) + T(2.F) * v * b, T(2.F) * (v * u + w)};
  }
};

struct Engval1 : Chain<Engval1> {
  static constexpr const char* name = "ENGVAL1";
  static constexpr const char* formula = "sum (x_i^2 + x_i+1^2)^2 - 4 x_i + 3";
  static double start(Index /*i*/, Index /*n*/) { return 2; }
  template <class T>
  RUNNER_INLINE static Link<T> link(T a, T b, Index /*i*/, Index /*n*/) {
    const T u = square(a) + square(b);
    return {square(u) + (T(3.F) - T(4.F) * a), T(4.F) * (u * a - T(1.F)), T(4.F) * u * b};
  }
};

struct Freuroth : Chain<Freuroth> {
  static constexpr const char* name = "FREUROTH";
  static constexpr const char* formula =
      "sum (x_i - 13 + ((5 - y) y - 2) y)^2 + (x_i - 29 + ((1 + y) y - 14) y)^2, y = x_i+1";
  static double start(Index i, Index /*n*/) { return i > 1 ? 0 : 0.5 - 2.5 * static_cast<double>(i); }
  template <class T>
  RUNNER_INLINE static Link<T> link(T a, T b, Index /*i*/, Index /*n*/) {
    const T u = a - T(13.F) + ((T(5.F) - b) * b - T(2.F)) * b;
    const T v = a - T(29.F) + ((T(1.F) + b) * b - T(14.F)) * b;
    const T u_by_b = (T(10.F) - T(3.F) * b) * b - T(2.F);
    const T v_by_b = (T(2.F) + T(3.F) * b) * b - T(14.F);
    return {square(u) + square(v), T(2.F) * (u + v), T(2.F) * (u * u_by_b + v * v_by_b)};
  }
};

struct Genrose : Chain<Genrose> {
  static constexpr const char* name = "GENROSE";
  static constexpr const char* formula = "1 + sum 100 (x_i+1 - x_i^2)^2 + (x_i+1 - 1)^2";
  static double start(Index i, Index n) { return static_cast<double>(i + 1) / static_cast<double>(n + 1); }
  template <class T>
  RUNNER_INLINE static Link<T> link(T a, T b, Index i, Index /*n*/) {
    const T u = b - square(a);
    const T v = b - T(1.F);
    return {T(100.F) * square(u) + square(v) + T(i == 0 ? 1.F : 0.F), T(-400.F) * u * a,
            T(200.F) * u + T(2.F) * v};
  }
};

struct Liarwhd : Defaults {
  static constexpr const char* name = "LIARWHD";
  static constexpr const char* formula = "sum 4 (x_i^2 - x_1)^2 + (x_i - 1)^2";
  static constexpr Index min_size = 1;
  static double start(Index /*i*/, Index /*n*/) { return 4; }
  RUNNER_INLINE static Index hub(Index /*n*/) { return 0; }
  template <class T, class X>
  RUNNER_INLINE static Share<T> share(X x, Index i, Index /*n*/) {
    const T u = square(x[i]) - x[0];
    const T v = x[i] - T(1.F);
    return {T(4.F) * square(u) + square(v), T(16.F) * u * x[i] + T(2.F) * v, T(-8.F) * u};
  }
};

struct Nondia : Defaults {
  static constexpr const char* name = "NONDIA";
  static constexpr const char* formula = "(x_1 - 1)^2 + sum_{i<n} 100 (x_1 - x_i^2)^2";
  static constexpr Index min_size = 1;
  static double start(Index /*i*/, Index /*n*/) { return -1; }
  RUNNER_INLINE static Index hub(Index /*n*/) { return 0; }
  template <class T, class X>
  RUNNER_INLINE static Share<T> share(X x, Index i, Index n) {
    if (i == n - 1) return {square(x[0] - T(1.F)), T(0.F), T(2.F) * (x[0] - T(1.F))};
    const T u = x[0] - square(x[i]);
    return {T(100.F) * square(u), T(-400.F) * u * x[i], T(200.F) * u};
  }
};

struct Powellsg : Defaults {
  static constexpr const char* name = "POWELLSG";
  static constexpr const char* formula =
      "sum over (a, b, c, d): (a + 10 b)^2 + 5 (c - d)^2 + (b - 2 c)^4 + 10 (a - d)^4";
  static constexpr Index min_size = 4;
  static constexpr Index size_multiple = 4;
  static double start(Index i, Index /*n*/) { return i % 4 == 0 ? 3 : static_cast<double>(i % 4 - 2); }
  template <class T, class X>
  RUNNER_INLINE static Share<T> share(X x, Index i, Index /*n*/) {
    const Index first = i - i % 4;
    const T t = x[first] + T(10.F) * x[first + 1];
    const T u = x[first + 2] - x[first + 3];
    const T v = x[first + 1] - T(2.F) * x[first + 2];
    const T w = x[first] - x[first + 3];
    switch (i % 4) {
      case 0: return {square(t), T(2.F) * t + T(40.F) * w * square(w)};
      case 1: return {T(5.F) * square(u), T(20.F) * t + T(4.F) * v * square(v)};
      case 2: return {square(square(v)), T(10.F) * u - T(8.F) * v * square(v)};
      default: return {T(10.F) * square(square(w)), T(-10.F) * u - T(40.F) * w * square(w)};
    }
  }
};

struct Tridia : Chain<Tridia> {
  static constexpr const char* name = "TRIDIA";
  static constexpr const char* formula = "(x_1 - 1)^2 + sum_{i>1} i (2 x_i - x_i-1)^2";
  template <class T>
  RUNNER_INLINE static Link<T> link(T a, T b, Index i, Index /*n*/) {
    const T u = T(2.F) * b - a;
    const T weighted = whole<T>(i + 2) * u;
    const T v = i == 0 ? a - T(1.F) : T(0.F);
    return {weighted * u + square(v), T(2.F) * (v - weighted), T(4.F) * weighted};
  }
};

}  // namespace runner
