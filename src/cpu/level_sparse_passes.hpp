// The stages of a sweep on a CPU thread, for levels whose P is sparse.
#pragma once

#include "kernels/level_sparse.hpp"
#include "src/cpu/level_passes.hpp"

namespace steadyqn::cpu {
namespace {

using kernels::Stage;

/// Calls use(entry) for each component of the nodes.
template <class Use>
STEADYQN_INLINE void for_each_entry(Segment nodes, int components, Use use) {
  const auto end = static_cast<std::int32_t>(nodes.end);
  auto node = static_cast<std::int32_t>(nodes.begin);
  if (components == 1) {
    for (; node < end; ++node) use(kernels::SparseEntry<std::integral_constant<int, 1>>{node, 0, {}});
  }
  for (; node < end; ++node) {
    for (int component = 0; component < components; ++component)
      use(kernels::SparseEntry<int>{node, component, components});
  }
}

using Four = Simd<float, 4>;

struct FourMath {
  STEADYQN_INLINE static Four quotient(Four a, Four b) { return a / b; }
};

/// Times unit_weight. It asks ahead for the packs that follow.
STEADYQN_INLINE Four weights_of(const kernels::PackedRows& rows, std::int64_t pack) {
  prefetch_after(rows.nodes + pack, 2048);
  prefetch_after(rows.weights + pack, 1024);
#ifdef __AVX2__
  return _mm_cvtepi32_ps(
      _mm_cvtepu16_epi32(_mm_cvtsi64_si128(load_unconverted<std::int64_t>(rows.weights + pack))));
#else
  const auto stored = load_unconverted<Simd<std::uint16_t, 4>>(rows.weights + pack);
  return __builtin_convertvector(__builtin_convertvector(stored, Simd<std::int32_t, 4>), Four);
#endif
}

template <class Entry>
STEADYQN_INLINE Four values_of(const float* array, const Entry& entry, const kernels::PackedNodes& nodes) {
  return Four{array[entry.of(nodes.of[0])], array[entry.of(nodes.of[1])], array[entry.of(nodes.of[2])],
              array[entry.of(nodes.of[3])]};
}

STEADYQN_INLINE float total_of(Four terms) {
  terms += Four{terms[2], terms[3], terms[2], terms[3]};
  return kernels::weight_step * (terms[0] + terms[1]);
}

// The records of the pack so far ahead are prefetched. After the last, that reads on into the workspace.
constexpr int packs_ahead = 32;
static_assert(packs_ahead * sizeof(kernels::PackedNodes) <= kernels::Level::overread * sizeof(double));

// A record is one register.
template <class Entry>
STEADYQN_INLINE void restrict_records(const kernels::SparseLevel& level, const Entry& entry,
                                      float (&sums)[kernels::restricted::size]) {
  Four plain{};
  Four pulls{};
  for (std::int64_t p = level.starts[entry.node], end = level.starts[entry.node + 1]; p < end; ++p) {
    const Four shares = weights_of(level.children, p);
    Four terms[kernels::pack_entries];
    Four weighted[kernels::pack_entries];
    STEADYQN_UNROLL
    for (int k = 0; k < kernels::pack_entries; ++k) {
      const kernels::Record* record = level.records + entry.of(level.children.nodes[p].of[k]);
      terms[k] = shares[k] * load_unconverted<Four>(record);
      prefetch_after(level.records, sizeof *record * entry.of(level.children.nodes[p + packs_ahead].of[k]));
      weighted[k] = terms[k] * record->weight;
    }
    plain += (terms[0] + terms[1]) + (terms[2] + terms[3]);
    pulls += (weighted[0] + weighted[1]) + (weighted[2] + weighted[3]);
  }
  plain *= kernels::weight_step;
  const float found[] = {plain[0], plain[1], plain[2], kernels::weight_step * pulls[2], plain[3]};
  std::copy_n(found, kernels::restricted::size, sums);
}

template <class Entry>
STEADYQN_INLINE void restrict_coarse(const kernels::SparsePass& pass, const Entry& entry,
                                     float (&sums)[kernels::restricted::size]) {
  const kernels::SparseLevel& level = pass.level;
  const kernels::CoarseArrays& coarse = pass.sweep.coarse;
  Four terms[kernels::restricted::size] = {};
  for (std::int64_t p = level.starts[entry.node], end = level.starts[entry.node + 1]; p < end; ++p) {
    const auto values = [&](const float* array) {
      return values_of(array + level.offset, entry, level.children.nodes[p]);
    };
    const kernels::Node<Four> nodes{values(coarse.q), values(coarse.y),       values(coarse.s),
                                    values(coarse.c), values(coarse.entries), Four{}};
    const Four shares = weights_of(level.children, p);
    kernels::descend_node<FourMath, false>(nodes, 1,
                                           [&](int field, Four value) { terms[field] += shares * value; });
  }
  STEADYQN_UNROLL
  for (int field = 0; field < kernels::restricted::size; ++field) sums[field] = total_of(terms[field]);
}

// The arguments are copies, which no store can alias.
template <bool Finest>
[[gnu::flatten, gnu::noinline]] void descend_sparse(const kernels::SparsePass pass, Segment coarse_nodes,
                                                    double* /*totals*/) {
  const kernels::SparseLevel& level = pass.level;
  for_each_entry(coarse_nodes, level.components, [&](const auto& entry) {
    float sums[kernels::restricted::size] = {};
    Finest ? restrict_records(level, entry, sums) : restrict_coarse(pass, entry, sums);
    const std::int64_t i = level.coarse_offset + entry.place();
    kernels::store_restricted(pass.sweep.coarse, i, sums, pass.sweep.coarse.reach[i]);
  });
}

template <Stage Which, bool Finest>
[[gnu::flatten, gnu::noinline]] void ascend_sparse(const kernels::SparsePass pass, Segment nodes,
                                                   double* totals) {
  const kernels::SparseLevel& level = pass.level;
  const auto learning = Finest ? kernels::LearningWeights() : kernels::LearningWeights(pass.sweep);
  double own[kernels::level_sums] = {};
  for_each_entry(nodes, level.components, [&](const auto& entry) {
    kernels::SparseAscent<Which, Finest> ascent;
    ascent.load(pass.sweep, level, entry);
    kernels::FromAbove<Four> above{};
    for (std::int64_t p = std::int64_t{entry.node} * level.packs, end = p + level.packs; p < end; ++p) {
      const Four weights = weights_of(level.parents, p);
      kernels::add_from_above<Which, Finest>(pass.sweep.coarse, above, [&](const float* array) {
        return weights * values_of(array + level.coarse_offset, entry, level.parents.nodes[p]);
      });
    }
    ascent.above = {total_of(above.product), total_of(above.c), total_of(above.reach)};
    if (Finest) prefetch_after(level.records + entry.place() / (Which == Stage::measure ? 1 : 2), 2048);
    ascent.finish(pass.sweep, level, learning, entry, [&](int field, float value) { own[field] += value; });
  });
  std::copy_n(own, kernels::level_sums, totals);
}

inline void sparse_segment(const kernels::SparsePass& pass, Segment nodes, double* totals) {
  const auto run =
      pass.stage == Stage::measure ? ascend_sparse<Stage::measure, true>
      : pass.stage == Stage::descend
          ? (pass.is_finest ? descend_sparse<true> : descend_sparse<false>)
          : (pass.is_finest ? ascend_sparse<Stage::ascend, true> : ascend_sparse<Stage::ascend, false>);
  run(pass, nodes, totals);
}

/// Calls use(k, place) with the place among the records of each of `count` variables from `first` on.
template <class Use>
STEADYQN_INLINE void for_each_place(const kernels::RecordPass& pass, std::int64_t first, int count, Use use) {
  const int components = pass.level.components;
  if (pass.places == nullptr) {
    for (int k = 0; k < count; ++k) use(k, first + k);
  } else if (components == 1) {
    for (int k = 0; k < count; ++k) use(k, pass.places[first + k]);
  } else {
    const std::int32_t* place = pass.places + first / components;
    for (int k = 0, component = static_cast<int>(first % components); k < count; ++k) {
      use(k, std::int64_t{*place} * components + component);
      if (++component == components) component = 0, ++place;
    }
  }
}

// A tile of variables passes through a buffer, so that all but the scatter or the gather is in SIMD.
template <Stage Which, class T, class H>
[[gnu::flatten, gnu::noinline]] void record_stage(const kernels::RecordPass pass, Segment variables,
                                                  double* totals) {
  constexpr int tile = 256;
  const kernels::Arrays<T, H, true> arrays(pass.sweep);
  const auto learning =
      Which == Stage::ascend ? kernels::LearningWeights(pass.sweep) : kernels::LearningWeights();
  alignas(64) float rows[4][tile] = {};
  for (std::int64_t first = variables.begin; first < variables.end; first += tile) {
    const auto count = static_cast<int>(std::min<std::int64_t>(tile, variables.end - first));
    const std::int64_t i = pass.level.offset + first;
    const auto fetch = [&](auto at) { return arrays.template fetch<Which>(at, i).convert(); };
    if constexpr (Which == Stage::descend) {
      if (pass.places != nullptr)
        for_each_place(pass, first, count,
                       [&](int, std::int64_t place) { __builtin_prefetch(pass.level.records + place, 1); });
      Thread::stream(count, fetch, [&](auto at, const auto& node) {
        Thread::Value fields[4];
        kernels::make_record<Thread>(node, fields);
        STEADYQN_UNROLL
        for (int field = 0; field < 4; ++field) store<float>(rows[field] + at.place, fields[field]);
      });
      for_each_place(pass, first, count, [&](int k, std::int64_t place) {
        store_unconverted(pass.level.records + place,
                          Simd<float, 4>{rows[0][k], rows[1][k], rows[2][k], rows[3][k]});
      });
    } else {
      for_each_place(pass, first, count, [&](int k, std::int64_t place) {
        const kernels::Interpolated above = pass.level.interpolated()[place];
        rows[0][k] = above.product;
        rows[1][k] = above.c;
      });
      Thread::Value sums[kernels::level_sums] = {};
      Thread::stream(count, fetch, [&](auto at, auto node) {
        kernels::ascend_node<Thread, true>(
            learning, {at.read(rows[0]), at.read(rows[1]), Thread::Value{}}, node,
            [&](int field, auto value) { sums[field] += at.within(0, count, value); });
        kernels::store_node(arrays, at, i, learning, node);
      });
      for (int field = 0; field < kernels::level_sums; ++field)
        totals[field] += sum_lanes<float>(sums[field]);
    }
  }
}

template <class T, class H>
void record_segment(const kernels::RecordPass& pass, Segment variables, double* totals) {
  (pass.stage == Stage::descend ? record_stage<Stage::descend, T, H>
                                : record_stage<Stage::ascend, T, H>)(pass, variables, totals);
}

}  // namespace
}  // namespace steadyqn::cpu
