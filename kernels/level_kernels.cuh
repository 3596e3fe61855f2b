// The kernels of the levels. A warp takes a tile at a time, with a buffer of its own in shared memory.
#pragma once

#include "kernels/level_elements.hpp"
#include "kernels/level_tiles.hpp"
#include "kernels/packs.cuh"
#include "kernels/reduce.cuh"

namespace steadyqn::kernels {

constexpr int warp_tile = 8 * warp_size;
static_assert(warp_tile <= Level::overread);

/// A Team of level_tiles.hpp. A lane requests `Depth` nodes before it uses one.
template <int Depth>
struct Warp : ScalarMath {
  using Value = float;
  static constexpr int capacity = warp_tile;
  static constexpr int slack = 4 * Level::max_inner;

  /// Only stores ask whether the place is inside, so no branch stands between the loads.
  struct At {
    int place;
    int count;

    template <class S>
    __device__ __forceinline__ S load(const S* from) const {
      if constexpr (sizeof(S) == 2) {
        return S(__half_raw{__ldca(reinterpret_cast<const unsigned short*>(from) + place)});
      } else {
        return __ldca(from + place);
      }
    }
    template <class S>
    __device__ __forceinline__ void store(S* to, float value) const {
      const auto stored = static_cast<S>(value);
      if (place < count) __stwb(to + place, stored);
    }
    __device__ __forceinline__ float read(const float* buffer) const { return buffer[place]; }
    __device__ __forceinline__ void add(float* buffer, float value) const {
      if (place < count) buffer[place] += value;
    }
    __device__ __forceinline__ float within(int begin, int end, float value) const {
      return begin <= place && place < end ? value : 0;
    }
  };

  __device__ __forceinline__ static bool leads() { return lane_index() == 0; }
  __device__ __forceinline__ static void sync() { __syncwarp(); }

  template <class Use>
  __device__ __forceinline__ static void each(int count, Use use) {
    STEADYQN_NO_UNROLL
    for (int k = lane_index(); k < count; k += warp_size) use(k);
  }

  __device__ __forceinline__ static void clear(float (*rows)[capacity + slack], int count, int entries) {
    STEADYQN_NO_UNROLL
    for (int place = 4 * lane_index(); place < entries; place += 4 * warp_size) {
      STEADYQN_UNROLL
      for (int row = 0; row < count; ++row) *reinterpret_cast<Pack<float, 4>*>(rows[row] + place) = {};
    }
  }

  /// What a lane fetches at once.
  template <class Fetched>
  struct Batch {
    // A float is of a halved tile, and what comes from above covers a node more.
    static constexpr int depth = std::is_same_v<Fetched, float>              ? 4
                                 : std::is_same_v<Fetched, FromAbove<float>> ? 5
                                                                             : Depth;
    static constexpr int entries = depth * warp_size;
    Fetched values[depth];

    template <class Fetch>
    __device__ __forceinline__ void fill(int first, int count, Fetch fetch) {
      STEADYQN_UNROLL
      for (int k = 0; k < depth; ++k) values[k] = fetch(at(first, k, count));
      sync();  // the compiler moves no load past it
    }
  };

  template <class Fetch, class Use>
  __device__ __forceinline__ static void stream(int count, Fetch fetch, Use use) {
    using Row = Batch<decltype(fetch(At{}))>;
    STEADYQN_NO_UNROLL
    for (int first = 0; first < count; first += Row::entries) {
      Row row;
      row.fill(first, count, fetch);
      STEADYQN_UNROLL
      for (int k = 0; k < Row::depth; ++k) use(at(first, k, count), row.values[k]);
    }
  }

  // The sums stay in registers until the last row.
  template <int Fields, class Fetch, class Weigh, class Use>
  __device__ __forceinline__ static void gather(const RowTaps& taps, std::int64_t from, int count,
                                                Fetch fetch, Weigh weigh, Use use) {
    using Row = Batch<decltype(fetch(At{}, from))>;
    STEADYQN_NO_UNROLL
    for (int first = 0; first < count; first += Row::entries) {
      float sums[Row::depth][Fields] = {};
      STEADYQN_NO_UNROLL
      for (int tap = 0; tap < taps.count; ++tap) {
        const std::int64_t entry = taps.offsets[tap] + from;
        const float weight = taps.weights[tap];
        Row row;
        row.fill(first, count, [&](At place) { return fetch(place, entry); });
        STEADYQN_UNROLL
        for (int k = 0; k < Row::depth; ++k) weigh(row.values[k], weight, sums[k]);
      }
      STEADYQN_UNROLL
      for (int k = 0; k < Row::depth; ++k) use(at(first, k, count), sums[k]);
    }
  }

  __device__ __forceinline__ static void halve(const float* from, float* to, int nodes, int inner) {
    STEADYQN_NO_UNROLL
    for (int k = lane_index(); k < nodes * inner; k += warp_size) {
      const float* left = from + k + node_start(k, inner);
      to[k] = left[inner] + 0.5F * (left[0] + left[inner + inner]);
    }
  }

  __device__ __forceinline__ static void expand(const float* from, float* to, int nodes, int inner) {
    STEADYQN_NO_UNROLL
    for (int k = lane_index(); k < nodes * inner; k += warp_size) {
      float* even = to + k + node_start(k, inner);
      even[0] = from[k];
      even[inner] = 0.5F * (from[k] + from[k + inner]);
    }
  }

 private:
  __device__ __forceinline__ static At at(int first, int k, int count) {
    return {first + k * warp_size + lane_index(), count};
  }
  __device__ __forceinline__ static int node_start(int k, int inner) {
    return inner == 1 ? k : k - k % inner;
  }
};

/// An ascent has the most bytes and the most code for each entry.
template <Stage Which>
using WarpFor = Warp<Which == Stage::ascend ? 4 : 8>;

constexpr int level_warps = 4;
constexpr int small_level_warps = 6;  // as many as 48 KB of shared memory allow

/// The whole grid calls this. Kernels of one stream run in order, so the sums need no atomics.
__device__ __forceinline__ void add_sums(const GridScratch& scratch, const double (&totals)[level_sums],
                                         double* sums) {
  __shared__ double merged[level_sums];
  if (reduce_grid(scratch, totals, level_sums, merged) && thread_index() < level_sums) {
    sums[thread_index()] += merged[thread_index()];
  }
}

template <Stage Which, class On, class Team>
__device__ __forceinline__ void share_tiles(const Sweep& sweep, const Level& level, TileBuffer<Team>* buffers,
                                            double* totals) {
  run_tiles<Which, Team, On>(sweep, level, std::int64_t{blockIdx.x} * warp_count() + warp_index(), INT64_MAX,
                             std::int64_t{gridDim.x} * warp_count(), buffers[warp_index()],
                             [&](int field, float total) { totals[field] += total; });
}

/// As many as the registers allow without a spill. Only on sm_100 do those of a narrow descent suit four.
constexpr int resident_level_blocks(Stage stage, [[maybe_unused]] bool is_narrow) {
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ == 1000
  if (stage == Stage::descend && is_narrow) return 4;
#endif
  return stage == Stage::descend ? 3 : stage == Stage::measure ? 5 : 4;
}

template <Stage Which, class T, class H, bool Finest>
__global__ void __launch_bounds__(level_warps* warp_size, resident_level_blocks(Which, sizeof(H) < 8))
    level_kernel(const Sweep sweep, const __grid_constant__ Level level, const GridScratch scratch) {
  __shared__ TileBuffer<WarpFor<Which>> buffers[level_warps];
  double totals[level_sums] = {};
  share_tiles<Which, Arrays<T, H, Finest>>(sweep, level, buffers, totals);
  if (Which != Stage::descend) add_sums(scratch, totals, sweep.sums);
}

/// One block.
template <int Warps>
__global__ void __launch_bounds__(Warps* warp_size, 1)
    small_levels_kernel(const SmallLevels args, const GridScratch scratch) {
  __shared__ TileBuffer<Warp<2>> buffers[Warps];
  double totals[level_sums] = {};
  STEADYQN_NO_UNROLL
  for (int l = 0; l < args.count - 1; ++l) {
    share_tiles<Stage::descend, CoarseLevels>(args.sweep, args.levels[l], buffers, totals);
    __syncthreads();
  }
  STEADYQN_NO_UNROLL
  for (int l = args.count - 1; l >= 0; --l) {
    share_tiles<Stage::ascend, CoarseLevels>(args.sweep, args.levels[l], buffers, totals);
    __syncthreads();
  }
  add_sums(scratch, totals, args.sweep.sums);
}

template <class Operation>
__global__ void __launch_bounds__(block_size, 2)
    element_kernel(const Operation args, const GridScratch scratch) {
  double totals[level_sums] = {};
  STEADYQN_NO_UNROLL
  for (auto i = first_element<1>(); i < args.elements; i += grid_stride<1>()) {
    run_element<DeviceTypes>(args, i, totals);
  }
  if (double* sums = sums_of(args)) add_sums(scratch, totals, sums);
}

}  // namespace steadyqn::kernels
