// How an entry of a diagonal is learnt from a pair. V is a float, or a SIMD vector of them on the CPU.
#pragma once

#include "kernels/levels.hpp"

namespace steadyqn::kernels {

/// On level 0, c is s.
template <class V>
struct Node {
  V q, y, s, c;
  V entry;
  V change_sum;
};

/// The factors of u² and ȳ² in the running sums: n over the norms of level 0.
struct LearningWeights {
  Sweep::Mode mode = Sweep::Mode::apply;
  float step_weight = 0;
  float change_weight = 0;

  LearningWeights() = default;
  STEADYQN_INLINE explicit LearningWeights(const Sweep& sweep) : mode(sweep.mode) {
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
STEADYQN_INLINE void learn_node(const LearningWeights& learning, V u, Node<V>& node) {
  // A coarse node sums over many variables, so it needs fewer pairs. 0.8 for 0.98 saves a tenth of the
  // evaluations.
  constexpr float decay = Finest ? 0.98F : 0.8F;
  constexpr float floor = 1e-20F;
  constexpr float range = 1e30F;
  const V b = decay * node.change_sum;
  const V a = node.entry * (node.entry * b) + learning.step_weight * u * u + floor;
  const V sum = b + learning.change_weight * node.y * node.y + floor;
  const V entry = Math::root(smaller(larger(Math::quotient(a, sum), V{} + 1 / range), V{} + range));
  node.entry = node.y == V{} ? node.entry : entry;
  node.change_sum = sum;
}

}  // namespace steadyqn::kernels
