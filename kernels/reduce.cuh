// Reductions in a fixed order. Each block leaves partial results, and the block that finishes last merges
// them by block number, so the timing of the blocks cannot change a bit.
#pragma once

#include <cuda_runtime.h>

#include "kernels/element.hpp"

namespace steadyqn::kernels {

constexpr int warp_size = 32;
constexpr int block_size = 256;
constexpr int max_warps = 16;

struct GridScratch {
  double* partials;  // a row for each result, with an entry for each block
  unsigned* ticket;  // 0 between kernels
};

__device__ __forceinline__ int thread_index() { return static_cast<int>(threadIdx.x); }
__device__ __forceinline__ int thread_count() { return static_cast<int>(blockDim.x); }
__device__ __forceinline__ int lane_index() { return thread_index() % warp_size; }
__device__ __forceinline__ int warp_index() { return thread_index() / warp_size; }
__device__ __forceinline__ int warp_count() { return thread_count() / warp_size; }

/// The whole warp calls this, and lane 0 gets the sum or the maximum.
template <class T>
__device__ __forceinline__ T reduce_warp(T value, bool is_maximum = false) {
  STEADYQN_UNROLL
  for (unsigned distance = warp_size / 2; distance > 0; distance /= 2) {
    const T other = __shfl_down_sync(0xffffffffU, value, distance);
    value = is_maximum ? larger(value, other) : value + other;
  }
  return value;
}

/// Merges entries first, first + step, … below `end`. They are read past L1, which other blocks do not
/// update.
template <class T>
__device__ __forceinline__ double merge_entries(const T* values, std::int64_t first, std::int64_t end,
                                                std::int64_t step, bool is_maximum = false) {
  double total = 0;
  STEADYQN_NO_UNROLL
  for (std::int64_t i = first; i < end; i += step) {
    const auto value = static_cast<double>(__ldcg(values + i));
    total = is_maximum ? larger(total, value) : total + value;
  }
  return total;
}

/// Leaves this block's share of one result.
__device__ __forceinline__ void publish(const GridScratch& scratch, int field, double value) {
  __stcg(scratch.partials + std::int64_t{field} * gridDim.x + blockIdx.x, value);
}

/// The whole block calls this. It merges each thread's totals, `sums` sums and then maxima, and calls
/// use(field, total) in one thread for each.
template <int Count, class Use>
__device__ __forceinline__ void reduce_block(const double (&totals)[Count], int sums, Use use) {
  __shared__ double by_warp[Count][max_warps];
  STEADYQN_UNROLL
  for (int field = 0; field < Count; ++field) {
    const double total = reduce_warp(totals[field], field >= sums);
    if (lane_index() == 0) by_warp[field][warp_index()] = total;
  }
  __syncthreads();
  if (const int field = thread_index(); field < Count) {
    double total = 0;
    STEADYQN_NO_UNROLL
    for (int warp = 0; warp < warp_count(); ++warp) total = merge(field, sums, total, by_warp[field][warp]);
    use(field, total);
  }
}

/// The whole block calls this after publishing. In the last block, all partials are visible.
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

/// The whole block calls this after publishing. It is true in the last block, which has written the results.
__device__ __forceinline__ bool reduce_grid(const GridScratch& scratch, int count, int sums,
                                            double* results) {
  if (!is_last_block(scratch.ticket)) return false;
  const std::int64_t blocks = gridDim.x;
  if (blocks <= warp_size) {
    for (int field = thread_index(); field < count; field += thread_count()) {
      results[field] = merge_entries(scratch.partials + field * blocks, 0, blocks, 1, field >= sums);
    }
  } else {
    for (int field = warp_index(); field < count; field += warp_count()) {
      const double* row = scratch.partials + field * blocks;
      const double total =
          reduce_warp(merge_entries(row, lane_index(), blocks, warp_size, field >= sums), field >= sums);
      if (lane_index() == 0) results[field] = total;
    }
  }
  __syncthreads();
  return true;
}

/// The same from each thread's totals.
template <int Count>
__device__ __forceinline__ bool reduce_grid(const GridScratch& scratch, const double (&totals)[Count],
                                            int sums, double* results) {
  reduce_block(totals, sums, [&](int field, double total) { publish(scratch, field, total); });
  return reduce_grid(scratch, Count, sums, results);
}

}  // namespace steadyqn::kernels
