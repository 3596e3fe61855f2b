// The fused engine's Precondition. A thread holds one pack of up to ten columns in registers, and uses
// it twice: for Ŷa, and for the dots with r. More columns are shared among groups of threads, which add
// their parts of Ŷa in shared memory. So Y is read once, whatever m is.
// T is the working type and H the history's.
#pragma once

#include "kernels/pack_operations.cuh"

namespace steadyqn::kernels {

/// A block's threads as `groups` groups of `rows`. A group takes `share` columns, and a row one pack.
struct ColumnGroups {
  int groups = 1;
  int rows;
  int share;

  STEADYQN_INLINE explicit ColumnGroups(int columns) {
    while (groups * Batch<float>::size < columns) groups *= 2;
    rows = block_size / groups;
    share = (columns + groups - 1) / groups;
  }
};

template <class H>
struct PreconditionMemory {
  Pack<Arithmetic<H>, pack_size<H>> parts[block_size];  // of −Ŷa by group and row; then r by row
  double dots[Batch<H>::size][block_size];              // each thread's
};

/// All threads add the groups' parts, and turn them into r. `pack` is fetched for the first word already.
template <class T, class H>
__device__ __forceinline__ void finish_tile(PreconditionMemory<H>& memory, const Precondition& args,
                                            const ColumnGroups& shape, std::int64_t start, int count,
                                            RemainderPack<T> pack, double (&totals)[remainder::size]) {
  constexpr int N = pack_size<H>;
  constexpr int W = pack_size<T>;
  STEADYQN_NO_UNROLL
  for (int at = thread_index() * W; at < count; at += block_size * W) {
    if (at >= block_size * W) pack.fetch(args, start + at);
    Pack<Arithmetic<H>, W> sum{};
    STEADYQN_NO_UNROLL
    for (int group = 0; group < shape.groups; ++group) {
      STEADYQN_UNROLL
      for (int k = 0; k < W; ++k) sum[k] += memory.parts[group * shape.rows + at / N][at % N + k];
    }
    const auto scaled = pack.finish(args, start + at, leading<T, W>(sum), totals);
    STEADYQN_UNROLL
    for (int k = 0; k < W; ++k) memory.parts[at / N][at % N + k] = static_cast<Arithmetic<H>>(scaled[k]);
  }
}

template <class H>
__device__ __forceinline__ void publish_column_dots(const PreconditionMemory<H>& memory,
                                                    const GridScratch& scratch, const ColumnGroups& shape,
                                                    int columns) {
  const int column = thread_index();
  if (column >= columns) return;
  const double* dots = memory.dots[column % shape.share] + std::int64_t{column / shape.share} * shape.rows;
  double total = 0;
  for (int row = 0; row < shape.rows; ++row) total += dots[row];
  publish(scratch, column, total);
}

/// Takes exactly block_size threads.
template <class T, class H>
__global__ void __launch_bounds__(block_size, 2)
    precondition_kernel(const Precondition args, const GridScratch scratch) {
  static_assert(2 * max_memory <= block_size);
  using A = Arithmetic<H>;
  constexpr int N = pack_size<H>;
  constexpr int tiles_in_a_run = 16;
  __shared__ PreconditionMemory<H> memory;
  const ColumnGroups shape(args.columns);
  const int row = thread_index() % shape.rows;
  const int first = thread_index() / shape.rows * shape.share;
  const std::int64_t tile_length = std::int64_t{shape.rows} * N;

  STEADYQN_UNROLL
  for (auto& dots : memory.dots) dots[thread_index()] = 0;
  A run[Batch<H>::size] = {};
  double totals[remainder::size] = {};
  int tiles = 0;
  for (std::int64_t start = blockIdx.x * tile_length; start < args.length; start += gridDim.x * tile_length) {
    const auto count = static_cast<int>(smaller(args.length - start, tile_length));
    const int mine = row * N < count ? smaller(shape.share, args.columns - first) : 0;
    const Batch<H> batch(args.column<H>(first) + start + std::int64_t{row} * N, args.column_stride(), mine);
    RemainderPack<T> pack;
    if (const int at = thread_index() * pack_size<T>; at < count) pack.fetch(args, start + at);
    Pack<A, N> part{};
    if (args.part != Precondition::Part::dots) batch.add_to(part, args.coefficients.in<A>() + first, mine);
    memory.parts[thread_index()] = part;
    __syncthreads();
    finish_tile<T>(memory, args, shape, start, count, pack, totals);
    __syncthreads();
    const Pack<A, N> r = memory.parts[row];
    const bool ends_run = ++tiles % tiles_in_a_run == 0 || start + gridDim.x * tile_length >= args.length;
    STEADYQN_UNROLL
    for (int j = 0; j < Batch<H>::size; ++j) {
      if (j < mine) run[j] = add_products(run[j], batch[j], r);
      if (ends_run) memory.dots[j][thread_index()] += static_cast<double>(run[j]);
      if (ends_run) run[j] = 0;
    }
    __syncthreads();
  }
  if (args.part == Precondition::Part::vector) return;

  publish_column_dots(memory, scratch, shape, args.columns);
  reduce_block(totals, remainder::max_r,
               [&](int field, double total) { publish(scratch, args.columns + field, total); });
  reduce_grid(scratch, args.columns + remainder::size, args.columns + remainder::max_r, args.dots);
}

}  // namespace steadyqn::kernels
