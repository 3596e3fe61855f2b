// The fused engine's passes along the direction: Combine and Assemble.
// T is the working type and H the history's.
#pragma once

#include "kernels/pack_operations.cuh"

namespace steadyqn::kernels {

/// Calls use(i, Σ cⱼ·s̃ⱼ) for each of this thread's packs of T.
template <class T, class H, class Use>
__device__ __forceinline__ void for_each_combination(std::int64_t length, const History& history,
                                                     const Coefficients& coefficients, Use use) {
  using A = Arithmetic<H>;
  constexpr int N = pack_size<H>;
  constexpr int W = pack_size<T>;
  for (auto i = first_element<N>(); i < length; i += grid_stride<N>()) {
    Pack<A, N> sum{};
    STEADYQN_NO_UNROLL
    for (int first = 0; first < history.pairs; first += Batch<H>::size) {
      const int count = history.pairs - first;
      const Batch<H> batch(history.s<H>(first) + i, 2 * history.stride, count);
      batch.add_to(sum, coefficients.in<A>() + direction::first_column + first, count);
    }
    // A narrow history's pack is several of T. Shifting them down keeps the indices constant.
    STEADYQN_NO_UNROLL
    for (int done = 0; done < N; done += W) {
      use(i + done, leading<T, W>(sum));
      STEADYQN_UNROLL
      for (int k = W; k < N; ++k) sum[k - W] = sum[k];
    }
  }
}

template <class T, class H>
__global__ void __launch_bounds__(block_size, 3) combine_kernel(const Combine args) {
  const Stride<T> stride(args);
  for_each_combination<T, H>(args.length, args.history, args.direction,
                             [&](std::int64_t i, const auto& sum) { combine_pack(args, stride, i, sum); });
}

template <class T, class H>
__global__ void __launch_bounds__(block_size, 3)
    assemble_kernel(const Assemble args, const GridScratch scratch) {
  const auto weight = static_cast<T>(args.direction.fp64[direction::weight]);
  T extent = 0;
  for_each_combination<T, H>(args.length, args.history, args.direction, [&](std::int64_t i, const auto& sum) {
    extent = assemble_pack(args, weight, i, sum, extent);
  });
  reduce_extent(args, scratch, extent);
}

}  // namespace steadyqn::kernels
