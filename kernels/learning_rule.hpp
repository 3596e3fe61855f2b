// The one rule by which every diagonal of H₀ is learnt. V is a float, or a SIMD vector of them on the CPU.
//
//   a ← decay·a + step_weight·s²,   b ← decay·b + change_weight·ȳ²,   D² = a/b.
#pragma once

#include "kernels/operations.hpp"

namespace steadyqn::kernels {

/// One pair is a poor sample of a variable's curvature, so the sums remember about fifty.
constexpr float variable_decay = 0.98F;
/// A coarse node sums over many variables, so it needs fewer. On fields this saves a tenth of the
/// evaluations.
constexpr float coarse_decay = 0.8F;

struct Learning {
  float step_weight;
  float change_weight;
  float decay;
  bool relearns;
};

/// Updates b, and returns the new a. `entry` is D, and v the gradient that the next step follows.
/// A variable that did not move shows nothing of its own curvature, so it keeps its D.
template <class V>
STEADYQN_INLINE V learn_sums(const Learning& learning, V s, V y, V v, V entry, V& change_sum) {
  // For variables in very different units, D must move by decades within a few pairs.
  constexpr float relearning_decay = 0.01F;
  // A variable whose share of ȳ² is this much of v² is stiff, even though it has not moved.
  constexpr float stiff_share = 1e-6F;
  constexpr float floor = 1e-26F;  // keeps both sums among FP32's normal numbers
  const V zero{};
  const V share = learning.change_weight * y * y;
  V b = learning.decay * change_sum;
  V kept = b;  // of a = D²·b
  V unmoved_share = zero;
  if (learning.relearns) {
    // Where rounding kept a variable from following v, only b forgets, so D grows tenfold.
    kept = s == zero ? b : relearning_decay * change_sum;
    b = v == zero ? kept : relearning_decay * change_sum;
    unmoved_share = share > stiff_share * v * v ? share : zero;
  }
  change_sum = b + (s == zero ? unmoved_share : share) + floor;
  return entry * (entry * kept) + learning.step_weight * s * s + floor;
}

}  // namespace steadyqn::kernels
