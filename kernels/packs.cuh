// A thread moves a pack of consecutive elements at a time, in words of up to 16 bytes.
//
// A load does not stall its thread; the first use of the value does, and a conversion is a use. So each pass
// first fetches all that a pack needs, as it is stored, and only then computes.
#pragma once

#include <cuda_bf16.h>
#include <cuda_fp16.h>
#include <cuda_runtime.h>

#include <cstring>

#include "kernels/element.hpp"

namespace steadyqn::kernels {

/// For any_precision.hpp.
struct DeviceTypes {
  using Half = __half;
  using Brain = __nv_bfloat16;
};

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

/// N values of type S, as they lie in memory.
template <class S, int N>
struct Stored {
  using W = Word<N * sizeof(S)>;
  static constexpr int count = N * sizeof(S) / sizeof(W);
  W words[count];

  /// Not through the read-only cache, since a pass may write a vector that it reads.
  __device__ __forceinline__ void fetch(const S* from) {
    STEADYQN_UNROLL
    for (int w = 0; w < count; ++w) words[w] = __ldca(reinterpret_cast<const W*>(from) + w);
  }

  template <class T>
  __device__ __forceinline__ void assign(const Pack<T, N>& pack) {
    S values[N];
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) values[k] = convert<S>(pack[k]);
    memcpy(words, static_cast<const void*>(values), sizeof words);
  }

  template <class T = S>
  __device__ __forceinline__ Pack<T, N> as() const {
    S values[N];
    static_assert(sizeof values == sizeof words);
    memcpy(static_cast<void*>(values), words, sizeof words);
    Pack<T, N> pack;
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) pack[k] = convert<T>(values[k]);
    return pack;
  }
};

template <class T, int N, class S>
__device__ __forceinline__ Pack<T, N> load(const S* from) {
  Stored<S, N> stored;
  stored.fetch(from);
  return stored.template as<T>();
}

template <class S, class T, int N>
__device__ __forceinline__ void store(S* to, const Pack<T, N>& pack) {
  using W = Word<N * sizeof(S)>;
  Stored<S, N> stored;
  stored.assign(pack);
  STEADYQN_UNROLL
  for (int w = 0; w < stored.count; ++w) __stwb(reinterpret_cast<W*>(to) + w, stored.words[w]);
}

/// Calls use(E{}) for the evaluation type E. All threads take the same branch, and one kernel serves all E.
template <class T, class Use>
__device__ __forceinline__ auto with_evaluation_type(Precision evaluation, Use use) {
  if (evaluation == precision_of<T>) return use(T{});
  if constexpr (std::is_same_v<T, double>) {
    if (evaluation == Precision::fp32) return use(float{});
  }
  return evaluation == Precision::fp16 ? use(__half{}) : use(__nv_bfloat16{});
}

/// The same as Stored, for a precision no wider than T's that is known only at run time.
template <class T, int N>
class AnyStored {
 public:
  __device__ __forceinline__ void fetch(const void* vector, std::int64_t i, Precision precision) {
    with_evaluation_type<T>(precision, [&](auto e) {
      Stored<decltype(e), N> stored;
      stored.fetch(static_cast<const decltype(e)*>(vector) + i);
      memcpy(bits_, stored.words, sizeof stored);
    });
  }

  __device__ __forceinline__ Pack<T, N> values(Precision precision) const {
    return with_evaluation_type<T>(precision, [&](auto e) {
      Stored<decltype(e), N> stored;
      memcpy(stored.words, bits_, sizeof stored);
      return stored.template as<T>();
    });
  }

 private:
  unsigned bits_[N * sizeof(T) / sizeof(unsigned)] = {};
};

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

/// Calls use(i, fetch(i)) for i = first, first + stride, … below `end`. Two are fetched at a time, which
/// doubles the bytes in flight; `use` is compiled once.
template <class Index, class Fetch, class Use>
__device__ __forceinline__ void for_each_fetched(Index first, Index end, Index stride, Fetch fetch, Use use) {
  STEADYQN_NO_UNROLL
  for (Index i = first; i < end;) {
    auto now = fetch(i);
    decltype(now) next{};
    if (i + stride < end) next = fetch(i + stride);
    STEADYQN_NO_UNROLL
    for (int turn = 0; turn < 2 && i < end; ++turn, i += stride) {
      use(i, now);
      now = next;
    }
  }
}

}  // namespace steadyqn::kernels
