// The arithmetic on one element. V is a scalar in a CUDA kernel and a SIMD vector on the CPU.
// T is the working type.
#pragma once

#include "kernels/bounds.hpp"
#include "kernels/learning_rule.hpp"

namespace steadyqn::kernels {

/// How the objective sees a point. `Round` rounds to the evaluation precision.
template <class T, class Round>
struct AsEvaluated {
  Precision evaluation;
  Round round;

  template <class V>
  STEADYQN_INLINE V operator()(V x) const {
    return round(x);
  }
  template <class V>
  STEADYQN_INLINE V operator()(V x, const Box<V>& box) const {
    return evaluation == precision_of<T> ? x : round_inwards<T>(x, box, format_of(evaluation), round);
  }
};

/// One element of a step, in the terms of Step and of the record.
template <class V>
struct StepElement {
  V s, r, y;
  V before;  // the gradients at both ends, with the L1 term's slope along the step
  V after;
  V h;
  V l1_term;
  V on_bound;
};

template <class V, class Seen>
STEADYQN_INLINE StepElement<V> free_step(V x, V trial, V g, V h, const Seen& seen) {
  return {trial - x, seen(trial) - seen(x), h - g, g, h, h, V{}, V{}};
}

/// A variable that did not move has y = 0: the pair is one of the problem in the free variables. So has one
/// that ends held by a slope that is infinite or nearly so, as √x has at 0. That says only that it is held.
template <class V, class Seen>
STEADYQN_INLINE StepElement<V> bounded_step(V x, V trial, V g, V h, const Box<V>& box, bool holds,
                                            const Seen& seen) {
  const V zero{};
  const V one = zero + 1;
  const V s = trial - x;
  const V end = seen(trial, box);
  const V slope = Face<V>(box, x, g, holds).slope;
  const V projected = Face<V>(box, trial, h, holds).v;
  const V finite_h = magnitude(h) * 0x1p-30F > magnitude(g + slope) ? g : h;
  h = projected == zero ? finite_h : h;
  return {s,
          end - seen(x, box),
          s == zero ? zero : h - g,
          s == zero ? zero : g + slope,
          s == zero ? zero : h + slope,
          projected,
          box.l1 * magnitude(end),
          trial == box.lower   ? one
          : trial == box.upper ? one
                               : zero};
}

/// Adds an element to a probe's totals. A NaN may pass by the maxima, but not by the sums.
/// Unless `general`, r is s and there are no bounds; complete_record() supplies the sums that repeat.
template <class V, class T>
STEADYQN_INLINE void probe_element(const StepElement<V>& step, T step_scale, T gradient_scale, bool general,
                                   V* totals) {
  totals[record::max_r] = larger_magnitude(step.r, totals[record::max_r]);
  totals[record::max_y] = larger_magnitude(step.y, totals[record::max_y]);
  totals[record::max_h] = larger_magnitude(step.h, totals[record::max_h]);
  const V s = step.s * step_scale;
  const V r = step.r * step_scale;
  const V g = step.before * gradient_scale;
  const V h = step.h * gradient_scale;
  const V y = step.y * gradient_scale;
  totals[record::gs] += g * s;
  totals[record::hs] += (step.after * gradient_scale) * s;
  totals[record::ss] += s * s;
  totals[record::hh] += h * h;
  totals[record::ry] += r * y;
  totals[record::yy] += y * y;
  if (general) {
    totals[record::gr] += g * r;
    totals[record::rr] += r * r;
    totals[record::ee] += (r - s) * (r - s);
    totals[record::l1_term] += step.l1_term;
    totals[record::on_bound] += step.on_bound;
  }
}

/// The results of a reduction are `sums` sums, and then maxima.
STEADYQN_INLINE double merge(int field, int sums, double a, double b) {
  return field < sums ? a + b : larger(a, b);
}

STEADYQN_INLINE void complete_record(const Probe& probe, bool rounded) {
  double* fields = probe.record;
  if (!rounded) {
    fields[record::gr] = fields[record::gs];
    fields[record::rr] = fields[record::ss];
  }
  const Bounds& bounds = probe.step.bounds;
  if (bounds.active) fields[record::on_bound] -= static_cast<double>(probe.step.length - bounds.size);
  fields[record::value] = probe.value_in_memory != nullptr ? *probe.value_in_memory : probe.value;
  fields[record::signals] = probe.signals;
}

template <class V>
struct ScaledStep {
  V s;
  V y;
  V v;
};

/// s̃, ỹ and ṽ of a projection, before they are rounded to the history's type.
template <class T, class V>
STEADYQN_INLINE ScaledStep<V> scale_step(const Project& project, const StepElement<V>& step) {
  const V s = step.r * static_cast<T>(project.step_scale);
  return {s, step.y * static_cast<T>(project.change_weight) + s * static_cast<T>(project.step_weight),
          step.h * static_cast<T>(project.gradient_scale)};
}

/// The new D², in FP32.
template <class F>
STEADYQN_INLINE F learn_diagonal(const Diagonal& diagonal, F s, F y, F v, F entry, F& change_sum) {
  const Learning learning{static_cast<float>(diagonal.step_weight),
                          static_cast<float>(diagonal.change_weight), variable_decay, diagonal.relearns};
  const F a = learn_sums(learning, s, y, v, entry, change_sum);
  return a / change_sum;
}

template <class T>
STEADYQN_INLINE void reset_diagonal(const ResetDiagonal& args, std::int64_t i) {
  const double entry = i < args.size ? args.scale * args.given.at<T>(i) : 1;
  args.diagonal.entries[i] = larger(static_cast<float>(entry), FLT_MIN);
  if (args.diagonal.change_sums != nullptr) args.diagonal.change_sums[i] = 1;
}

/// Adds variable i to Inspect's maxima. find(box, diagonal) gives its Flaw.
template <class T, class Find>
STEADYQN_INLINE void inspect_element(const Inspect& args, std::int64_t i, Find find, double* totals) {
  const Bounds& c = args.bounds;
  const T diagonal = args.diagonal.at<T>(i);
  if (find(Box<T>{c.lower.at<T>(i), c.upper.at<T>(i), c.l1.at<T>(i)}, diagonal) != Flaw::none) {
    totals[inspection::after_first_flaw] =
        larger(static_cast<double>(c.size - i), totals[inspection::after_first_flaw]);
  }
  totals[inspection::max_diagonal] = larger<double>(diagonal, totals[inspection::max_diagonal]);
}

template <class V>
STEADYQN_INLINE void add_metric(V s, V y, V entry, V* totals) {
  totals[projection::yDy] += (entry * y) * y;
  totals[projection::sDy] += (entry * y) * s;
  totals[projection::sDs] += (entry * s) * s;
}

/// `scaled` is remainder_scale·r.
template <class V>
STEADYQN_INLINE void add_remainder(V q, V scaled, V* totals) {
  totals[remainder::qq] += q * q;
  totals[remainder::qr] += q * scaled;
  totals[remainder::max_r] = larger_magnitude(scaled, totals[remainder::max_r]);
}

/// The largest α that keeps ‖α·d‖∞ within max_step. The host and the device must agree on it.
STEADYQN_INLINE double limit_alpha(double alpha, double max_step, double extent) {
  return alpha * extent > max_step ? max_step / extent : alpha;
}

/// The scalars of a Combine: the step is length·(weight·r + Σ cⱼ·s̃ⱼ).
template <class T>
struct Stride {
  T weight = 1;
  T length = 0;
  T max_step;

  STEADYQN_INLINE explicit Stride(const Combine& args) : max_step(static_cast<T>(args.max_step)) {
    double alpha = args.alpha;
    for (int rank = 0; args.extents != nullptr && rank < args.ranks; ++rank) {
      alpha = smaller(limit_alpha(args.alpha, args.max_step, args.extents[rank]), alpha);
    }
    const double* coefficient = args.direction.fp64;
    length = static_cast<T>(coefficient != nullptr ? alpha * coefficient[direction::length] : alpha);
    if (!args.assembled) weight = static_cast<T>(coefficient[direction::weight]);
  }

  /// Without a length, r may hold anything.
  template <class V>
  STEADYQN_INLINE V step(V r, V combination) const {
    return length == 0 ? V{} : length * (weight * r + combination);
  }

  /// Takes back what rounding has added to a step at its limit.
  template <class V>
  STEADYQN_INLINE V within_limit(V x, V trial) const {
    constexpr T epsilon = sizeof(T) == 8 ? DBL_EPSILON : FLT_EPSILON;
    const V limit = V{} + max_step;
    const V back = smaller(larger(magnitude(trial), limit) * epsilon, limit);
    return trial - x > limit ? x + limit - back : x - trial > limit ? x - limit + back : trial;
  }
};

/// x + step within the face of x. A start outside the box is clipped first, and a NaN step is none.
template <class V>
STEADYQN_INLINE V bounded_trial(V x, V step, V g, const Box<V>& box, bool holds) {
  x = box.clip(x);
  const Face<V> face(box, x, g, holds);
  return face.box.clip(x + face.free_part(x, magnitude(step) >= V{} ? step : V{}, holds));
}

}  // namespace steadyqn::kernels
