// The learning rule on a node of a level. V is a float, or a SIMD vector of them on the CPU.
#pragma once

#include "kernels/learning_rule.hpp"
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
  bool relearns = false;

  LearningWeights() = default;
  STEADYQN_INLINE explicit LearningWeights(const Sweep& sweep) : mode(sweep.mode), relearns(sweep.relearns) {
    if (mode != Sweep::Mode::learn) return;
    const double step = sweep.total_size / sweep.norms.total(norms::step);
    const double change = sweep.total_size / sweep.norms.total(norms::change);
    if (!(step < 1e30 && change < 1e30)) return;  // the pair shows nothing
    step_weight = static_cast<float>(step);
    change_weight = static_cast<float>(change);
  }
};

/// A node whose gradient did not change keeps its entry, and so any mark of being fixed.
template <class Math, bool Finest, class V>
STEADYQN_INLINE void learn_node(const LearningWeights& weights, V u, Node<V>& node) {
  constexpr float range = 1e30F;  // of D², so that the sums over the levels stay within FP32's
  const Learning learning{weights.step_weight, weights.change_weight, Finest ? variable_decay : coarse_decay,
                          weights.relearns};
  const V a = learn_sums(learning, u, node.y, node.q, node.entry, node.change_sum);
  const V entry =
      Math::root(smaller(larger(Math::quotient(a, node.change_sum), V{} + 1 / range), V{} + range));
  node.entry = node.y == V{} ? node.entry : entry;
}

}  // namespace steadyqn::kernels
