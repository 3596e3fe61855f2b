// The kernels of the levels. A warp takes a tile at a time, with a buffer of its own in shared memory.
#pragma once

#include "kernels/level_elements.hpp"
#include "kernels/level_tiles.hpp"
#include "kernels/packs.cuh"
#include "kernels/reduce.cuh"

namespace steadyqn::kernels {

/// A Team of level_tiles.hpp.
struct Warp {
  using Value = float;
  static constexpr int depth = 4;  // the entries that a lane requests before it uses one
  static constexpr int capacity = depth * warp_size;
  static constexpr int slack = 4 * Level::max_inner;

  struct At {
    int place;

    template <class S>
    __device__ __forceinline__ float load(const S* from) const {
      if constexpr (sizeof(S) == 2) {
        return static_cast<float>(
            S(__half_raw{__ldca(reinterpret_cast<const unsigned short*>(from) + place)}));
      } else {
        return static_cast<float>(__ldca(from + place));
      }
    }
    template <class S>
    __device__ __forceinline__ void store(S* to, float value) const {
      __stwb(to + place, static_cast<S>(value));
    }
    __device__ __forceinline__ float read(const float* buffer) const { return buffer[place]; }
    __device__ __forceinline__ void add(float* buffer, float value) const { buffer[place] += value; }
    __device__ __forceinline__ void clear(float* buffer) const { buffer[place] = 0; }
    __device__ __forceinline__ float within(int begin, int end, float value) const {
      return begin <= place && place < end ? value : 0;
    }
  };

  __device__ __forceinline__ static float root(float value) { return sqrtf(value); }
  __device__ __forceinline__ static bool leads() { return lane_index() == 0; }
  __device__ __forceinline__ static void sync() { __syncwarp(); }

  // A lane past the end fetches the last entry again, so no branch stands between the loads.
  template <class Fetch, class Use>
  __device__ __forceinline__ static void stream(int count, Fetch fetch, Use use) {
    STEADYQN_NO_UNROLL
    for (int first = lane_index(); first < count; first += capacity) {
      decltype(fetch(At{})) fetched[depth];
      STEADYQN_UNROLL
      for (int k = 0; k < depth; ++k) fetched[k] = fetch(At{smaller(first + k * warp_size, count - 1)});
      STEADYQN_UNROLL
      for (int k = 0; k < depth; ++k) {
        if (first + k * warp_size < count) use(At{first + k * warp_size}, fetched[k]);
      }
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
  __device__ __forceinline__ static int node_start(int k, int inner) {
    return inner == 1 ? k : k - k % inner;
  }
};

constexpr int level_warps = 4;
constexpr int small_level_warps = 8;

/// The whole grid calls this. Kernels of one stream run in order, so the sums need no atomics.
__device__ __forceinline__ void add_sums(const GridScratch& scratch, const double (&totals)[level_sums],
                                         double* sums) {
  __shared__ double merged[level_sums];
  if (reduce_grid(scratch, totals, level_sums, merged) && thread_index() < level_sums) {
    sums[thread_index()] += merged[thread_index()];
  }
}

template <Stage Which, class On>
__device__ __forceinline__ void share_tiles(const Sweep& sweep, const Level& level, TileBuffer<Warp>* buffers,
                                            double* totals) {
  run_tiles<Which, Warp, On>(sweep, level, std::int64_t{blockIdx.x} * warp_count() + warp_index(), INT64_MAX,
                             std::int64_t{gridDim.x} * warp_count(), buffers[warp_index()],
                             [&](int field, float total) { totals[field] += total; });
}

template <Stage Which, class T, class H, bool Finest>
__global__ void __launch_bounds__(level_warps* warp_size, 3)
    level_kernel(const Sweep sweep, const Level* level, const GridScratch scratch) {
  __shared__ TileBuffer<Warp> buffers[level_warps];
  double totals[level_sums] = {};
  share_tiles<Which, Arrays<T, H, Finest>>(sweep, *level, buffers, totals);
  if (Which != Stage::descend) add_sums(scratch, totals, sweep.sums);
}

/// One block.
template <int Warps>
__global__ void __launch_bounds__(Warps* warp_size, 1)
    small_levels_kernel(const SmallLevels args, const GridScratch scratch) {
  __shared__ TileBuffer<Warp> buffers[Warps];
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

struct DeviceTypes {
  using Half = __half;
  using Brain = __nv_bfloat16;
};

template <class Operation>
__global__ void __launch_bounds__(block_size, 2)
    element_kernel(const Operation args, const GridScratch scratch) {
  double totals[level_sums] = {};
  for (auto i = first_element<1>(); i < args.elements; i += grid_stride<1>()) {
    run_element<DeviceTypes>(args, i, totals);
  }
  if (double* sums = sums_of(args)) add_sums(scratch, totals, sums);
}

}  // namespace steadyqn::kernels
