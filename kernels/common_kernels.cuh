// The kernels that both engines use. T is the working type.
#pragma once

#include "kernels/pack_operations.cuh"
#include "kernels/recursion.hpp"

namespace steadyqn::kernels {

template <class T>
__global__ void __launch_bounds__(block_size, 2)
    inspect_kernel(const Inspect args, const GridScratch scratch) {
  const auto find = [&](const Box<T>& box, T diagonal) {
    return find_flaw(box, diagonal, format_of(args.evaluation), RoundTo{args.evaluation});
  };
  double totals[inspection::size] = {};
  for (auto i = first_element<1>(); i < args.bounds.size; i += grid_stride<1>()) {
    inspect_element<T>(args, i, find, totals);
  }
  reduce_grid(scratch, totals, 0, args.findings);
}

template <class T>
__global__ void __launch_bounds__(block_size) reset_diagonal_kernel(const ResetDiagonal args) {
  for (auto i = first_element<1>(); i < args.length; i += grid_stride<1>()) reset_diagonal<T>(args, i);
}

template <class T>
__global__ void __launch_bounds__(block_size, 2) probe_kernel(const Probe args, const GridScratch scratch) {
  constexpr int N = pack_size<T>;
  struct Fetched {
    StepPack<T> step;
    BoxPack<T> box;
  };
  const auto step_scale = static_cast<T>(args.step_scale);
  const auto gradient_scale = static_cast<T>(args.gradient_scale);
  Totals<T, record::reduced, record::sums> totals;
  const auto fetch = [&](std::int64_t i) {
    Fetched pack;
    pack.step.fetch(args.step, i);
    pack.box = {args.step.bounds, i};
    return pack;
  };
  const auto add = [&](std::int64_t, const Fetched& pack) {
    pack.step.for_each(args.step, pack.box, [&](int, const StepElement<T>& element, bool is_general) {
      probe_element(element, step_scale, gradient_scale, is_general, totals.run);
    });
    totals.end_pack();
  };
  for_each_fetched(first_element<N>(), args.step.length, grid_stride<N>(), fetch, add);
  if (reduce_grid(scratch, totals.finish(), record::sums, args.record) && threadIdx.x == 0) {
    complete_record(args, args.step.evaluation != precision_of<T>);
  }
}

struct BlockTeam {
  __device__ static int rank() { return thread_index(); }
  __device__ static int size() { return thread_count(); }
  __device__ static void sync() { __syncthreads(); }
};

/// One block, for a FirstLoop or a SecondLoop.
template <class Loop>
__global__ void __launch_bounds__(max_memory) loop_kernel(const Loop args) {
  __shared__ Triangle triangle;
  run_loop(args, triangle, BlockTeam{});
}

}  // namespace steadyqn::kernels
