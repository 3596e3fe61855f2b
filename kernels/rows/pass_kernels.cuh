// The kernels of the constraints, which both engines use. A step of a pass is one launch, and one more merges
// its sums.
#pragma once

#include "kernels/packs.cuh"
#include "kernels/reduce.cuh"
#include "kernels/rows/operations.hpp"

namespace steadyqn::kernels {

/// What the kernels take of a RowPass.
struct PassShape {
  std::int64_t size;
  const double* is_done;
  double* partials;  // a row for each result, with an entry for each block along x

  __device__ bool is_skipped() const { return is_done != nullptr && *is_done != 0; }
  __device__ void publish(int result, double value) const {
    partials[std::int64_t{result} * gridDim.x + blockIdx.x] = value;
  }
};

/// A thread takes this many vectors of a block at a time. The grid's second axis counts those groups.
constexpr int row_group = 4;

__device__ __forceinline__ double entry(const Block& block, int index, std::int64_t i) {
  return read_as<DeviceTypes, double>(block[index], i, block.precision);
}

__device__ __forceinline__ double entry(const float* vector, std::int64_t i) {
  return vector != nullptr ? vector[i] : 1;
}

__device__ __forceinline__ Box<double> box_at(const Bounds& bounds, std::int64_t i, Precision working) {
  const auto at = [&](const Field& field) {
    return field.data != nullptr ? read_as<DeviceTypes, double>(field.data, i, working) : field.value;
  };
  return {at(bounds.lower), at(bounds.upper), 0};
}

template <class Each>
__device__ __forceinline__ void for_each_entry(const PassShape& shape, Each each) {
  STEADYQN_NO_UNROLL
  for (auto i = first_element<1>(); i < shape.size; i += grid_stride<1>()) each(i);
}

__device__ __forceinline__ void run_step(const Hold& args, const PassShape& shape) {
  const bool holds = args.gradient.count > 0;
  for_each_entry(shape, [&](std::int64_t i) {
    args.metric[i] = static_cast<float>(
        metric_entry(box_at(args.bounds, i, args.x.precision), entry(args.x, 0, i),
                     holds ? entry(args.gradient, 0, i) : 0, entry(args.diagonal, i), holds));
  });
}

__device__ __forceinline__ void run_step(const Mix& args, const PassShape& shape) {
  const int first = static_cast<int>(blockIdx.y) * row_group;
  const int outputs = smaller(args.out.count - first, row_group);
  const double factor = args.factor != nullptr ? *args.factor : 1;
  for_each_entry(shape, [&](std::int64_t i) {
    double sums[row_group] = {};
    const bool counts = entry(args.mask, i) > 0;
    STEADYQN_UNROLL
    for (int k = 0; k < row_group; ++k) {
      if (k < outputs && counts) sums[k] = factor * entry(args.base, first + k, i);
    }
    for (int j = 0; j < args.columns.count; ++j) {
      const double value = entry(args.columns, j, i);
      STEADYQN_UNROLL
      for (int k = 0; k < row_group; ++k) {
        if (k < outputs) sums[k] += args.coefficients[(first + k) * args.columns.count + j] * value;
      }
    }
    const double diagonal = entry(args.diagonal, i);
    STEADYQN_UNROLL
    for (int k = 0; k < row_group; ++k) {
      if (k < outputs) write_any<DeviceTypes>(args.out[first + k], i, args.out.precision, diagonal * sums[k]);
    }
  });
}

__device__ __forceinline__ void run_step(const PlaceNearest& args, const PassShape& shape) {
  const double scale = *args.scale;
  for_each_entry(shape, [&](std::int64_t i) {
    double pull = 0;
    for (int k = 0; k < args.rows.count; ++k) pull += args.nu[k] * entry(args.rows, k, i);
    const double step = scale != 0 ? scale * entry(args.step, 0, i) : 0;
    const Placed<double> placed = place_nearest<double>(args, box_at(args.bounds, i, args.x.precision),
                                                        entry(args.x, 0, i), step, pull, args.metric[i]);
    write_any<DeviceTypes>(args.trial.data, i, args.trial.precision, placed.trial);
    args.inside[i] = static_cast<float>(placed.inside);
  });
}

__device__ __forceinline__ void run_step(const Dots& args, const PassShape& shape) {
  const int left_groups = (args.left.count + row_group - 1) / row_group;
  const int left = static_cast<int>(blockIdx.y) % left_groups * row_group;
  const int right = static_cast<int>(blockIdx.y) / left_groups * row_group;
  double totals[row_group * row_group] = {};
  for_each_entry(shape, [&](std::int64_t i) {
    const double given = entry(args.weights, i);
    const double weight = args.only_masks && given > 0 ? 1 : given;
    double a[row_group];
    double b[row_group];
    STEADYQN_UNROLL
    for (int k = 0; k < row_group; ++k) {
      a[k] = left + k < args.left.count ? entry(args.left, left + k, i) : 0;
      b[k] = right + k < args.right.count ? weight * entry(args.right, right + k, i) : 0;
    }
    STEADYQN_UNROLL
    for (int k = 0; k < row_group * row_group; ++k) totals[k] += a[k % row_group] * b[k / row_group];
  });
  reduce_block(totals, row_group * row_group, [&](int k, double total) {
    const int l = left + k % row_group;
    const int r = right + k / row_group;
    if (l < args.left.count && r < args.right.count) shape.publish(r * args.left.count + l, total);
  });
}

__device__ __forceinline__ void run_step(const RowSums& args, const PassShape& shape) {
  const auto row = static_cast<int>(blockIdx.y);
  double totals[row_sum::size] = {};
  for_each_entry(shape, [&](std::int64_t i) {
    add_row_sums(entry(args.rows, row, i), entry(args.x, 0, i), entry(args.trial, 0, i),
                 entry(args.weights, i), totals);
  });
  reduce_block(totals, row_sum::size,
               [&](int field, double total) { shape.publish(row * row_sum::size + field, total); });
}

__device__ __forceinline__ void run_step(const Largest& args, const PassShape& shape) {
  double totals[1] = {};
  for_each_entry(shape, [&](std::int64_t i) {
    if (entry(args.mask, i) > 0) totals[0] = larger_magnitude(entry(args.vector, 0, i), totals[0]);
  });
  reduce_block(totals, 0, [&](int, double total) { shape.publish(0, total); });
}

template <class Step>
__global__ void __launch_bounds__(block_size, 2) row_step_kernel(const Step args, const PassShape shape) {
  if (!shape.is_skipped()) run_step(args, shape);
}

/// A warp merges each result's partials, in the order of the blocks.
struct MergeParts {
  int parts;
  int sums;
  int count;
  double* results;
};

__device__ __forceinline__ void run_step(const MergeParts& args, const PassShape& shape) {
  const int result = static_cast<int>(blockIdx.x) * warp_count() + warp_index();
  if (result >= args.count) return;
  const std::int64_t first = std::int64_t{result} * args.parts;
  double total[] = {merge_entries(shape.partials, first + lane_index(), first + args.parts, warp_size,
                                  result >= args.sums)};
  reduce_lanes(total, result < args.sums ? 1 : 0);
  if (lane_index() == 0) args.results[result] = total[0];
}

template <class Operation>
__global__ void __launch_bounds__(block_size, 1)
    row_operation_kernel(const Operation args, const GridScratch scratch) {
  double totals[assessment::size] = {};
  STEADYQN_NO_UNROLL
  for (auto i = first_element<1>(); i < args.elements; i += grid_stride<1>())
    run_row<DeviceTypes>(args, i, totals);
  if constexpr (std::is_same_v<Operation, Assess>)
    reduce_grid(scratch, totals, assessment::sums, args.results);
}

}  // namespace steadyqn::kernels
