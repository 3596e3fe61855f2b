// Each operation's work on one pack, apart from the history's columns. Both engines build on these.
// T is the working type and H the history's.
#pragma once

#include "kernels/packs.cuh"
#include "kernels/reduce.cuh"

namespace steadyqn::kernels {

struct RoundTo {
  Precision precision;

  template <class T>
  __device__ __forceinline__ T operator()(T x) const {
    if (precision == precision_of<T>) return x;
    const auto single = static_cast<float>(x);
    if (precision == Precision::fp32) return single;
    return precision == Precision::fp16 ? round_to<__half>(single) : round_to<__nv_bfloat16>(single);
  }
};

template <class T>
__device__ __forceinline__ Sight<T, RoundTo> sight(Precision evaluation) {
  return {evaluation, {evaluation}};
}

template <class T, int N>
struct BoxPack {
  Pack<T, N> lower, upper, l1;

  __device__ __forceinline__ BoxPack(const Constraints& c, std::int64_t i)
      : lower(read(c.lower, i, c.size)), upper(read(c.upper, i, c.size)), l1(read(c.l1, i, c.size)) {}
  __device__ __forceinline__ Box<T> operator[](int k) const { return {lower[k], upper[k], l1[k]}; }

  __device__ __forceinline__ static Pack<T, N> read(const Field& field, std::int64_t i, std::int64_t size) {
    if (field.data != nullptr) return load<T, N>(static_cast<const T*>(field.data) + i);
    Pack<T, N> values;
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) values[k] = i + k < size ? static_cast<T>(field.value) : 0;
    return values;
  }
};

template <class T, int N>
__device__ __forceinline__ Pack<StepElement<T>, N> load_step(const Step& step, std::int64_t i) {
  const auto x = load<T, N>(static_cast<const T*>(step.x) + i);
  const auto trial = load<T, N>(static_cast<const T*>(step.trial) + i);
  Pack<T, N> g;
  Pack<T, N> h;
  with_evaluation_type<T>(step.evaluation, [&](auto e) {
    g = load<T, N>(static_cast<const decltype(e)*>(step.gradient) + i);
    h = load<T, N>(static_cast<const decltype(e)*>(step.trial_gradient) + i);
  });
  const auto seen = sight<T>(step.evaluation);
  Pack<StepElement<T>, N> elements;
  if (step.constraints.active) {
    const BoxPack<T, N> box(step.constraints, i);
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k)
      elements[k] = constrained_step(x[k], trial[k], g[k], h[k], box[k], step.constraints.holds, seen);
  } else {
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) elements[k] = free_step(x[k], trial[k], g[k], h[k], seen);
  }
  return elements;
}

/// Adds a run's sums, which may be in FP32, to a thread's totals.
template <class A, int Count>
__device__ __forceinline__ void promote(const A (&run)[Count], int sums, double (&totals)[Count]) {
  STEADYQN_UNROLL
  for (int field = 0; field < Count; ++field) totals[field] = merge(field, sums, totals[field], run[field]);
}

/// Does all of a Project but its dots, and returns their operands, with s̃ and ỹ as they are stored.
template <class T, class H, int N>
__device__ __forceinline__ ScaledStep<Pack<Arithmetic<H>, N>> project_pack(
    const Project& args, std::int64_t i, double (&metric)[projection::metrics]) {
  using A = Arithmetic<H>;
  const bool stores = args.slot != no_slot;
  const bool learns = stores && args.diagonal.change_sums != nullptr;
  Pack<float, N> entry{};
  Pack<float, N> change_sum{};
  if (stores && args.diagonal.entries != nullptr) entry = load<float, N>(args.diagonal.entries + i);
  if (learns) change_sum = load<float, N>(args.diagonal.change_sums + i);

  ScaledStep<Pack<A, N>> pack;
  Pack<T, N> v;
  const auto step = load_step<T, N>(args.step, i);
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) {
    const auto scaled = scale_step<T>(args, step[k]);
    pack.s[k] = static_cast<A>(scaled.s);
    pack.y[k] = static_cast<A>(scaled.y);
    v[k] = scaled.v;
  }
  if (args.projected != nullptr) store(static_cast<T*>(args.projected) + i, v);

  A run[projection::metrics] = {};
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) {
    if (args.diagonal.entries == nullptr) entry[k] = 1;
    if (learns) {
      entry[k] =
          sqrtf(learn_diagonal(args.diagonal, static_cast<float>(pack.s[k]), static_cast<float>(pack.y[k]),
                               static_cast<float>(v[k]), entry[k], change_sum[k]));
    }
    pack.s[k] = round_to<H>(pack.s[k]);
    pack.y[k] = round_to<H>(pack.y[k]);
    pack.v[k] = static_cast<A>(v[k]);
    add_metric(pack.s[k], pack.y[k], static_cast<A>(entry[k]), run);
  }
  if (!stores) return pack;
  promote(run, projection::metrics, metric);
  store(args.history.s<H>(args.slot) + i, pack.s);
  store(args.history.y<H>(args.slot) + i, pack.y);
  if (learns) {
    store(args.diagonal.entries + i, entry);
    store(args.diagonal.change_sums + i, change_sum);
  }
  return pack;
}

/// What a Precondition reads beside the columns. Loading is a step of its own, to overlap with theirs.
template <class T>
struct RemainderPack {
  static constexpr int N = pack_size<T>;
  Pack<T, N> source{};
  Pack<float, N> entry{};

  __device__ __forceinline__ void fetch(const Precondition& args, std::int64_t i) {
    if (args.diagonal != nullptr) entry = load<float, N>(args.diagonal + i);
    source = load<T, N>(args.source, i, args.source_precision);
  }

  /// `combination` is −Ŷa. Writes r, and returns remainder_scale·r.
  __device__ __forceinline__ Pack<T, N> finish(const Precondition& args, std::int64_t i,
                                               const Pack<T, N>& combination,
                                               double (&totals)[remainder::size]) const {
    T* const place = static_cast<T*>(args.remainder) + i;
    const bool is_given = args.part == Precondition::Part::dots;
    Pack<T, N> r = is_given ? load<T, N>(place) : Pack<T, N>{};
    Pack<T, N> scaled;
    T run[remainder::size] = {};
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) {
      const T q = static_cast<T>(args.source_scale) * source[k] + combination[k];
      if (!is_given) r[k] = args.diagonal != nullptr ? q * static_cast<T>(entry[k]) : q;
      scaled[k] = static_cast<T>(args.remainder_scale) * r[k];
      add_remainder(q, scaled[k], run);
    }
    if (!is_given) store(place, r);
    promote(run, remainder::max_r, totals);
    return scaled;
  }
};

/// Writes the trial from `combination` = Σ cⱼ·s̃ⱼ.
template <class T, int N>
__device__ __forceinline__ void combine_pack(const Combine& args, const Stride<T>& stride, std::int64_t i,
                                             const Pack<T, N>& combination) {
  const auto x = args.x != nullptr ? load<T, N>(static_cast<const T*>(args.x) + i) : Pack<T, N>{};
  const auto r = load<T, N>(static_cast<const T*>(args.remainder) + i);
  const auto limited = [&](int k, T end) {
    return args.extents != nullptr ? stride.within_limit(x[k], end) : end;
  };
  Pack<T, N> trial;
  Pack<T, N> seen;
  if (args.constraints.active) {
    const BoxPack<T, N> box(args.constraints, i);
    const auto g = load<T, N>(args.gradient, i, args.evaluation);
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) {
      const T step = stride.step(r[k], combination[k]);
      trial[k] = limited(k, constrained_trial(x[k], step, g[k], box[k], args.constraints.holds));
      seen[k] = sight<T>(args.evaluation)(trial[k], box[k]);
    }
  } else {
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) seen[k] = trial[k] = limited(k, x[k] + stride.step(r[k], combination[k]));
  }
  store(static_cast<T*>(args.trial) + i, trial);
  if (args.rounded == nullptr) return;
  with_evaluation_type<T>(args.evaluation,
                          [&](auto e) { store(static_cast<decltype(e)*>(args.rounded) + i, seen); });
}

/// r ← weight·r + combination. Returns the larger of `extent` and its free entries' magnitudes.
template <class T, int N>
__device__ __forceinline__ T assemble_pack(const Assemble& args, T weight, std::int64_t i,
                                           const Pack<T, N>& combination, T extent) {
  auto d = load<T, N>(static_cast<const T*>(args.remainder) + i);
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) d[k] = weight * d[k] + combination[k];
  store(static_cast<T*>(args.remainder) + i, d);
  if (args.constraints.active && args.extent != nullptr) {
    const BoxPack<T, N> box(args.constraints, i);
    const auto x = load<T, N>(static_cast<const T*>(args.x) + i);
    const auto g = load<T, N>(args.gradient, i, args.evaluation);
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) d[k] = Face<T>(box[k], x[k], g[k], true).free_part(x[k], d[k], true);
  }
  STEADYQN_UNROLL
  for (int k = 0; k < N; ++k) extent = larger(magnitude(d[k]), extent);
  return extent;
}

/// The whole grid calls this, with each thread's result of assemble_pack().
__device__ __forceinline__ void reduce_extent(const Assemble& args, const GridScratch& scratch,
                                              double extent) {
  const double totals[] = {extent * args.direction.fp64[direction::length]};
  if (args.extent != nullptr) reduce_grid(scratch, totals, 0, args.extent);
}

}  // namespace steadyqn::kernels
