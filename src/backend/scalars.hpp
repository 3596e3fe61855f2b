// What the method knows of vectors. Lengths are norms, not squares, so that no scale of f overflows them.
#pragma once

#include <cmath>
#include <cstdint>
#include <limits>

#include "steadyqn/vector.hpp"

namespace steadyqn::detail {

inline double unit_roundoff(Precision precision) {
  constexpr double by_precision[] = {0x1p-53, 0x1p-24, 0x1p-11, 0x1p-8};
  return by_precision[static_cast<int>(precision)];
}

/// How a point stands with the rows of c.
struct RowStatus {
  double objective = std::numeric_limits<double>::quiet_NaN();  // f without the merit's terms
  double violation = 0;
  double excess = 0;    // the worst row's violation over its tolerance; 0 if all are within theirs
  bool are_met = true;  // and no slack row has a multiplier
  struct Row {
    std::int64_t constraint = -1;
    std::int64_t row = -1;
    int rank = -1;
  } worst;

  /// What is left may be the rounding of c, and is no sign of a contradiction.
  bool is_nearly_feasible() const { return excess <= 100; }
};

/// f is the merit, with the L1 term, and g is its projected gradient.
struct Point {
  double f = std::numeric_limits<double>::quiet_NaN();
  double gradient_norm = std::numeric_limits<double>::quiet_NaN();  // ‖g‖₂
  double gradient_max = std::numeric_limits<double>::quiet_NaN();   // ‖g‖∞
  std::int64_t on_bound = 0;
  RowStatus rows{};

  double objective() const { return std::isnan(rows.objective) ? f : rows.objective; }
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
enum Signal : unsigned { stop_requested = 1, out_of_time = 2, objective_threw = 4, preconditioner_threw = 8 };

enum class OperatorFault { none, indefinite, nonfinite };

/// What the backend found out while it formed d. It arrives with the probe of a trial.
struct DirectionReport {
  double gamma = 0;
  double remainder_max = 0;  // ‖r‖∞
  double extent = 0;         // ‖d‖∞, if steps are limited
  OperatorFault fault = OperatorFault::none;
};

/// An evaluated point x₊ = x + s.
struct Trial {
  Precision evaluation = Precision::fp64;
  Point point;
  double slope_before = 0;   // gᵀs, about α·gᵀd
  double slope_after = 0;    // g₊ᵀs
  double step_norm = 0;      // ‖s‖₂
  double rounding_norm = 0;  // ‖r − s‖₂
  Secant secant;
  bool x_is_finite = true;  // in the evaluation precision
  bool is_finite = true;    // x, f and g
  unsigned signals = 0;     // of all ranks
  bool at_limit = false;    // max_step allows no longer one
  DirectionReport direction;

  /// Beyond this share of rounding, a step shows the spacing of x more than the shape of f.
  static constexpr double rounding_share = 0.3;
  /// If f is convex along r, or concave, the trapezoid rule errs by at most ‖r‖‖y‖/2, kinks included. Ripples
  /// exceed that, but seldom this multiple of ‖r‖‖y‖.
  static constexpr double unexplained_factor = 2;

  bool is_mostly_rounding() const { return rounding_norm > rounding_share * step_norm; }
  /// |f₊ − f − (g + g₊)ᵀr/2|, for a trial from `at`.
  double trapezoid_error(const Point& at) const {
    return std::abs(point.f - at.f - secant.slope_before - secant.product / 2);
  }
  bool is_unexplained(const Point& at) const {
    return trapezoid_error(at) > unexplained_factor * secant.step_norm * secant.change_norm;
  }
};

/// y/‖r‖ in the plane of r and y. Adding a multiple of r changes only the part along r.
struct Curvature {
  double along = 0;  // rᵀy / rᵀr
  double across = 0;

  double size() const { return std::hypot(along, across); }  // ‖y‖ / ‖r‖
};

/// The pair (r, ȳ) with ȳ = change_weight·y + step_weight·r.
struct PairWeights {
  double change_weight = 1;
  double step_weight = 0;
  Curvature curvature{};  // of ȳ
  bool relearns = false;  // a learnt diagonal is to forget quickly
};

/// The pairs fill slots 0, 1, … and then replace the oldest.
struct Ring {
  int pairs = 0;
  int newest = 0;

  void advance(int memory) { newest = pairs < memory ? pairs++ : (newest + 1) % memory; }
};

/// To x − length·w, only to learn about the objective.
struct TestMove {
  enum class Kind {
    random,    // w is small beside both x and `unit`
    step,      // w is the newest pair's s, whose largest entry is `unit`
    across,    // w is that s, times a factor from 0 to 1 for each entry
    gradient,  // w is g, scaled to a largest entry of `unit`
    start,     // it goes to `start` instead
  };
  Kind kind;
  double length;
  double unit;
  bool keeps_signs = false;  // no entry goes more than half the way to 0
  const void* start = nullptr;
};

/// The scale of the user's operator M, which is learnt from the steps. 0 is not known yet.
struct OperatorScale {
  double gamma = 0;
  double gain = 0;  // ‖M·q‖∞ for ‖q‖∞ near 1
};

/// d = −(B + μI)⁻¹g. If no pair is usable, d is as long as with B = fallback_curvature·I.
struct Model {
  double mu = 0;
  double fallback_curvature = 1;
  OperatorScale operator_scale{};
  /// Unless H₀ is used whole, γI takes its place, with γ from `newest` if that is known.
  enum class Use { whole, only_learns, none } use = Use::whole;
  Curvature newest{};

  /// sᵀŷ/ŷᵀŷ, or 0 to leave γ to the backend.
  double scalar_gamma() const {
    if (use == Use::whole || !(newest.along > 0)) return 0;
    const double size = Curvature{newest.along + mu, newest.across}.size();
    return (newest.along + mu) / size / size;
  }
};

}  // namespace steadyqn::detail
