// What the method knows of vectors. Lengths are norms, not squares, so that no scale of f overflows them.
#pragma once

#include <limits>

#include "steadyqn/vector.hpp"

namespace steadyqn::detail {

inline double unit_roundoff(Precision precision) {
  constexpr double by_precision[] = {0x1p-53, 0x1p-24, 0x1p-11, 0x1p-8};
  return by_precision[static_cast<int>(precision)];
}

struct Point {
  double f = std::numeric_limits<double>::quiet_NaN();
  double gradient_norm = std::numeric_limits<double>::quiet_NaN();  // ‖g‖₂
  double gradient_max = std::numeric_limits<double>::quiet_NaN();   // ‖g‖∞
};

/// The step r between the two points that the objective saw, and the change y in its gradient.
struct Secant {
  double step_norm = 0;
  double step_max = 0;
  double change_norm = 0;
  double change_max = 0;
  double product = 0;       // rᵀy
  double slope_before = 0;  // gᵀr
};

/// Requests that travel with a probe, so that all ranks act on them together.
enum Signal : unsigned { stop_requested = 1, out_of_time = 2, objective_threw = 4 };

/// An evaluated point x₊ = x + s.
struct Trial {
  Point point;
  double slope_before = 0;   // gᵀs, about α·gᵀd
  double slope_after = 0;    // g₊ᵀs
  double step_norm = 0;      // ‖s‖₂
  double rounding_norm = 0;  // ‖r − s‖₂
  Secant secant;
  bool x_is_finite = true;  // in the evaluation precision
  bool is_finite = true;    // x, f and g
  unsigned signals = 0;     // of all ranks
};

/// The pair (r, ȳ) with ȳ = change_weight·y + step_weight·r.
struct PairWeights {
  double change_weight = 1;
  double step_weight = 0;
};

/// The pairs fill slots 0, 1, … and then replace the oldest.
struct Ring {
  int pairs = 0;
  int newest = 0;
};

/// d = −(B + μI)⁻¹g, where B is fallback_curvature·I if no pair is usable.
struct Model {
  double mu = 0;
  double fallback_curvature = 1;
};

}  // namespace steadyqn::detail
