// How the fused engine's threads fetch the history's columns, share them out and add up their dots.
// H is the history's type, and A its arithmetic.
#pragma once

#include "kernels/packs.cuh"
#include "kernels/reduce.cuh"

namespace steadyqn::kernels {

constexpr int max_batch = 10;

/// A pack of N from each of up to `Size` columns, and zeros for the rest.
template <class H, int N, int Size>
class Batch {
  static_assert(Size <= max_batch);
  using A = Arithmetic<H>;

 public:
  /// The columns lie `stride` elements apart.
  __device__ __forceinline__ static Batch fetch(const H* first, std::int64_t stride, int count) {
    Batch batch;
    STEADYQN_UNROLL
    for (int j = 0; j < Size; ++j, first += stride) {
      hide(first);  // one addition for each address, not a product
      if (j < count) batch.packs_[j].fetch(first);
    }
    return batch;
  }

  __device__ __forceinline__ Pack<A, N> operator[](int j) const { return packs_[j].template as<A>(); }

  /// sum += weight·pack j
  __device__ __forceinline__ void add_to(Pack<A, N>& sum, int j, A weight) const {
    const auto values = (*this)[j];
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) sum[k] += weight * values[k];
  }

 private:
  Stored<H, N> packs_[Size] = {};
};

/// The whole block calls this. It copies the columns' weights to shared memory, where they cost no register
/// and no trip to memory. Zeros follow them, to the end of any batch.
template <class A>
__device__ __forceinline__ const A* stage_weights(const Coefficients& coefficients, int first, int count) {
  __shared__ A weights[2 * max_memory + max_batch];
  STEADYQN_NO_UNROLL
  for (int j = thread_index(); j < count + max_batch; j += thread_count())
    weights[j] = j < count ? coefficients.in<A>()[first + j] : 0;
  __syncthreads();
  return weights;
}

/// A block's threads, a power of two, as `groups` groups of `rows`. A group takes `share` columns, and each
/// of its rows other packs of them.
struct ColumnGroups {
  static constexpr int most = 32;
  int groups = 1;
  int rows;
  int share;

  STEADYQN_INLINE ColumnGroups(int threads, int columns, int most_each) : rows(threads), share(columns) {
    for (; share > most_each; groups *= 2, rows /= 2) share = (share + 1) / 2;
  }

  __device__ __forceinline__ int row() const { return thread_index() & (rows - 1); }
  __device__ __forceinline__ int first_column() const { return thread_index() / rows * share; }
};

/// `Each` dots for each of a thread's `Columns` columns. It adds to `run`, in registers. At the end of a run
/// the lanes of a warp that share the columns add theirs in a tree, and keep the sum in FP64.
template <class A, int Columns, int Each>
class ColumnDots {
 public:
  A run[Columns * Each] = {};

  __device__ __forceinline__ explicit ColumnDots(const ColumnGroups& shape)
      : width_(smaller(shape.rows, warp_size)),
        mine_(sums() + std::ptrdiff_t{thread_index() / width_} * count) {
    STEADYQN_NO_UNROLL
    for (int dot = 0; dot < count && leads(); ++dot) mine_[dot] = 0;
  }

  /// The whole block calls this after adding `terms` products to each dot. Only FP32 has several runs.
  __device__ __forceinline__ void end_tile(int terms, bool is_last) {
    terms_ += terms;
    if (!is_last && (std::is_same_v<A, double> || terms_ < 128)) return;
    terms_ = 0;
    reduce_lanes(run, count, width_);
    STEADYQN_UNROLL
    for (int dot = 0; dot < count; ++dot) {
      if (leads()) mine_[dot] += static_cast<double>(run[dot]);
      run[dot] = 0;
    }
  }

  /// The whole block calls this. Dot `which` of a column becomes result which·columns + column.
  __device__ __forceinline__ void publish_all(const GridScratch& scratch, const ColumnGroups& shape,
                                              int columns) const {
    __syncthreads();
    const int trees = larger(shape.rows / warp_size, 1);  // in a group
    STEADYQN_NO_UNROLL
    for (int at = thread_index(); at < shape.groups * count; at += thread_count()) {
      const int group = at / count;
      const int dot = at % count;
      const int column = group * shape.share + dot / Each;
      if (dot / Each >= shape.share || column >= columns) continue;
      double total = 0;
      STEADYQN_NO_UNROLL
      for (int tree = group * trees; tree < (group + 1) * trees; ++tree) total += sums()[tree * count + dot];
      publish(scratch, dot % Each * columns + column, total);
    }
  }

 private:
  static constexpr int count = Columns * Each;

  __device__ __forceinline__ static double* sums() {
    __shared__ double by_tree[ColumnGroups::most * count];
    return by_tree;
  }
  __device__ __forceinline__ bool leads() const { return (thread_index() & (width_ - 1)) == 0; }

  int width_;
  double* mine_;
  unsigned terms_ = 0;
};

}  // namespace steadyqn::kernels
