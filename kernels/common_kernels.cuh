// The kernels that both engines use. T is the working type.
#pragma once

#include "kernels/packs.cuh"
#include "kernels/recurse.hpp"
#include "kernels/reduce.cuh"

namespace steadyqn::kernels {

template <class T>
__global__ void __launch_bounds__(block_size) round_kernel(const Round args) {
  constexpr int N = pack_size<T>;
  with_evaluation_type<T>(args.evaluation, [&](auto e) {
    for (auto i = first_element<N>(); i < args.length; i += grid_stride<N>()) {
      store(static_cast<decltype(e)*>(args.rounded) + i, load<T, N>(static_cast<const T*>(args.x) + i));
    }
  });
}

/// trial = x + α·length·(combination + c·g̃), where combination = Σ cⱼ·Wⱼ.
template <class T, class A, int N>
__device__ __forceinline__ void finish_trial(const Combine& args, std::int64_t i,
                                             const Pack<A, N>& combination, T gradient_weight, T length) {
  const auto gradient_scale = static_cast<T>(args.gradient_scale);
  auto trial = load<T, N>(static_cast<const T*>(args.x) + i);
  with_evaluation_type<T>(args.evaluation, [&](auto e) {
    using E = decltype(e);
    const auto g = load<T, N>(static_cast<const E*>(args.gradient) + i);
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) {
      trial[k] += length * (static_cast<T>(combination[k]) + gradient_weight * (gradient_scale * g[k]));
    }
    if constexpr (!std::is_same_v<E, T>) store(static_cast<E*>(args.rounded) + i, trial);
  });
  store(static_cast<T*>(args.trial) + i, trial);
}

/// Sets each pack of the trial from combination(i).
template <class T, int N, class Combination>
__device__ __forceinline__ void place_trial(const Combine& args, Combination combination) {
  const auto gradient_weight = static_cast<T>(args.direction.fp64[Direction::gradient]);
  const auto length = static_cast<T>(args.alpha * args.direction.fp64[Direction::length]);
  for (auto i = first_element<N>(); i < args.length; i += grid_stride<N>()) {
    finish_trial(args, i, combination(i), gradient_weight, length);
  }
}

struct MergeField {
  int field;
  __device__ __forceinline__ double operator()(double a, double b) const { return merge_field(field, a, b); }
};

template <class T, class E>
__device__ __forceinline__ void probe_thread(const Probe& args, double* totals) {
  constexpr int N = pack_size<T>;
  const auto step_scale = static_cast<T>(args.step_scale);
  const auto gradient_scale = static_cast<T>(args.gradient_scale);
  auto i = first_element<N>();
  const auto add_pack = [&](T* sums) {
    const auto step = load_step<T, E, N>(args.step, i);
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) {
      probe_element<!std::is_same_v<E, T>>(step.s[k], step.r[k], step.g[k], step.h[k], step_scale,
                                           gradient_scale, sums);
    }
    i += grid_stride<N>();
  };
  while (i < args.step.length) {
    if constexpr (std::is_same_v<T, double>) {
      add_pack(totals);
    } else {
      // Runs of 64 elements in FP32 keep FP64 work rare.
      T run[record::reduced] = {};
      for (int packs = 0; packs < 16 && i < args.step.length; ++packs) add_pack(run);
      STEADYQN_UNROLL
      for (int field = 0; field < record::reduced; ++field)
        totals[field] = merge_field(field, totals[field], run[field]);
    }
  }
}

template <class T>
__global__ void __launch_bounds__(block_size) probe_kernel(const Probe args, const GridScratch scratch) {
  constexpr int warps = block_size / warp_size;
  __shared__ double by_warp[record::reduced][warps];
  double totals[record::reduced] = {};
  with_evaluation_type<T>(args.step.evaluation, [&](auto e) { probe_thread<T, decltype(e)>(args, totals); });
  STEADYQN_UNROLL
  for (int field = 0; field < record::reduced; ++field) {
    const double total = reduce_warp(totals[field], MergeField{field});
    if (lane_index() == 0) by_warp[field][warp_index()] = total;
  }
  __syncthreads();
  const std::int64_t blocks = gridDim.x;
  if (const int field = static_cast<int>(threadIdx.x); field < record::reduced) {
    double total = 0;
    for (const double part : by_warp[field]) total = merge_field(field, total, part);
    scratch.partials[field * blocks + blockIdx.x] = total;
  }

  if (!is_last_block(scratch.ticket)) return;
  for (int field = warp_index(); field < record::reduced; field += warps) {
    const double total = reduce_row(scratch.partials + field * blocks, blocks, 1, MergeField{field});
    if (lane_index() == 0) args.record[field] = total;
  }
  __syncthreads();
  if (threadIdx.x == 0) complete_record(args, args.step.evaluation != precision_of<T>);
}

struct BlockTeam {
  __device__ static int rank() { return static_cast<int>(threadIdx.x); }
  __device__ static int size() { return static_cast<int>(blockDim.x); }
  __device__ static void sync() { __syncthreads(); }
};

/// One block. The projections are read and written at every step, so they live in shared memory.
template <class Team>
__global__ void __launch_bounds__(2 * max_memory) recurse_kernel(Recurse args) {
  __shared__ double scratch[3 * max_memory];
  recurse(args, scratch, Team{});
}

}  // namespace steadyqn::kernels
