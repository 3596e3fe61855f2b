// The fused engine's Project. A block stores a tile of the new pair and keeps the operands in shared
// memory; then its groups of threads take up to five columns of S each. So each vector is read once, whatever
// m is, and one read of the operands serves five columns.
// T is the working type and H the history's.
#pragma once

#include "kernels/columns.cuh"
#include "kernels/pack_operations.cuh"

namespace steadyqn::kernels {

constexpr int project_columns = 5;  // of a thread
static_assert(max_memory <= ColumnGroups::most * project_columns);

/// A tile of one operand.
template <class H>
class OperandTile {
  using A = Arithmetic<H>;
  static constexpr int word = pack_size<A>;                   // elements in 16 bytes of shared memory
  static constexpr int words_per_pack = pack_size<H> / word;  // 2 for FP16, else 1
  static constexpr int words = 512;
  static constexpr int skew = 4;  // half of the banks

 public:
  static constexpr int length = words * word;

  template <int N>
  __device__ __forceinline__ void write(unsigned at, const Pack<A, N>& values) {
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) words_[place(at / word)][at % word / N * N + k] = values[k];
  }

  __device__ __forceinline__ Pack<A, pack_size<H>> read(unsigned at) const {
    Pack<A, pack_size<H>> values;
    STEADYQN_UNROLL
    for (int part = 0; part < words_per_pack; ++part) {
      const Pack<A, word> piece = words_[place(at / pack_size<H> * words_per_pack + part)];
      STEADYQN_UNROLL
      for (int k = 0; k < word; ++k) values[part * word + k] = piece[k];
    }
    return values;
  }

 private:
  /// Each part of a pack lies next to that of its neighbour, so neither reads nor writes meet in a bank.
  __device__ __forceinline__ static unsigned place(unsigned w) {
    return w % words_per_pack * (words / words_per_pack + skew) + w / words_per_pack;
  }

  Pack<A, word> words_[words + skew];
};

/// Does all of a Project but its dots, for `count` elements from `start`.
template <class T, class H>
__device__ __forceinline__ void fill_tiles(OperandTile<H>* tiles, const Project& args, std::int64_t start,
                                           int count, Totals<Arithmetic<H>, projection::metrics>& metric) {
  constexpr int N = pack_size<T>;
  const auto fetch = [&](int at) { return PairPack<T>::fetch(args, start + at); };
  const auto finish = [&](int at, const PairPack<T>& pack) {
    const auto scaled = pack.template finish<H>(args, start + at, metric);
    tiles[projection::v].write(at, scaled.v);
    tiles[projection::y].write(at, scaled.y);
    tiles[projection::s].write(at, scaled.s);
  };
  for_each_fetched(thread_index() * N, count, thread_count() * N, fetch, finish);
}

/// Adds this thread's rows of `columns` columns, which begin at `first`, to its dots.
template <class H>
__device__ __forceinline__ void add_tile_dots(const OperandTile<H>* tiles, const ColumnGroups& shape,
                                              const H* first, std::int64_t stride, int columns, int count,
                                              Arithmetic<H>* dots) {
  constexpr int N = pack_size<H>;
  using Row = Batch<H, N, project_columns>;
  const auto fetch = [&](int at) { return Row::fetch(first + at, stride, columns); };
  const auto add = [&](int at, const Row& row) {
    Pack<Arithmetic<H>, N> operands[projection::operands];
    STEADYQN_UNROLL
    for (int o = 0; o < projection::operands; ++o) operands[o] = tiles[o].read(at);
    STEADYQN_UNROLL
    for (int j = 0; j < project_columns; ++j) {
      if (j >= columns) break;
      const auto values = row[j];
      STEADYQN_UNROLL
      for (int o = 0; o < projection::operands; ++o) {
        dots[j * projection::operands + o] =
            add_products(dots[j * projection::operands + o], values, operands[o]);
      }
    }
  };
  for_each_fetched(shape.row() * N, count, shape.rows * N, fetch, add);
}

template <class T, class H>
__global__ void __launch_bounds__(block_size, 2)
    project_kernel(const Project args, const GridScratch scratch) {
  using A = Arithmetic<H>;
  __shared__ OperandTile<H> tiles[projection::operands];
  const std::int64_t length = args.step.length;
  const int pairs = args.history.pairs;
  const ColumnGroups shape(thread_count(), pairs, project_columns);
  const int first = shape.first_column();
  int tile_length = OperandTile<H>::length;  // or less, if blocks would stay idle
  while (tile_length > padding_unit && std::int64_t{gridDim.x} * (tile_length / 2) >= length)
    tile_length /= 2;
  const std::int64_t stride = std::int64_t{gridDim.x} * tile_length;

  ColumnDots<A, project_columns, projection::operands> dots(shape);
  Totals<A, projection::metrics> metric;
  STEADYQN_NO_UNROLL
  for (std::int64_t start = std::int64_t{blockIdx.x} * tile_length; start < length; start += stride) {
    const auto count = static_cast<int>(smaller<std::int64_t>(length - start, tile_length));
    fill_tiles<T>(tiles, args, start, count, metric);
    __syncthreads();  // after it the block sees the new column too
    add_tile_dots(tiles, shape, args.history.s<H>(first) + start, 2 * args.history.stride,
                  smaller(shape.share, pairs - first), count, dots.run);
    dots.end_tile(OperandTile<H>::length / block_size * shape.groups, start + stride >= length);
    __syncthreads();
  }
  dots.publish_all(scratch, shape, pairs);
  reduce_block(metric.finish(), projection::metrics, [&](int field, double total) {
    publish(scratch, projection::operands * pairs + field, total);
  });
  reduce_grid(scratch, projection::count(pairs), projection::count(pairs), args.dots);
}

}  // namespace steadyqn::kernels
