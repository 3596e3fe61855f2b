// Reductions in a fixed order. Each block leaves partial sums, and the block that finishes last adds them
// by block number, so the timing of the blocks cannot change a bit.
#pragma once

#include <cuda_runtime.h>

#include "kernels/element.hpp"

namespace steadyqn::kernels {

constexpr int warp_size = 32;
constexpr int block_size = 256;

struct GridScratch {
  double* partials;  // one row of gridDim.x for each result
  unsigned* ticket;  // 0 between kernels
};

struct Add {
  __device__ __forceinline__ double operator()(double a, double b) const { return a + b; }
};

__device__ __forceinline__ int lane_index() { return static_cast<int>(threadIdx.x) % warp_size; }
__device__ __forceinline__ int warp_index() { return static_cast<int>(threadIdx.x) / warp_size; }
__device__ __forceinline__ int warp_count() { return static_cast<int>(blockDim.x) / warp_size; }

/// The whole warp calls this, and lane 0 gets the result.
template <class Merge = Add>
__device__ __forceinline__ double reduce_warp(double value, Merge merge = {}) {
  STEADYQN_UNROLL
  for (unsigned distance = warp_size / 2; distance > 0; distance /= 2) {
    value = merge(value, __shfl_down_sync(0xffffffffU, value, distance));
  }
  return value;
}

/// Reduces `count` values that lie `stride` apart. They are read past L1, which other blocks do not update.
template <class T, class Merge = Add>
__device__ __forceinline__ double reduce_row(const T* values, std::int64_t count, std::int64_t stride,
                                             Merge merge = {}) {
  double value = 0;
  for (std::int64_t i = lane_index(); i < count; i += warp_size) {
    value = merge(value, static_cast<double>(__ldcg(values + i * stride)));
  }
  return reduce_warp(value, merge);
}

/// The whole block calls this after writing its partials. In the last block, all partials are visible.
__device__ __forceinline__ bool is_last_block(unsigned* ticket) {
  __shared__ bool last;
  __threadfence();
  __syncthreads();
  if (threadIdx.x == 0) {
    const unsigned final_ticket = gridDim.x * gridDim.y - 1;
    last = atomicInc(ticket, final_ticket) == final_ticket;  // wraps to 0
    __threadfence();
  }
  __syncthreads();
  return last;
}

}  // namespace steadyqn::kernels
