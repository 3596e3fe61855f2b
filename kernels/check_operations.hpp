// The operations of the extra evaluations: the search for fixed variables, and the moves that test g.
#pragma once

#include "kernels/operations.hpp"

namespace steadyqn::kernels {

/// The places of Survey's counts.
namespace survey {
enum Field { doubtful, newly_fixed };
}

/// Marks the variables that are fixed: lower = upper, or g is 0 both at x and at a moved point. Without
/// the second gradient it counts as doubtful those that would need it.
struct Survey {
  std::int64_t elements;
  Precision working;
  Precision evaluation;
  const void* gradient;
  const void* moved_gradient;
  Bounds bounds;
  float* entries;
  double* sums;
};

/// ρ = 1 − constant − Σ weight·frac(i/period), which falls along each axis and so has none of their
/// symmetries.
struct Ramp {
  static constexpr int axes = 4;
  double constant;
  double weights[axes];
  double frequencies[axes];
  const float* by_node;  // if set, it has ρ for each node of a mesh or point, in place of the above
  std::int64_t components;
};

/// Writes a part of the move −length·w, which only serves to learn about the objective. No entry of w
/// exceeds `unit`, unless rounding would lose it, and none of the move exceeds `limit`.
struct Nudge {
  enum class Kind {
    random,  // `source` is x, and `scale` the unit roundoff
    along,   // w = s = scale·source
    across,  // s times a number from 0 to 1 that depends on s/unit and on ρ
  };
  Kind kind;
  std::int64_t elements;
  std::int64_t offset;
  const void* source;
  Precision source_precision;
  double scale;
  double share;  // of Kind::random: u^⅓
  double unit;
  double length;
  double limit;
  bool keeps_signs;  // no entry goes more than half the way to 0
  const void* x;
  Bounds bounds;
  Ramp ramp;
  Precision working;
  void* direction;
};

}  // namespace steadyqn::kernels
