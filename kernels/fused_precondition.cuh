// The fused engine's Precondition. A thread holds one pack of up to ten columns in registers, and uses
// it twice: for Ŷa, and for the dots with r. More columns are shared among groups of threads; the first group
// adds their parts of Ŷa and hands r back. So Y is read once, whatever m is.
// T is the working type and H the history's.
#pragma once

#include "kernels/columns.cuh"
#include "kernels/direction_packs.cuh"

namespace steadyqn::kernels {

constexpr int precondition_columns = 10;  // of a thread
static_assert(2 * max_memory <= ColumnGroups::most * precondition_columns);

/// 16 bytes of a column, unless that is more than a 32-byte sector of r.
template <class T, class H>
constexpr int precondition_pack = pack_size<H> < 2 * pack_size<T> ? pack_size<H> : 2 * pack_size<T>;

/// Returns finish(Σ parts) to all threads of a row. Only the first group calls `finish`, if `is_inside`.
template <class A, int N, class Finish>
__device__ __forceinline__ Pack<A, N> finish_row(const ColumnGroups& shape, bool is_inside, Pack<A, N> part,
                                                 Finish finish) {
  __shared__ Pack<A, N> exchange[block_size];  // the first group's results, then the other groups' parts
  const bool leads = thread_index() < shape.rows;
  if (shape.groups > 1) {
    if (!leads) exchange[thread_index()] = part;
    __syncthreads();
  }
  if (leads && is_inside) {
    STEADYQN_NO_UNROLL
    for (int other = thread_index() + shape.rows; other < thread_count(); other += shape.rows) {
      const Pack<A, N> more = exchange[other];
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k) part[k] += more[k];
    }
    part = finish(part);
  }
  if (shape.groups == 1) return part;
  if (leads) exchange[thread_index()] = part;
  __syncthreads();
  return exchange[shape.row()];
}

template <class T, class H>
__global__ void __launch_bounds__(block_size, 2)
    precondition_kernel(const Precondition args, const GridScratch scratch) {
  using A = Arithmetic<H>;
  using Part = Precondition::Part;
  constexpr int N = precondition_pack<T, H>;
  const ColumnGroups shape(thread_count(), args.columns, precondition_columns);
  const int first = shape.first_column();
  const A* weights = stage_weights<A>(args.coefficients, 0, args.columns) + first;
  const std::int64_t tile_length = std::int64_t{shape.rows} * N;
  const std::int64_t stride = gridDim.x * tile_length;

  ColumnDots<A, precondition_columns, 1> dots(shape);
  Totals<T, remainder::size, remainder::max_r> totals;
  STEADYQN_NO_UNROLL
  for (std::int64_t start = blockIdx.x * tile_length; start < args.length; start += stride) {
    const std::int64_t i = start + std::int64_t{shape.row()} * N;
    const bool is_inside = i < args.length;
    const int mine = is_inside ? smaller(shape.share, args.columns - first) : 0;
    const auto batch =
        Batch<H, N, precondition_columns>::fetch(args.column<H>(first) + i, args.column_stride(), mine);
    RemainderPack<T, N> pack;
    if (is_inside && thread_index() < shape.rows) pack.fetch(args, i);

    Pack<A, N> part{};
    STEADYQN_UNROLL
    for (int j = 0; j < precondition_columns; ++j) {
      if (j >= mine || args.part == Part::dots) break;
      batch.add_to(part, j, weights[j]);
    }
    const auto r = finish_row(shape, is_inside, part,
                              [&](const Pack<A, N>& sum) { return pack.finish(args, i, sum, totals); });
    if (args.part == Part::vector) continue;
    STEADYQN_UNROLL
    for (int j = 0; j < precondition_columns; ++j) {
      if (j >= mine) break;
      dots.run[j] = add_products(dots.run[j], batch[j], r);
    }
    dots.end_tile(N, start + stride >= args.length);
  }
  if (args.part == Part::vector) return;

  dots.publish_all(scratch, shape, args.columns);
  reduce_block(totals.finish(), remainder::max_r,
               [&](int field, double total) { publish(scratch, args.columns + field, total); });
  reduce_grid(scratch, args.columns + remainder::size, args.columns + remainder::max_r, args.dots);
}

}  // namespace steadyqn::kernels
