// A sweep's arithmetic on one entry of a level. V is a float, or a SIMD vector of them on the CPU.
// A Math has root(V) and quotient(V, V).
#pragma once

#include <cmath>

#include "kernels/levels.hpp"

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

/// On level 0, c is s.
template <class V>
struct Node {
  V q, y, s, c;
  V entry;
  V change_sum;
};

/// What the next coarser level interpolates to a node.
template <class V>
struct FromAbove {
  V r, c, reach;
};

/// What a node gives to the next coarser level, and so the sums that arrive there.
namespace gift {
enum Field { q, y, s, pull, weight, size };
}

/// `value`, or 0 for a fixed variable.
template <class V>
STEADYQN_INLINE V if_free(V entry, V value) {
  return entry > V{} ? value : V{};
}

/// Calls give(field, value) for each of gift::Field.
template <class Math, bool Finest, class V, class Give>
STEADYQN_INLINE void descend_node(const Node<V>& node, float share, Give give) {
  const V part = Finest ? if_free(node.entry, V{} + share) : V{} + share;
  const V weight = Math::quotient(part, node.entry);
  give(gift::q, part * node.q);
  give(gift::y, part * node.y);
  give(gift::s, part * node.s);
  give(gift::pull, weight * node.c);
  give(gift::weight, weight);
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

/// The factors of u² and ȳ² in the running sums: n over the norms of level 0.
struct Lesson {
  Sweep::Mode mode = Sweep::Mode::apply;
  float step_weight = 0;
  float change_weight = 0;

  Lesson() = default;
  STEADYQN_INLINE explicit Lesson(const Sweep& sweep) : mode(sweep.mode) {
    if (mode != Sweep::Mode::learn) return;
    const double step = sweep.total_size / sweep.norms.total(norms::step);
    const double change = sweep.total_size / sweep.norms.total(norms::change);
    if (!(step < 1e30 && change < 1e30)) return;  // the pair shows nothing
    step_weight = static_cast<float>(step);
    change_weight = static_cast<float>(change);
  }
};

/// a ← decay·a + u²/step and b ← decay·b + ȳ²/change, with D² = a/b. A node whose gradient did not change
/// shows nothing of its curvature, so it keeps its D. A change also shows that a variable is not fixed.
template <class Math, bool Finest, class V>
STEADYQN_INLINE void learn_node(const Lesson& lesson, V u, Node<V>& node) {
  // A coarse node sums over many variables, so it needs fewer pairs. 0.8 for 0.98 saves a tenth of the
  // evaluations.
  constexpr float decay = Finest ? 0.98F : 0.8F;
  constexpr float floor = 1e-20F;
  constexpr float range = 1e30F;
  const V b = decay * node.change_sum;
  const V a = node.entry * (node.entry * b) + lesson.step_weight * u * u + floor;
  const V sum = b + lesson.change_weight * node.y * node.y + floor;
  const V entry = Math::root(smaller(larger(Math::quotient(a, sum), V{} + 1 / range), V{} + range));
  node.entry = node.y == V{} ? node.entry : entry;
  node.change_sum = sum;
}

/// Updates D and b, replaces q with r, and calls add(field, value) for each projection::Metric.
template <class Math, bool Finest, class V, class Add>
STEADYQN_INLINE void ascend_node(const Lesson& lesson, const FromAbove<V>& above, Node<V>& node, Add add) {
  const V coarser = if_free(node.entry, above.r);
  if (lesson.mode == Sweep::Mode::learn) learn_node<Math, Finest>(lesson, own_part(node, above), node);
  if (!Finest && lesson.mode == Sweep::Mode::reset) {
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
