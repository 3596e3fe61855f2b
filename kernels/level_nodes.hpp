// A sweep's arithmetic on one entry of a level. V is a float, or a SIMD vector of them on the CPU.
// A Math has root(V) and quotient(V, V).
#pragma once

#include <cmath>

#include "kernels/learning.hpp"

namespace steadyqn::kernels {

/// The GPU's exact division and root have branches, which would stand between its loads. These are within two
/// units of the last place, for a divisor below 2¹²⁶ and a positive value.
struct ScalarMath {
#ifdef __CUDA_ARCH__
  STEADYQN_INLINE static float root(float value) { return value * rsqrtf(value); }
  STEADYQN_INLINE static float quotient(float a, float b) { return __fdividef(a, b); }
#else
  STEADYQN_INLINE static float root(float value) { return sqrtf(value); }
  STEADYQN_INLINE static float quotient(float a, float b) { return a / b; }
#endif
};

/// What the next coarser level interpolates to a node.
template <class V>
struct FromAbove {
  V product, c, reach;  // its part of H₀·q, and of s
};

/// `value`, or 0 for a fixed variable.
template <class V>
STEADYQN_INLINE V if_free(V entry, V value) {
  return entry > V{} ? value : V{};
}

/// Calls give(field, value) for each of restricted::Field.
template <class Math, bool Finest, class V, class Give>
STEADYQN_INLINE void descend_node(const Node<V>& node, float share, Give give) {
  const V part = Finest ? if_free(node.entry, V{} + share) : V{} + share;
  const V weight = Math::quotient(part, node.entry);
  give(restricted::q, part * node.q);
  give(restricted::y, part * node.y);
  give(restricted::s, part * node.s);
  give(restricted::pull, weight * node.c);
  give(restricted::weight, weight);
}

/// c = Pᵀ(c/D) / (Pᵀ(1/D) + 1/reach), which is near the split of s among the levels with the least Σu²/D.
template <class Math, class V>
STEADYQN_INLINE V coarse_part(V pull, V weight, V reach) {
  return Math::quotient(pull, weight + Math::quotient(V{} + 1, reach));
}

/// u: the part of s that is this level's own.
template <class V>
STEADYQN_INLINE V own_part(const Node<V>& node, const FromAbove<V>& above) {
  return node.c - if_free(node.entry, above.c);
}

/// Calls add(field, value) for each of norms::Field.
template <class Math, class V, class Add>
STEADYQN_INLINE void measure_node(const Node<V>& node, const FromAbove<V>& above, Add add) {
  const V u = own_part(node, above);
  add(norms::step, Math::quotient(u * u, magnitude(node.entry)));
  add(norms::change, node.y * node.y * magnitude(node.entry));
}

/// Updates D and b, replaces q with r, and calls add(field, value) for each projection::Metric.
template <class Math, bool Finest, class V, class Add>
STEADYQN_INLINE void ascend_node(const LearningWeights& learning, const FromAbove<V>& above, Node<V>& node,
                                 Add add) {
  const V coarser = if_free(node.entry, above.product);
  if (learning.mode == Sweep::Mode::learn) learn_node<Math, Finest>(learning, own_part(node, above), node);
  if (!Finest && learning.mode == Sweep::Mode::reset) {
    node.change_sum = node.q + 1e-6F;  // the volume, which may be 0
    node.entry = Math::quotient(V{} + 1e-3F, node.change_sum);
  }
  const V entry = magnitude(node.entry);
  node.q = entry * node.q + coarser;
  add(projection::yDy, (entry * node.y) * node.y);
  add(projection::sDy, (entry * node.y) * node.s);
  add(projection::sDs, (entry * node.s) * node.s);
}

}  // namespace steadyqn::kernels
