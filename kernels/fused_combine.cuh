// The fused engine's passes along the direction: Combine and Assemble. T is the working type. Only the loop
// over the columns depends on the history's type H, so one kernel serves all H.
#pragma once

#include "kernels/columns.cuh"
#include "kernels/direction_packs.cuh"

namespace steadyqn::kernels {

/// Σ cⱼ·s̃ⱼ, a pack at a time. The whole block constructs it.
template <class T>
class Combination {
  static constexpr int N = pack_size<T>;

 public:
  __device__ __forceinline__ Combination(const History& history, Precision precision, const Coefficients& c)
      : history_(history), precision_(precision) {
    if (is_fp64()) {
      fp64_ = stage_weights<double>(c, direction::first_column, history.pairs);
    } else {
      fp32_ = stage_weights<float>(c, direction::first_column, history.pairs);
    }
  }

  __device__ __forceinline__ Pack<T, N> at(std::int64_t i) const {
    if constexpr (std::is_same_v<T, double>) {
      if (is_fp64()) return add_columns<double>(i, fp64_);
    }
    return precision_ == Precision::fp32 ? add_columns<float>(i, fp32_) : add_columns<__half>(i, fp32_);
  }

 private:
  __device__ __forceinline__ bool is_fp64() const {
    return std::is_same_v<T, double> && precision_ == Precision::fp64;
  }

  template <class H, class A>
  __device__ __forceinline__ Pack<T, N> add_columns(std::int64_t i, const A* weights) const {
    constexpr int size = sizeof(H) == sizeof(T) ? 5 : 10;  // 20 registers, so that four blocks fit an SM
    Pack<A, N> sum{};
    const std::int64_t stride = 2 * history_.stride;
    const H* column = history_.s<H>(0) + i;
    STEADYQN_NO_UNROLL
    for (int first = 0; first < history_.pairs; first += size, column += size * stride) {
      const auto batch = Batch<H, N, size>::fetch(column, stride, history_.pairs - first);
      // The last comes first, and zeros are added too. Otherwise the compiler puts loads off to save
      // registers.
      STEADYQN_UNROLL
      for (int j = size - 1; j >= 0; --j) batch.add_to(sum, j, weights[first + j]);
    }
    Pack<T, N> values;
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) values[k] = static_cast<T>(sum[k]);
    return values;
  }

  History history_;
  Precision precision_;
  const double* fp64_ = nullptr;
  const float* fp32_ = nullptr;
};

template <class T>
__global__ void __launch_bounds__(block_size, 4) combine_kernel(const Combine args, const Precision history) {
  constexpr int N = pack_size<T>;
  const Stride<T> stride(args);
  const Combination<T> combination(args.history, history, args.direction);
  STEADYQN_NO_UNROLL
  for (auto i = first_element<N>(); i < args.length; i += grid_stride<N>()) {
    const auto pack = DirectionPack<T>::fetch(args, i);
    pack.combine(args, stride, i, combination.at(i));
  }
}

template <class T>
__global__ void __launch_bounds__(block_size, 4)
    assemble_kernel(const Assemble args, const Precision history, const GridScratch scratch) {
  constexpr int N = pack_size<T>;
  const auto weight = static_cast<T>(args.direction.fp64[direction::weight]);
  const Combination<T> combination(args.history, history, args.direction);
  T extent = 0;
  STEADYQN_NO_UNROLL
  for (auto i = first_element<N>(); i < args.length; i += grid_stride<N>()) {
    const auto pack = DirectionPack<T>::fetch(args, i);
    extent = pack.assemble(args, weight, i, combination.at(i), extent);
  }
  reduce_extent(args, scratch, extent);
}

}  // namespace steadyqn::kernels
