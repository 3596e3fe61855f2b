// The fused engine's Project. A block stores a tile of the new pair and keeps the operands in shared
// memory; then its warps take the columns of S in turn. So each vector is read once, whatever m is.
// T is the working type and H the history's.
#pragma once

#include "kernels/pack_operations.cuh"

namespace steadyqn::kernels {

template <class H>
struct OperandTile {
  using A = Arithmetic<H>;
  static constexpr int word = pack_size<A>;                   // elements in 16 bytes of shared memory
  static constexpr int words_per_pack = pack_size<H> / word;  // 2 for FP16, else 1
  static constexpr int words = 512;
  static constexpr int length = words * word;

  Pack<A, word> operands[projection::operands][words];

  /// The lanes of a warp read part p of neighbouring packs from neighbouring words, free of bank conflicts.
  __device__ __forceinline__ static int place(int pack, int part) {
    return part * (words / words_per_pack) + pack;
  }

  __device__ __forceinline__ Pack<A, pack_size<H>> read(int operand, int pack) const {
    Pack<A, pack_size<H>> values;
    STEADYQN_UNROLL
    for (int part = 0; part < words_per_pack; ++part) {
      const Pack<A, word> piece = operands[operand][place(pack, part)];
      STEADYQN_UNROLL
      for (int k = 0; k < word; ++k) values[part * word + k] = piece[k];
    }
    return values;
  }
};

template <class T, class H>
__device__ __forceinline__ void fill_tile(OperandTile<H>& tile, const Project& args, std::int64_t start,
                                          int count, double (&metric)[projection::metrics]) {
  using Tile = OperandTile<H>;
  STEADYQN_NO_UNROLL
  for (int w = thread_index(); w * Tile::word < count; w += thread_count()) {
    const auto scaled = project_pack<T, H, Tile::word>(args, start + std::int64_t{w} * Tile::word, metric);
    const int at = Tile::place(w / Tile::words_per_pack, w % Tile::words_per_pack);
    tile.operands[projection::v][at] = scaled.v;
    tile.operands[projection::y][at] = scaled.y;
    tile.operands[projection::s][at] = scaled.s;
  }
}

/// A warp adds a tile's share of one column's dots, which lie `pairs` apart.
template <class H>
__device__ __forceinline__ void add_column_dots(const OperandTile<H>& tile, const H* column, int count,
                                                int pairs, double* dots) {
  constexpr int N = pack_size<H>;
  using Loads = Batch<H, 8>;  // a tile has 8 or 16 packs for each lane
  Arithmetic<H> run[projection::operands] = {};
  STEADYQN_NO_UNROLL
  for (int first = lane_index(); first * N < count; first += Loads::size * warp_size) {
    const int packs = (count / N - first + warp_size - 1) / warp_size;
    const Loads batch(column + std::int64_t{first} * N, warp_size * N, packs);
    STEADYQN_UNROLL
    for (int j = 0; j < Loads::size; ++j) {
      if (j >= packs) continue;
      const auto values = batch[j];
      STEADYQN_UNROLL
      for (int o = 0; o < projection::operands; ++o)
        run[o] = add_products(run[o], values, tile.read(o, first + j * warp_size));
    }
  }
  STEADYQN_UNROLL
  for (int o = 0; o < projection::operands; ++o) {
    const auto total = reduce_warp(run[o]);
    if (lane_index() == 0) dots[std::int64_t{o} * pairs] += static_cast<double>(total);
  }
}

template <class T, class H>
__global__ void __launch_bounds__(max_warps* warp_size, 1)
    project_kernel(const Project args, const GridScratch scratch) {
  __shared__ OperandTile<H> tile;
  __shared__ double dots[projection::operands * max_memory];
  constexpr std::int64_t tile_length = OperandTile<H>::length;
  const int pairs = args.history.pairs;
  const int dot_count = projection::operands * pairs;
  for (int dot = thread_index(); dot < dot_count; dot += thread_count()) dots[dot] = 0;

  double metric[projection::metrics] = {};
  for (std::int64_t start = blockIdx.x * tile_length; start < args.step.length;
       start += gridDim.x * tile_length) {
    const auto count = static_cast<int>(smaller(args.step.length - start, tile_length));
    fill_tile<T>(tile, args, start, count, metric);
    __syncthreads();  // after it the block sees the new column too
    for (int slot = warp_index(); slot < pairs; slot += warp_count()) {
      add_column_dots<H>(tile, args.history.s<H>(slot) + start, count, pairs, dots + slot);
    }
    __syncthreads();
  }
  reduce_block(metric, projection::metrics,
               [&](int field, double total) { publish(scratch, dot_count + field, total); });
  for (int dot = thread_index(); dot < dot_count; dot += thread_count()) publish(scratch, dot, dots[dot]);
  reduce_grid(scratch, projection::count(pairs), projection::count(pairs), args.dots);
}

}  // namespace steadyqn::kernels
