// The kernels of the levels whose P is sparse. A thread takes whole entries, several at a time.
#pragma once

#include "kernels/level_kernels.cuh"
#include "kernels/level_sparse.hpp"

namespace steadyqn::kernels {

__device__ __forceinline__ SparseEntry<int> sparse_entry(std::int64_t i, int components) {
  const std::int64_t component = components == 1 ? 0 : take_digit(i, components);
  return {static_cast<std::int32_t>(i), static_cast<std::int32_t>(component), components};
}

/// A thread's `Depth` entries of a pass, a block apart. Past the end they repeat the last one, so that no
/// branch stands between the loads.
template <int Depth>
struct EntryBatch {
  SparseEntry<int> entries[Depth];
  int count;

  /// The whole grid calls this. It calls use(batch) until it has covered so many nodes.
  template <class Use>
  __device__ __forceinline__ static void for_each(std::int32_t nodes, int components, Use use) {
    const std::int64_t end = std::int64_t{nodes} * components;
    STEADYQN_NO_UNROLL
    for (std::int64_t first = std::int64_t{blockIdx.x} * Depth * block_size + thread_index(); first < end;
         first += std::int64_t{gridDim.x} * Depth * block_size) {
      const auto left = static_cast<int>(smaller<std::int64_t>(end - first - 1, Depth * block_size - 1));
      EntryBatch batch;
      batch.count = left / block_size + 1;
      STEADYQN_UNROLL
      for (int k = 0; k < Depth; ++k)
        batch.entries[k] = sparse_entry(first + smaller(k * block_size, left), components);
      use(batch);
    }
  }
};

/// A thread sums a row of Pᵀ. It asks for the next packs together with these ones' nodes.
template <bool Finest>
__device__ __forceinline__ void descend_sparse(const Sweep& sweep, const SparseLevel& level) {
  constexpr int depth = Finest ? 3 : 2;
  EntryBatch<1>::for_each(level.coarse_nodes, level.components, [&](const EntryBatch<1>& batch) {
    const SparseEntry<int> entry = batch.entries[0];
    const std::int64_t i = level.coarse_offset + entry.place();
    const std::int64_t first = level.starts[entry.node];
    const auto count = static_cast<int>(level.starts[entry.node + 1] - first);
    const float reach = sweep.coarse.reach[i];
    float sums[restricted::size] = {};
    RowPack next[depth];
    const auto fetch = [&](int from) {
      STEADYQN_UNROLL
      for (int k = 0; k < depth; ++k)
        next[k] = load_pack(level.children, first + smaller(from + k, count - 1));
    };
    if (count > 0) fetch(0);
    STEADYQN_NO_UNROLL
    for (int done = 0; done < count; done += depth) {
      RowPack now[depth];
      STEADYQN_UNROLL
      for (int k = 0; k < depth; ++k)
        now[k] = {next[k].nodes, done + k < count ? next[k].weights : PackedWeights{}};
      fetch(done + depth);
      STEADYQN_UNROLL
      for (const RowPack& pack : now) restrict_pack<Finest>(sweep, level, entry, pack, sums);
    }
    store_restricted(sweep.coarse, i, sums, reach);
  });
}

/// As many entries as the registers hold, with all their loads in flight.
constexpr int ascent_depth(Stage stage, bool is_finest) {
  return stage == Stage::measure ? 4 : is_finest ? 6 : 2;
}

template <Stage Which, bool Finest>
__device__ __forceinline__ void ascend_sparse(const Sweep& sweep, const SparseLevel& level, double* totals) {
  constexpr int depth = ascent_depth(Which, Finest);
  const LearningWeights learning = Finest ? LearningWeights() : LearningWeights(sweep);
  EntryBatch<depth>::for_each(level.nodes, level.components, [&](const EntryBatch<depth>& batch) {
    SparseAscent<Which, Finest> ascents[depth];
    STEADYQN_UNROLL
    for (int k = 0; k < depth; ++k) ascents[k].load(sweep, level, batch.entries[k]);
    STEADYQN_NO_UNROLL
    for (int pack = 0; pack < level.packs; ++pack) {
      RowPack packs[depth];
      STEADYQN_UNROLL
      for (int k = 0; k < depth; ++k)
        packs[k] = load_pack(level.parents, std::int64_t{batch.entries[k].node} * level.packs + pack);
      STEADYQN_UNROLL
      for (int k = 0; k < depth; ++k) ascents[k].interpolate(sweep, level, batch.entries[k], packs[k]);
    }
    float sums[level_sums] = {};
    STEADYQN_UNROLL
    for (int k = 0; k < depth; ++k) {
      if (k >= batch.count) break;
      ascents[k].finish(sweep, level, learning, batch.entries[k],
                        [&](int field, float value) { sums[field] += value; });
    }
    STEADYQN_UNROLL
    for (int field = 0; field < level_sums; ++field) totals[field] += sums[field];
  });
}

template <Stage Which, bool Finest>
__global__ void __launch_bounds__(block_size, Which == Stage::ascend && !Finest ? 3 : 2)
    sparse_level_kernel(const SparsePass args, const GridScratch scratch) {
  if constexpr (Which == Stage::descend) {
    descend_sparse<Finest>(args.sweep, args.level);
  } else {
    double totals[level_sums] = {};
    ascend_sparse<Which, Finest>(args.sweep, args.level, totals);
    if (Which == Stage::measure || !Finest) add_sums(scratch, totals, args.sweep.sums);
  }
}

/// One block.
template <int Threads>
__global__ void __launch_bounds__(Threads, 1)
    small_sparse_levels_kernel(const SmallSparseLevels args, const GridScratch scratch) {
  double totals[level_sums] = {};
  STEADYQN_NO_UNROLL
  for (int l = 0; l < args.count - 1; ++l) {
    descend_sparse<false>(args.sweep, SparseLevel(args.levels[l]));
    __syncthreads();
  }
  STEADYQN_NO_UNROLL
  for (int l = args.count - 1; l >= 0; --l) {
    ascend_sparse<Stage::ascend, false>(args.sweep, SparseLevel(args.levels[l]), totals);
    __syncthreads();
  }
  add_sums(scratch, totals, args.sweep.sums);
}

constexpr int record_depth = 4;

template <Stage Which, class T, class H>
__global__ void __launch_bounds__(block_size, 2)
    record_kernel(const RecordPass args, const GridScratch scratch) {
  using At = Warp<record_depth>::At;
  const Arrays<T, H, true> arrays(args.sweep);
  const SparseLevel& level = args.level;
  const LearningWeights learning = Which == Stage::ascend ? LearningWeights(args.sweep) : LearningWeights();
  double totals[level_sums] = {};
  EntryBatch<record_depth>::for_each(
      level.nodes, level.components, [&](const EntryBatch<record_depth>& batch) {
        constexpr At here{0, 1};
        decltype(arrays.template fetch<Which>(here, 0)) stored[record_depth];
        std::int32_t places[record_depth];
        Interpolated above[record_depth] = {};
        STEADYQN_UNROLL
        for (int k = 0; k < record_depth; ++k) {
          const SparseEntry<int>& entry = batch.entries[k];
          places[k] = args.places != nullptr ? args.places[entry.node] : entry.node;
          stored[k] = arrays.template fetch<Which>(here, level.offset + entry.place());
        }
        STEADYQN_UNROLL
        for (int k = 0; Which == Stage::ascend && k < record_depth; ++k)
          above[k] = level.interpolated()[batch.entries[k].of(places[k])];
        float sums[level_sums] = {};
        STEADYQN_UNROLL
        for (int k = 0; k < record_depth; ++k) {
          const bool is_inside = k < batch.count;
          Node<float> node = stored[k].convert();
          if constexpr (Which == Stage::descend) {
            float fields[4];
            make_record<ScalarMath>(node, fields);
            level.records[batch.entries[k].of(places[k])] = {fields[0], fields[1], fields[2], fields[3]};
          } else {
            ascend_node<ScalarMath, true>(
                learning, {above[k].product, above[k].c, 0}, node,
                [&](int field, float value) { sums[field] += is_inside ? value : 0; });
            store_node(arrays, At{0, is_inside ? 1 : 0}, level.offset + batch.entries[k].place(), learning,
                       node);
          }
        }
        STEADYQN_UNROLL
        for (int field = 0; field < level_sums; ++field) totals[field] += sums[field];
      });
  if (Which == Stage::ascend) add_sums(scratch, totals, args.sweep.sums);
}

}  // namespace steadyqn::kernels
