// What the cuBLAS engine does before and after its GEMM and GEMV. The history has the working type T.
#pragma once

#include "kernels/common_kernels.cuh"

namespace steadyqn::kernels {

/// Writes s̃, ỹ and g̃₊ as the three columns of `operand`, and the new pair to the history. Moves 9 words.
template <class T>
__global__ void __launch_bounds__(block_size) stage_kernel(const Project args, T* operand) {
  constexpr int N = pack_size<T>;
  const std::int64_t stride = args.history.stride;
  for (auto i = first_element<N>(); i < args.step.length; i += grid_stride<N>()) {
    const auto scaled = load_scaled_step<T, T, N>(args, i);
    store(operand + i, scaled.s);
    store(operand + stride + i, scaled.y);
    store(operand + 2 * stride + i, scaled.h);
    if (args.slot == no_slot) continue;
    T* s_column = static_cast<T*>(args.history.data) + 2 * stride * args.slot;
    store(s_column + i, scaled.s);
    store(s_column + stride + i, scaled.y);
  }
}

/// Block b adds dot b of all the GEMM's batches, in FP64.
template <class T>
__global__ void __launch_bounds__(block_size)
    sum_batches_kernel(const T* products, std::int64_t batches, double* dots) {
  constexpr int warps = block_size / warp_size;
  __shared__ double by_warp[warps];
  const std::int64_t count = gridDim.x;
  const std::int64_t mine = (batches - warp_index() + warps - 1) / warps;
  const double part =
      mine > 0 ? reduce_row(products + warp_index() * count + blockIdx.x, mine, warps * count) : 0;
  if (lane_index() == 0) by_warp[warp_index()] = part;
  __syncthreads();
  if (threadIdx.x != 0) return;
  double total = 0;
  for (const double each : by_warp) total += each;
  dots[blockIdx.x] = total;
}

/// Forms the trial from the GEMV's result, which is null when there is no pair. Moves 4 words.
template <class T>
__global__ void __launch_bounds__(block_size) step_kernel(const Combine args, const T* combination) {
  constexpr int N = pack_size<T>;
  place_trial<T, N>(args, [&](std::int64_t i) {
    return combination != nullptr ? load<T, N>(combination + i) : Pack<T, N>{};
  });
}

}  // namespace steadyqn::kernels
