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

/// A thread's `Sums` sums, and then its maxima. In FP32 it adds up a run of packs, and then moves the run to
/// FP64: so the sums are accurate, and FP64 work is rare.
template <class A, int Count, int Sums = Count>
class Totals {
 public:
  A run[Count] = {};

  __device__ __forceinline__ void end_pack() {
    if (!std::is_same_v<A, double> && ++packs_ % 16 == 0) end_run();
  }

  __device__ __forceinline__ const auto& finish() {
    if constexpr (std::is_same_v<A, double>) {
      return run;
    } else {
      end_run();
      return ended_;
    }
  }

 private:
  __device__ __forceinline__ void end_run() {
    STEADYQN_UNROLL
    for (int field = 0; field < Sums; ++field) {
      ended_[field] += run[field];
      run[field] = 0;
    }
    STEADYQN_UNROLL
    for (int field = Sums; field < Count; ++field) ended_[field] = run[field];
  }

  double ended_[Count] = {};
  unsigned packs_ = 0;
};

/// The whole warp calls this. The first of each `width` lanes, a power of two, gets their merged values:
/// `sums` sums, and then maxima.
template <class A, int Count>
__device__ __forceinline__ void reduce_lanes(A (&values)[Count], int sums, int width = warp_size) {
  STEADYQN_NO_UNROLL
  for (auto distance = static_cast<unsigned>(width / 2); distance > 0; distance /= 2) {
    STEADYQN_UNROLL
    for (int field = 0; field < Count; ++field) {
      const A other = __shfl_down_sync(0xffffffffU, values[field], distance);
      values[field] = field < sums ? values[field] + other : larger(values[field], other);
    }
  }
}

/// The entries that merge_entries() loads before it adds any.
constexpr int merge_batch = 10;

/// Merges entries first, first + step, … below `end`. They are read past L1, which other blocks do not
/// update.
template <class T>
__device__ __forceinline__ double merge_entries(const T* values, std::int64_t first, std::int64_t end,
                                                std::int64_t step, bool is_maximum = false) {
  double total = 0;
  STEADYQN_NO_UNROLL
  for (std::int64_t i = first; i < end; i += merge_batch * step) {
    T batch[merge_batch];
    STEADYQN_UNROLL
    for (int j = 0; j < merge_batch; ++j) batch[j] = i + j * step < end ? __ldcg(values + i + j * step) : 0;
    STEADYQN_UNROLL
    for (const T value : batch) total = is_maximum ? larger<double>(total, value) : total + value;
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
  double merged[Count];
  STEADYQN_UNROLL
  for (int field = 0; field < Count; ++field) merged[field] = totals[field];
  reduce_lanes(merged, sums);
  STEADYQN_UNROLL
  for (int field = 0; field < Count; ++field) {
    if (lane_index() == 0) by_warp[field][warp_index()] = merged[field];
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
  // As few lanes share a field as can load its entries in one batch.
  const auto blocks = static_cast<int>(gridDim.x);
  int shift = 0;
  while ((1 << shift) < warp_size && (merge_batch << shift) < blocks) ++shift;
  const int width = 1 << shift;
  const int lane = thread_index() & (width - 1);
  STEADYQN_NO_UNROLL
  for (int done = 0; done < count; done += thread_count() >> shift) {
    const int field = done + (thread_index() >> shift);
    const int first = field * blocks;
    double total[] = {merge_entries(scratch.partials, first + lane, field < count ? first + blocks : 0, width,
                                    field >= sums)};
    reduce_lanes(total, field < sums ? 1 : 0, width);
    if (lane == 0 && field < count) results[field] = total[0];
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
