// The point nearest to x + step, in the metric D⁻¹, that lies within the bounds and meets the linearized
// rows.
//
// It is clip(x + step − D·Jᵀν) for the ν that maximizes a concave, piecewise quadratic dual. Newton's method
// finds ν. Each of its steps follows a pass over x, which gives the dual's gradient and Hessian.
#pragma once

#include "kernels/rows/sqp.hpp"

namespace steadyqn::kernels {

/// The shift of a Newton step whose variables are clipped. It adapts between these.
constexpr double first_damping = 1e-1;
constexpr double least_damping = 1e-10;

/// From here on only the linear rows count, with their own limits. x itself meets those.
STEADYQN_INLINE void restart_nearest_point(const DenseRows& rows, bool relaxes) {
  using namespace dense;
  rows(is_done) = rows(passes) = rows(length) = 0;
  rows(is_relaxed) = relaxes ? 1 : 0;
  rows(damping) = first_damping;
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    rows[nu][k] = 0;
    if (!relaxes) continue;
    rows[aim_low][k] = rows[is_linear][k] != 0 ? rows[low][k] : -HUGE_VAL;
    rows[aim_high][k] = rows[is_linear][k] != 0 ? rows[high][k] : HUGE_VAL;
  }
}

/// Begins a search.
struct AimNearestPoint {
  enum class Kind {
    point,  // no step, and the linear rows alone
    trial,  // the step of ChooseStep, cut to `size`
    cone,   // the step is a gradient. A move of `size` down it leaves each residual as it is.
  };
  static constexpr std::int64_t elements = 1;
  DenseRows rows;
  Kind kind;
  Gathered extents;  // ‖step‖∞
  double size;
};

template <class Types>
STEADYQN_INLINE void run_row(const AimNearestPoint& args, std::int64_t /*element*/, double* /*totals*/) {
  using namespace dense;
  using Kind = AimNearestPoint::Kind;
  const DenseRows& rows = args.rows;
  rows(has_failed) = rows(step_scale) = 0;
  restart_nearest_point(rows, args.kind == Kind::point);
  if (args.kind == Kind::point) return;
  const bool is_trial = args.kind == Kind::trial;
  rows(extent) = args.extents.total(0, true);
  if (rows(extent) > 0)
    rows(step_scale) = is_trial ? limit_alpha(1, args.size, rows(extent)) : -args.size / rows(extent);
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    const double lowest = rows[is_trial ? aim_low : low][k];
    const double highest = rows[is_trial ? aim_high : high][k];
    const double kept = (is_trial ? 1 - limit_alpha(1, args.size, rows(extent)) : 1) *
                        residual(rows.snapped(current, k), 0, lowest, highest);
    rows[aim_low][k] = lowest + kept;
    rows[aim_high][k] = highest + kept;
  }
}

/// Gives the rows of SQP the λ of a search in the cone, or 0 before one.
struct TakeMultipliers {
  std::int64_t elements;
  DenseRows rows;
  bool clears;
};

template <class Types>
STEADYQN_INLINE void run_row(const TakeMultipliers& args, std::int64_t k, double* /*totals*/) {
  using namespace dense;
  const DenseRows& rows = args.rows;
  if (rows[penalty][k] > 0) return;
  rows[multiplier][k] = rows[previous][k] =
      args.clears || rows(step_scale) == 0 ? 0 : -rows[nu][k] / rows(step_scale);
}

/// Reads a pass, and either ends the search or leaves the next ν. `sums` has RowSums' results, and then
/// J·D·Jᵀ over the variables that were not clipped.
struct NewtonStep {
  static constexpr std::int64_t elements = 1;
  DenseRows rows;
  Gathered sums;
  double roundoff;
  int max_passes;
  bool can_stay;  // x meets the linear rows, so no step at all is the last resort
};

/// Files the pass. Returns whether every row meets its aim to rounding.
STEADYQN_INLINE bool meets_aims(const NewtonStep& args) {
  using namespace dense;
  const DenseRows& rows = args.rows;
  const std::int64_t p = rows.count;
  bool met = true;
  rows(distance_slope_before) = rows(is_coarse) = 0;
  STEADYQN_NO_UNROLL
  for (int k = 0; k < p; ++k) {
    const auto sum = [&](int field) { return args.sums.total(k * row_sum::size + field); };
    double correction = 0;
    STEADYQN_NO_UNROLL
    for (int l = 0; l < p; ++l) {
      rows.gram()[k * p + l] = args.sums.total(p * (row_sum::size + k) + l);
      correction += magnitude(rows.gram()[k * p + l] * rows[nu][l]);
    }
    const double along = sum(row_sum::at_trial) - rows.at(current, product)[k];
    const bool linear = rows[is_linear][k] != 0;
    rows(distance_slope_before) += rows[pull][k] * along;
    rows[right][k] = linear ? sum(row_sum::at_trial) : rows.at(current, value)[k] + along;
    const bool counts = !rows.is_penalized(k) && (linear || rows(is_relaxed) == 0);
    rows[free_norm][k] = counts ? sum(row_sum::squares) : 0;
    // The sums' own rounding is only roughly known, so the allowance grows with the passes.
    const double size = sum(row_sum::magnitudes) + magnitude(rows[right][k]);
    const double allowance = (args.roundoff * size + 2 * DBL_EPSILON * correction) * (0.5 + rows(passes) / 8);
    const double r = residual(rows[right][k], rows[nu][k], rows[aim_low][k], rows[aim_high][k]);
    if (rows[free_norm][k] > 0 && magnitude(r) > allowance) met = false;
    if (rows[free_norm][k] > 0 && linear && magnitude(r) > 2 * args.roundoff * size) rows(is_coarse) = 1;
  }
  return met;
}

/// The dual's slope along the last Newton step, at the present ν.
STEADYQN_INLINE double dual_slope(const DenseRows& rows) {
  using namespace dense;
  double sum = 0;
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    const double delta = rows[nu_change][k];
    const double side = rows[nu][k] != 0 ? rows[nu][k] : rows[nu_before][k] != 0 ? rows[nu_before][k] : delta;
    if (delta != 0) sum += delta * residual(rows[right][k], side, rows[aim_low][k], rows[aim_high][k]);
  }
  return sum;
}

/// A step that has overshot the dual's maximum is cut back, until little of the first slope is left. Returns
/// false if the step stands.
STEADYQN_INLINE bool cuts_newton_step(const DenseRows& rows) {
  using namespace dense;
  const double t = rows(length);
  const double now = dual_slope(rows);
  const bool overshoots = now < -0.1 * rows(first_slope);
  const bool is_short = now > 0.5 * rows(first_slope);
  if (t == 1) rows(damping) = smaller(rows(damping) * (overshoots ? 10 : is_short ? 0.1 : 1), first_damping);
  if (!overshoots && !(is_short && t < 1)) return false;
  rows(overshoots ? length_high : length_low) = t;
  double curvature = 0;
  STEADYQN_NO_UNROLL
  for (int i = 0; i < rows.count * rows.count; ++i)
    curvature += rows[nu_change][i / rows.count] * rows.gram()[i] * rows[nu_change][i % rows.count];
  const double newton = t + now / curvature;
  const double halfway =
      rows(length_low) > 0 ? (rows(length_low) + rows(length_high)) / 2 : rows(length_high) / 8;
  rows(length) = newton > rows(length_low) && newton < rows(length_high) ? newton : halfway;
  return true;
}

/// Returns false if the aims are out of reach.
STEADYQN_INLINE bool begin_newton_step(const DenseRows& rows) {
  using namespace dense;
  SmallProblem problem(rows, rows.gram(), rows[aim_low], rows[aim_high], rows[nu]);
  STEADYQN_NO_UNROLL
  for (bool is_damped = false;; is_damped = true) {
    const double share = is_damped ? rows(damping) : least_shift;
    set_shifts(rows, rows[free_norm], share, share);
    problem.solve();
    if (is_damped || !problem.is_inconsistent(rows[free_norm])) break;
    if (rows(damping) < least_damping) return false;
  }
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    rows[nu_before][k] = rows[nu][k];
    rows[nu_change][k] = rows[solution][k];
  }
  rows(first_slope) = dual_slope(rows);
  rows(length) = rows(length_high) = 1;
  rows(length_low) = 0;
  return true;
}

template <class Types>
STEADYQN_INLINE void run_row(const NewtonStep& args, std::int64_t /*element*/, double* /*totals*/) {
  using namespace dense;
  const DenseRows& rows = args.rows;
  if (rows(is_done) != 0) return;
  if (meets_aims(args) || rows(has_failed) != 0) {
    rows(is_done) = 1;
  } else if (++rows(passes) < args.max_passes &&
             ((rows(length) > 0 && cuts_newton_step(rows)) || begin_newton_step(rows))) {
    STEADYQN_NO_UNROLL
    for (int k = 0; k < rows.count; ++k) rows[nu][k] = rows[nu_before][k] + rows(length) * rows[nu_change][k];
  } else if (rows(is_relaxed) == 0) {
    restart_nearest_point(rows, true);
  } else if (args.can_stay) {
    restart_nearest_point(rows, true);
    rows(step_scale) = 0;
    rows(has_failed) = 1;
  } else {
    rows(is_done) = rows(has_failed) = 1;
  }
}

}  // namespace steadyqn::kernels
