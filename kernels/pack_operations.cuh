// The work on one pack of a step, apart from the history's columns. Both engines build on it.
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
    const float narrow =
        precision == Precision::fp16 ? round_to<__half>(single) : round_to<__nv_bfloat16>(single);
    return precision == Precision::fp32 ? single : narrow;
  }
};

template <class T>
__device__ __forceinline__ AsEvaluated<T, RoundTo> as_evaluated(Precision evaluation) {
  return {evaluation, {evaluation}};
}

template <class T>
class BoxPack {
 public:
  BoxPack() = default;

  __device__ __forceinline__ BoxPack(const Bounds& c, std::int64_t i) {
    if (!c.active) return;
    const auto variables = static_cast<int>(smaller<std::int64_t>(c.size - i, N));
    read(lower_, c.lower, i, variables);
    read(upper_, c.upper, i, variables);
    read(l1_, c.l1, i, variables);
  }

  __device__ __forceinline__ Box<T> operator[](int k) const {
    return {lower_.as()[k], upper_.as()[k], l1_.as()[k]};
  }

 private:
  static constexpr int N = pack_size<T>;

  __device__ __forceinline__ static void read(Stored<T, N>& to, const Field& field, std::int64_t i,
                                              int variables) {
    Pack<T, N> values;
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) values[k] = k < variables ? static_cast<T>(field.value) : 0;
    to.assign(values);
    if (field.data != nullptr) to.fetch(static_cast<const T*>(field.data) + i);
  }

  Stored<T, N> lower_{}, upper_{}, l1_{};
};

template <class T>
class StepPack {
 public:
  __device__ __forceinline__ void fetch(const Step& step, std::int64_t i) {
    x_.fetch(static_cast<const T*>(step.x) + i);
    trial_.fetch(static_cast<const T*>(step.trial) + i);
    g_.fetch(step.gradient, i, step.evaluation);
    h_.fetch(step.trial_gradient, i, step.evaluation);
  }

  /// Calls use(k, element k, is_general). The usual step, with r = s and no bounds, has code of its own.
  template <class Use>
  __device__ __forceinline__ void for_each(const Step& step, const BoxPack<T>& box, Use use) const {
    const auto x = x_.as();
    const auto trial = trial_.as();
    if (!step.bounds.active && step.evaluation == precision_of<T>) {
      const auto g = g_.values(precision_of<T>);
      const auto h = h_.values(precision_of<T>);
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k)
        use(k, free_step(x[k], trial[k], g[k], h[k], as_evaluated<T>(precision_of<T>)), false);
      return;
    }
    const auto g = g_.values(step.evaluation);
    const auto h = h_.values(step.evaluation);
    if (step.bounds.active) {
      const auto seen = as_evaluated<T>(step.evaluation);
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k)
        use(k, bounded_step(x[k], trial[k], g[k], h[k], box[k], step.bounds.holds, seen), true);
    } else {
      StepElement<T> elements[N];
      with_evaluation_type<T>(step.evaluation, [&](auto e) {
        const auto seen = [](T value) { return round_to<decltype(e)>(value); };
        STEADYQN_UNROLL
        for (int k = 0; k < N; ++k) elements[k] = free_step(x[k], trial[k], g[k], h[k], seen);
      });
      STEADYQN_UNROLL
      for (int k = 0; k < N; ++k) use(k, elements[k], true);
    }
  }

 private:
  static constexpr int N = pack_size<T>;
  Stored<T, N> x_{}, trial_{};
  AnyStored<T, N> g_, h_;
};

/// What a Project reads beside the columns.
template <class T>
class PairPack {
  static constexpr int N = pack_size<T>;

 public:
  __device__ __forceinline__ static PairPack fetch(const Project& args, std::int64_t i) {
    PairPack pack;
    pack.step_.fetch(args.step, i);
    if (args.slot != no_slot && args.diagonal.entries != nullptr) {
      pack.entry_.fetch(args.diagonal.entries + i);
    }
    if (learns(args)) pack.change_sum_.fetch(args.diagonal.change_sums + i);
    return pack;
  }

  /// Does all of a Project but its dots, and returns their operands, with s̃ and ỹ as they are stored.
  template <class H, class A = Arithmetic<H>>
  __device__ __forceinline__ ScaledStep<Pack<A, N>> finish(const Project& args, std::int64_t i,
                                                           Totals<A, projection::metrics>& metric) const {
    const BoxPack<T> box(args.step.bounds, i);  // registers would not hold two of these
    ScaledStep<Pack<A, N>> pack;
    Pack<T, N> v;
    step_.for_each(args.step, box, [&](int k, const StepElement<T>& element, bool) {
      const auto scaled = scale_step<T>(args, element);
      pack.s[k] = static_cast<A>(scaled.s);
      pack.y[k] = static_cast<A>(scaled.y);
      v[k] = scaled.v;
      pack.v[k] = static_cast<A>(scaled.v);
    });
    if (args.projected != nullptr) store(static_cast<T*>(args.projected) + i, v);

    const Pack<float, N> entry = learns(args) ? learn(args.diagonal, i, pack) : entry_.as();
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) {
      pack.s[k] = round_to<H>(pack.s[k]);
      pack.y[k] = round_to<H>(pack.y[k]);
    }
    if (args.slot == no_slot) return pack;
    store(args.history.s<H>(args.slot) + i, pack.s);
    store(args.history.y<H>(args.slot) + i, pack.y);
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) {
      add_metric<A>(pack.s[k], pack.y[k], args.diagonal.entries != nullptr ? entry[k] : 1, metric.run);
    }
    metric.end_pack();
    return pack;
  }

 private:
  __device__ __forceinline__ static bool learns(const Project& args) {
    return args.slot != no_slot && args.diagonal.change_sums != nullptr;
  }

  template <class A>
  __device__ __forceinline__ Pack<float, N> learn(const Diagonal& diagonal, std::int64_t i,
                                                  const ScaledStep<Pack<A, N>>& pair) const {
    Pack<float, N> entry = entry_.as();
    Pack<float, N> change_sum = change_sum_.as();
    STEADYQN_UNROLL
    for (int k = 0; k < N; ++k) {
      entry[k] = sqrtf(learn_diagonal(diagonal, static_cast<float>(pair.s[k]), static_cast<float>(pair.y[k]),
                                      static_cast<float>(pair.v[k]), entry[k], change_sum[k]));
    }
    store(diagonal.entries + i, entry);
    store(diagonal.change_sums + i, change_sum);
    return entry;
  }

  StepPack<T> step_;
  Stored<float, N> entry_{}, change_sum_{};
};

}  // namespace steadyqn::kernels
