// Precisions, and a view of the caller's vector.
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

#include "steadyqn/half.hpp"

struct __half;         // NOLINT(bugprone-reserved-identifier): CUDA's name
struct __nv_bfloat16;  // NOLINT(bugprone-reserved-identifier): CUDA's name

namespace steadyqn {

enum class Precision { fp64, fp32, fp16, bf16 };

constexpr std::size_t size_of(Precision precision) {
  if (precision == Precision::fp64) return 8;
  return precision == Precision::fp32 ? 4 : 2;
}

namespace detail {

template <class T, class... Candidates>
constexpr bool is_one_of = (std::is_same_v<T, Candidates> || ...);

template <class T>
constexpr Precision find_precision() {
  static_assert(is_one_of<T, double, float, half, bfloat16, ::__half, ::__nv_bfloat16>,
                "steadyqn works on double, float, half, bfloat16, __half and __nv_bfloat16");
  if (std::is_same_v<T, double>) return Precision::fp64;
  if (std::is_same_v<T, float>) return Precision::fp32;
  return is_one_of<T, half, ::__half> ? Precision::fp16 : Precision::bf16;
}

// Thrust's device containers return a wrapped pointer from data().
template <class Container>
constexpr bool is_device_container = !std::is_pointer_v<decltype(std::declval<Container&>().data())>;

template <class Container>
auto* raw_data(Container& container) {
  if constexpr (is_device_container<Container>) {
    return container.data().get();
  } else {
    return container.data();
  }
}

}  // namespace detail

template <class T>
constexpr Precision precision_of = detail::find_precision<T>();

/// A contiguous vector that the caller owns, in the backend's memory.
struct Vector {
  void* data;
  std::int64_t size;
  Precision precision;

  Vector(void* pointer, std::int64_t n, Precision type) : data(pointer), size(n), precision(type) {}
  template <class T>
  Vector(T* pointer, std::int64_t n) : Vector(pointer, n, precision_of<T>) {}
  /// std::vector, std::array, thrust::device_vector and the like.
  template <class Container, class = decltype(std::declval<Container&>().data())>
  Vector(Container& container)
      : Vector(detail::raw_data(container), static_cast<std::int64_t>(container.size())) {}
};

}  // namespace steadyqn
