// A thread moves a pack of consecutive elements at a time, in words of up to 16 bytes.
#pragma once

#include <cuda_bf16.h>
#include <cuda_fp16.h>
#include <cuda_runtime.h>

#include <cstring>

#include "kernels/element.hpp"

namespace steadyqn::kernels {

/// How many S fill 16 bytes.
template <class S>
constexpr int pack_size = 16 / sizeof(S);

template <class T, int N>
struct alignas(N * sizeof(T) < 16 ? N * sizeof(T) : 16) Pack {
  T values[N];
  __device__ __forceinline__ T& operator[](int k) { return values[k]; }
  __device__ __forceinline__ const T& operator[](int k) const { return values[k]; }
};

template <int Bytes>
using Word = std::conditional_t<Bytes >= 16, uint4, std::conditional_t<Bytes == 8, uint2, unsigned>>;

/// 16-bit types are reached by way of FP32, as on the CPU.
template <class To, class From>
__device__ __forceinline__ To convert(From value) {
  if constexpr (sizeof(To) == 2 || sizeof(From) == 2) {
    return static_cast<To>(static_cast<float>(value));
  } else {
    return static_cast<To>(value);
  }
}

template <class S, class T>
__device__ __forceinline__ T round_to(T value) {
  return convert<T>(convert<S>(value));
}

template <class T, int N, class S, class Words>
__device__ __forceinline__ Pack<T, N> unpack(const Words& words) {
  S stored[N];
  static_assert(sizeof stored == sizeof words);
  memcpy(static_cast<void*>(stored), &words, sizeof words);
  Pack<T, N> pack;
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) pack[k] = convert<T>(stored[k]);
  return pack;
}

/// Not through the read-only cache, since a pass may write a vector that it reads.
template <class T, int N, class S>
__device__ __forceinline__ Pack<T, N> load(const S* from) {
  using W = Word<N * sizeof(S)>;
  constexpr int count = N * sizeof(S) / sizeof(W);
  W words[count];
  STEADYQN_UNROLL
  for (int w = 0; w < count; ++w) words[w] = __ldca(reinterpret_cast<const W*>(from) + w);
  return unpack<T, N, S>(words);
}

template <class S, class T, int N>
__device__ __forceinline__ void store(S* to, const Pack<T, N>& pack) {
  using W = Word<N * sizeof(S)>;
  constexpr int count = N * sizeof(S) / sizeof(W);
  S stored[N];
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) stored[k] = convert<S>(pack[k]);
  W words[count];
  memcpy(words, static_cast<const void*>(stored), sizeof words);
  STEADYQN_UNROLL
  for (int w = 0; w < count; ++w) __stwb(reinterpret_cast<W*>(to) + w, words[w]);
}

/// Calls use(E{}) for the evaluation type E. All threads take the same branch, and one kernel serves all E.
template <class T, class Use>
__device__ __forceinline__ auto with_evaluation_type(Precision evaluation, Use use) {
  if (evaluation == Precision::fp16) return use(__half{});
  if (evaluation == Precision::bf16) return use(__nv_bfloat16{});
  if constexpr (std::is_same_v<T, double>) {
    if (evaluation == Precision::fp32) return use(float{});
  }
  return use(T{});
}

template <class T, int N>
__device__ __forceinline__ Pack<T, N> load(const void* vector, std::int64_t i, Precision precision) {
  return with_evaluation_type<T>(
      precision, [&](auto e) { return load<T, N>(static_cast<const decltype(e)*>(vector) + i); });
}

/// 16-byte words of H, all requested before any is used. The trip counts are constant, so the compiler
/// leaves no branch between the loads.
template <class H, int Size = 10>  // the default memory
struct Batch {
  static constexpr int size = Size;
  uint4 words[size];

  /// Takes up to `count` words, `stride` elements apart.
  __device__ __forceinline__ Batch(const H* first, std::int64_t stride, int count) {
    STEADYQN_UNROLL
    for (int j = 0; j < size; ++j)
      words[j] = j < count ? __ldca(reinterpret_cast<const uint4*>(first + j * stride)) : uint4{};
  }

  __device__ __forceinline__ Pack<Arithmetic<H>, pack_size<H>> operator[](int j) const {
    return unpack<Arithmetic<H>, pack_size<H>, H>(words[j]);
  }

  /// sum += Σ cⱼ·wordⱼ
  __device__ __forceinline__ void add_to(Pack<Arithmetic<H>, pack_size<H>>& sum, const Arithmetic<H>* c,
                                         int count) const {
    STEADYQN_UNROLL
    for (int j = 0; j < size; ++j) {
      if (j >= count) continue;
      const auto weight = __ldg(c + j);
      const auto values = (*this)[j];
      STEADYQN_UNROLL
      for (int k = 0; k < pack_size<H>; ++k) sum[k] += weight * values[k];
    }
  }
};

/// The first W values, as T.
template <class T, int W, class A, int N>
__device__ __forceinline__ Pack<T, W> leading(const Pack<A, N>& pack) {
  Pack<T, W> values;
  STEADYQN_UNROLL
  for (int k = 0; k < W; ++k) values[k] = static_cast<T>(pack[k]);
  return values;
}

template <class A, int N>
__device__ __forceinline__ A add_products(A sum, const Pack<A, N>& a, const Pack<A, N>& b) {
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) sum += a[k] * b[k];
  return sum;
}

/// The first element of this thread's first pack of N, and the distance to its next.
template <int N>
__device__ __forceinline__ std::int64_t first_element() {
  return (std::int64_t{blockIdx.x} * blockDim.x + threadIdx.x) * N;
}

template <int N>
__device__ __forceinline__ std::int64_t grid_stride() {
  return std::int64_t{gridDim.x} * blockDim.x * N;
}

}  // namespace steadyqn::kernels
