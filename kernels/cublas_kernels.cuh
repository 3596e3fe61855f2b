// What the cuBLAS engine does before and after its GEMVs. The history has the working type T.
#pragma once

#include "kernels/direction_packs.cuh"

namespace steadyqn::kernels {

/// A Project without its dots.
template <class T>
__global__ void __launch_bounds__(block_size, 2)
    store_pair_kernel(const Project args, const GridScratch scratch) {
  constexpr int N = pack_size<T>;
  Totals<T, projection::metrics> metric;
  for_each_fetched(
      first_element<N>(), args.step.length, grid_stride<N>(),
      [&](std::int64_t i) { return PairPack<T>::fetch(args, i); },
      [&](std::int64_t i, const PairPack<T>& pack) { pack.template finish<T>(args, i, metric); });
  reduce_grid(scratch, metric.finish(), projection::metrics,
              args.dots + projection::operands * std::int64_t{args.history.pairs});
}

/// Block b adds dot b of all batches, in FP64. The first `scaled` dots are multiplied by `scale`.
template <class T>
__global__ void __launch_bounds__(block_size)
    sum_batches_kernel(const T* sums, std::int64_t batches, unsigned scaled, double scale, double* dots) {
  const std::int64_t count = gridDim.x;
  const double mine[] = {
      merge_entries(sums + blockIdx.x, thread_index() * count, batches * count, thread_count() * count)};
  reduce_block(mine, 1,
               [&](int, double total) { dots[blockIdx.x] = blockIdx.x < scaled ? scale * total : total; });
}

/// A Precondition without its columns. `combination` is −Ŷa, or null. `scaled` receives
/// remainder_scale·r unless it is null.
template <class T>
__global__ void __launch_bounds__(block_size, 4)
    remainder_kernel(const Precondition args, const T* combination, T* scaled, const GridScratch scratch) {
  constexpr int N = pack_size<T>;
  Totals<T, remainder::size, remainder::max_r> totals;
  STEADYQN_NO_UNROLL
  for (auto i = first_element<N>(); i < args.length; i += grid_stride<N>()) {
    RemainderPack<T, N> pack;
    pack.fetch(args, i);
    const auto sum = combination != nullptr ? load<T, N>(combination + i) : Pack<T, N>{};
    const auto operand = pack.finish(args, i, sum, totals);
    if (scaled != nullptr) store(scaled + i, operand);
  }
  reduce_grid(scratch, totals.finish(), remainder::max_r, args.dots + args.columns);
}

/// An Assemble without its columns. If there are any, the GEMV has added them and applied the weight.
template <class T>
__global__ void __launch_bounds__(block_size, 3)
    extent_kernel(const Assemble args, const GridScratch scratch) {
  constexpr int N = pack_size<T>;
  const T weight = args.history.pairs > 0 ? 1 : args.direction.in<T>()[direction::weight];
  T extent = 0;
  for_each_fetched(
      first_element<N>(), args.length, grid_stride<N>(),
      [&](std::int64_t i) { return DirectionPack<T>::fetch(args, i); },
      [&](std::int64_t i, const DirectionPack<T>& pack) {
        extent = pack.assemble(args, weight, i, {}, extent);
      });
  reduce_extent(args, scratch, extent);
}

/// A Combine along an assembled direction.
template <class T>
__global__ void __launch_bounds__(block_size, 4) step_kernel(const Combine args) {
  constexpr int N = pack_size<T>;
  const Stride<T> stride(args);
  STEADYQN_NO_UNROLL
  for (auto i = first_element<N>(); i < args.length; i += grid_stride<N>()) {
    DirectionPack<T>::fetch(args, i).combine(args, stride, i, {});
  }
}

}  // namespace steadyqn::kernels
