// The arithmetic on one element. V is a scalar in a CUDA kernel and a SIMD vector on the CPU.
#pragma once

#include "kernels/operations.hpp"

namespace steadyqn::kernels {

template <class V>
STEADYQN_INLINE V larger(V a, V b) {
  return a > b ? a : b;
}

template <class V>
STEADYQN_INLINE V magnitude(V a) {
  return larger(a, -a);
}

/// Adds an element to a probe's totals. A NaN may pass by the maxima, but not by the sums.
/// Unless `Rounded`, r is s, and complete_record() supplies the sums that repeat others.
template <bool Rounded, class V, class T>
STEADYQN_INLINE void probe_element(V s, V r, V g, V h, T step_scale, T gradient_scale, V* totals) {
  V y = h - g;
  totals[record::max_r] = larger(magnitude(r), totals[record::max_r]);
  totals[record::max_y] = larger(magnitude(y), totals[record::max_y]);
  totals[record::max_h] = larger(magnitude(h), totals[record::max_h]);
  s *= step_scale;
  r *= step_scale;
  g *= gradient_scale;
  h *= gradient_scale;
  y *= gradient_scale;
  totals[record::gs] += g * s;
  totals[record::hs] += h * s;
  totals[record::ss] += s * s;
  totals[record::hh] += h * h;
  totals[record::ry] += r * y;
  totals[record::yy] += y * y;
  if constexpr (Rounded) {
    totals[record::gr] += g * r;
    totals[record::rr] += r * r;
    totals[record::ee] += (r - s) * (r - s);
  }
}

STEADYQN_INLINE double merge_field(int field, double a, double b) {
  return field < record::sums ? a + b : larger(a, b);
}

STEADYQN_INLINE void complete_record(const Probe& probe, bool rounded) {
  if (!rounded) {
    probe.record[record::gr] = probe.record[record::gs];
    probe.record[record::rr] = probe.record[record::ss];
  }
  probe.record[record::value] = probe.value_in_memory != nullptr ? *probe.value_in_memory : probe.value;
  probe.record[record::signals] = probe.signals;
}

template <class V>
struct ScaledStep {
  V s;
  V y;
  V h;
};

/// s̃, ỹ and g̃₊ of a projection, before they are rounded to the history's type.
template <class T, class V>
STEADYQN_INLINE ScaledStep<V> scale_step(const Project& project, V r, V g, V h) {
  const V s = r * static_cast<T>(project.step_scale);
  return {s, (h - g) * static_cast<T>(project.change_weight) + s * static_cast<T>(project.step_weight),
          h * static_cast<T>(project.gradient_scale)};
}

}  // namespace steadyqn::kernels
