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

/// Reads through the read-only cache, so the kernel must not write these addresses.
template <class T, int N, class S>
__device__ __forceinline__ Pack<T, N> load(const S* from) {
  using W = Word<N * sizeof(S)>;
  constexpr int count = N * sizeof(S) / sizeof(W);
  W words[count];
  STEADYQN_UNROLL
  for (int w = 0; w < count; ++w) words[w] = __ldg(reinterpret_cast<const W*>(from) + w);
  S stored[N];
  memcpy(static_cast<void*>(stored), words, sizeof words);
  Pack<T, N> pack;
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) pack[k] = convert<T>(stored[k]);
  return pack;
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
struct StepPack {
  Pack<T, N> s, r, g, h;
};

template <class T, class E, int N>
__device__ __forceinline__ StepPack<T, N> load_step(const Step& step, std::int64_t i) {
  const auto x = load<T, N>(static_cast<const T*>(step.x) + i);
  const auto trial = load<T, N>(static_cast<const T*>(step.trial) + i);
  StepPack<T, N> pack;
  pack.g = load<T, N>(static_cast<const E*>(step.gradient) + i);
  pack.h = load<T, N>(static_cast<const E*>(step.trial_gradient) + i);
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) {
    pack.s[k] = trial[k] - x[k];
    pack.r[k] = round_to<E>(trial[k]) - round_to<E>(x[k]);
  }
  return pack;
}

/// s̃, ỹ and g̃₊ in the arithmetic of a history of H, with s̃ and ỹ as they will be stored.
template <class T, class H, int N>
__device__ __forceinline__ ScaledStep<Pack<Arithmetic<H>, N>> load_scaled_step(const Project& args,
                                                                               std::int64_t i) {
  using A = Arithmetic<H>;
  const auto step = with_evaluation_type<T>(
      args.step.evaluation, [&](auto e) { return load_step<T, decltype(e), N>(args.step, i); });
  ScaledStep<Pack<A, N>> pack;
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) {
    const auto scaled = scale_step<T>(args, step.r[k], step.g[k], step.h[k]);
    pack.s[k] = round_to<H>(static_cast<A>(scaled.s));
    pack.y[k] = round_to<H>(static_cast<A>(scaled.y));
    pack.h[k] = static_cast<A>(scaled.h);
  }
  return pack;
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
