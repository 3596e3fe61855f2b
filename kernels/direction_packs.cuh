// The work on one pack of r or of the direction, apart from the history's columns. Both engines build on it.
// T is the working type.
#pragma once

#include "kernels/pack_operations.cuh"

namespace steadyqn::kernels {

/// What a Precondition reads beside the columns.
template <class T, int N>
class RemainderPack {
 public:
  __device__ __forceinline__ void fetch(const Precondition& args, std::int64_t i) {
    source_.fetch(args.source, i, args.source_precision);
    if (args.part == Precondition::Part::dots) {
      second_.fetch(args.remainder, i, precision_of<T>);
    } else if (args.diagonal != nullptr) {
      second_.fetch(args.diagonal, i, Precision::fp32);
    }
  }

  /// `combination` is −Ŷa. Writes r, and returns remainder_scale·r.
  template <class A>
  __device__ __forceinline__ Pack<A, N> finish(const Precondition& args, std::int64_t i,
                                               const Pack<A, N>& combination,
                                               Totals<T, remainder::size, remainder::max_r>& totals) const {
    Pack<T, N> q = source_.values(args.source_precision);
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) q[k] = static_cast<T>(args.source_scale) * q[k] + combination[k];
    Pack<T, N> r = q;
    if (args.part == Precondition::Part::dots) {
      r = second_.values(precision_of<T>);
    } else {
      if (args.diagonal != nullptr) {
        const auto entry = second_.values(Precision::fp32);
        STEADYQN_UNROLL
        for (int k = 0; k < N; ++k) r[k] *= entry[k];
      }
      store(static_cast<T*>(args.remainder) + i, r);
    }
    Pack<A, N> operand;
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) {
      const T scaled = static_cast<T>(args.remainder_scale) * r[k];
      add_remainder(q[k], scaled, totals.run);
      operand[k] = static_cast<A>(scaled);
    }
    totals.end_pack();
    return operand;
  }

 private:
  AnyStored<T, N> source_;
  AnyStored<T, N> second_;  // r if that is given, else D
};

/// What a Combine or an Assemble reads beside the columns. Their `combination` is Σ cⱼ·s̃ⱼ.
/// The box is fetched later, when the columns have left their registers.
template <class T>
class DirectionPack {
  static constexpr int N = pack_size<T>;

 public:
  __device__ __forceinline__ static DirectionPack fetch(const Combine& args, std::int64_t i) {
    return fetch(args, i, args.x != nullptr, args.bounds.active);
  }

  __device__ __forceinline__ static DirectionPack fetch(const Assemble& args, std::int64_t i) {
    return fetch(args, i, masks(args), masks(args));
  }

  /// Writes the trial.
  __device__ __forceinline__ void combine(const Combine& args, const Stride<T>& stride, std::int64_t i,
                                          const Pack<T, N>& combination) const {
    const auto x = x_.as();
    const BoxPack<T> box(args.bounds, i);
    Pack<T, N> trial;
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) trial[k] = stride.step(r_.as()[k], combination[k]);
    if (args.bounds.active) {
      const auto g = g_.values(args.evaluation);
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k) trial[k] = bounded_trial(x[k], trial[k], g[k], box[k], args.bounds.holds);
    } else {
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k) trial[k] = x[k] + trial[k];
    }
    if (args.extents != nullptr) {
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k) {
        if (fabs(trial[k] - x[k]) > stride.max_step) trial[k] = stride.within_limit(x[k], trial[k]);
      }
    }
    store(static_cast<T*>(args.trial) + i, trial);
    if (args.rounded == nullptr) return;
    if (args.bounds.active) {
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k) trial[k] = as_evaluated<T>(args.evaluation)(trial[k], box[k]);
    }
    with_evaluation_type<T>(args.evaluation,
                            [&](auto e) { store(static_cast<decltype(e)*>(args.rounded) + i, trial); });
  }

  /// r ← weight·r + combination. Returns the larger of `extent` and its free entries' magnitudes.
  __device__ __forceinline__ T assemble(const Assemble& args, T weight, std::int64_t i,
                                        const Pack<T, N>& combination, T extent) const {
    Pack<T, N> d;
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) d[k] = weight * r_.as()[k] + combination[k];
    store(static_cast<T*>(args.remainder) + i, d);
    if (masks(args)) {
      const BoxPack<T> box(args.bounds, i);
      const auto x = x_.as();
      const auto g = g_.values(args.evaluation);
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k) d[k] = Face<T>(box[k], x[k], g[k], true).free_part(x[k], d[k], true);
    }
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) extent = larger_magnitude(d[k], extent);
    return extent;
  }

 private:
  __device__ __forceinline__ static bool masks(const Assemble& args) {
    return args.bounds.active && args.extent != nullptr;
  }

  template <class Args>
  __device__ __forceinline__ static DirectionPack fetch(const Args& args, std::int64_t i, bool with_x,
                                                        bool with_g) {
    DirectionPack pack;
    pack.r_.fetch(static_cast<const T*>(args.remainder) + i);
    if (with_x) pack.x_.fetch(static_cast<const T*>(args.x) + i);
    if (with_g) pack.g_.fetch(args.gradient, i, args.evaluation);
    return pack;
  }

  Stored<T, N> r_{}, x_{};
  AnyStored<T, N> g_;
};

/// The whole grid calls this, with each thread's result of DirectionPack::assemble().
__device__ __forceinline__ void reduce_extent(const Assemble& args, const GridScratch& scratch,
                                              double extent) {
  const double totals[] = {extent * args.direction.fp64[direction::length]};
  if (args.extent != nullptr) reduce_grid(scratch, totals, 0, args.extent);
}

}  // namespace steadyqn::kernels
