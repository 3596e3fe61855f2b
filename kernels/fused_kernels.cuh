// The fused engine: one pass over the history for each of combine and project.
// T is the working type and H the history's.
#pragma once

#include "kernels/common_kernels.cuh"

namespace steadyqn::kernels {

template <class T, class H>
__global__ void __launch_bounds__(block_size, 3) combine_kernel(const Combine args) {
  using A = Arithmetic<H>;
  constexpr int N = pack_size<H>;
  const A* coefficient = args.direction.coefficients<A>() + Direction::first_column;
  place_trial<T, N>(args, [&](std::int64_t i) {
    Pack<A, N> sum{};
    const H* column = static_cast<const H*>(args.history.data) + i;
    STEADYQN_UNROLL_BY_4
    for (int j = 0; j < args.history.columns; ++j, column += args.history.stride) {
      const auto values = load<A, N>(column);
      const A c = __ldg(coefficient + j);
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k) sum[k] += c * values[k];
    }
    return sum;
  });
}

/// A block of project_kernel has a warp for each pair, so a thread keeps six sums whatever m is.
/// blockIdx.y picks the group of pairs when there are more than this.
constexpr int pairs_per_block = 16;

/// A stretch of s̃, ỹ and g̃₊ in shared memory, for all of a block's warps.
template <class H>
struct Tile {
  using A = Arithmetic<H>;
  static constexpr int word = pack_size<A>;                   // elements in 16 bytes of shared memory
  static constexpr int words_per_pack = pack_size<H> / word;  // 2 for FP16, else 1
  static constexpr int words = 512;
  static constexpr int length = words * word;

  Pack<A, word> s[words];
  Pack<A, word> y[words];
  Pack<A, word> h[words];

  /// The lanes of a warp read part p of neighbouring packs from neighbouring words, free of bank conflicts.
  __device__ __forceinline__ static int place(int pack, int part) {
    return part * (words / words_per_pack) + pack;
  }

  __device__ __forceinline__ static Pack<A, pack_size<H>> read(const Pack<A, word>* vector, int pack) {
    Pack<A, pack_size<H>> values;
    STEADYQN_UNROLL
    for (int part = 0; part < words_per_pack; ++part) {
      const Pack<A, word> piece = vector[place(pack, part)];
      STEADYQN_UNROLL
      for (int k = 0; k < word; ++k) values[part * word + k] = piece[k];
    }
    return values;
  }
};

template <class T, class H>
__device__ __forceinline__ void fill_tile(Tile<H>& tile, const Project& args, std::int64_t start, int count) {
  constexpr int word = Tile<H>::word;
  for (int w = static_cast<int>(threadIdx.x); w * word < count; w += static_cast<int>(blockDim.x)) {
    const auto scaled = load_scaled_step<T, H, word>(args, start + std::int64_t{w} * word);
    const int at = Tile<H>::place(w / Tile<H>::words_per_pack, w % Tile<H>::words_per_pack);
    tile.s[at] = scaled.s;
    tile.y[at] = scaled.y;
    tile.h[at] = scaled.h;
  }
}

/// Adds a tile's share of one pair's dots. The new pair comes from the tile, and is stored on the way.
template <bool IsNew, class H>
__device__ __forceinline__ void add_pair_dots(const Tile<H>& tile, H* s_column, H* y_column, int count,
                                              double* dots) {
  using A = Arithmetic<H>;
  constexpr int N = pack_size<H>;
  A run[6] = {};
  STEADYQN_UNROLL_BY_2
  for (int pack = lane_index(); pack * N < count; pack += warp_size) {
    const std::int64_t i = std::int64_t{pack} * N;
    const Pack<A, N> operand[3] = {tile.read(tile.s, pack), tile.read(tile.y, pack), tile.read(tile.h, pack)};
    const Pack<A, N> column[2] = {IsNew ? operand[0] : load<A, N>(s_column + i),
                                  IsNew ? operand[1] : load<A, N>(y_column + i)};
    if constexpr (IsNew) {
      store(s_column + i, column[0]);
      store(y_column + i, column[1]);
    }
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) {
      STEADYQN_UNROLL
      for (int dot = 0; dot < 6; ++dot) run[dot] += column[dot / 3][k] * operand[dot % 3][k];
    }
  }
  STEADYQN_UNROLL
  for (int dot = 0; dot < 6; ++dot) dots[dot] += static_cast<double>(run[dot]);
}

template <class T, class H>
__global__ void __launch_bounds__(pairs_per_block* warp_size, 1)
    project_kernel(const Project args, const GridScratch scratch) {
  __shared__ Tile<H> tile;
  constexpr std::int64_t tile_length = Tile<H>::length;
  const std::int64_t blocks = gridDim.x;
  const std::int64_t pair = std::int64_t{blockIdx.y} * pairs_per_block + warp_index();
  const bool has_pair = 2 * pair < args.history.columns;

  double dots[6] = {};
  for (std::int64_t start = blockIdx.x * tile_length; start < args.step.length;
       start += blocks * tile_length) {
    const std::int64_t left = args.step.length - start;
    const int count = static_cast<int>(left < tile_length ? left : tile_length);
    fill_tile<T>(tile, args, start, count);
    __syncthreads();
    if (has_pair) {
      H* s_column = static_cast<H*>(args.history.data) + 2 * pair * args.history.stride + start;
      H* y_column = s_column + args.history.stride;
      pair == args.slot ? add_pair_dots<true>(tile, s_column, y_column, count, dots)
                        : add_pair_dots<false>(tile, s_column, y_column, count, dots);
    }
    __syncthreads();
  }
  if (has_pair) {
    STEADYQN_UNROLL
    for (int dot = 0; dot < 6; ++dot) {
      const double total = reduce_warp(dots[dot]);
      if (lane_index() == 0) scratch.partials[(6 * pair + dot) * blocks + blockIdx.x] = total;
    }
  }

  if (!is_last_block(scratch.ticket)) return;
  for (int dot = warp_index(); dot < 3 * args.history.columns; dot += warp_count()) {
    const double total = reduce_row(scratch.partials + dot * blocks, blocks, 1);
    if (lane_index() == 0) args.dots[dot] = total;
  }
}

}  // namespace steadyqn::kernels
