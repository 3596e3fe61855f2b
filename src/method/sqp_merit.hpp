// What the rows of SQP add to a trial's merit. The nonlinear ones add λᵀ(c − limit) + ½·rᵀM⁻¹r. Every point
// meets the linear ones, so they add only the part of λᵀc that makes up for their rounding.
#pragma once

#include <cmath>

#include "src/constraints/row_report.hpp"

namespace steadyqn::detail {

/// Those terms at the current point.
inline double sqp_terms_before(const RowReport::Step& step) {
  return step.linear_term_before - step.slack_before + step.distance_before;
}

/// Turns a trial of the Lagrangian into one of the merit.
inline void add_sqp_terms(Trial& trial, const RowReport::Step& step) {
  const double slack_slope = step.slack_after - step.slack_before;
  const double rise = step.slope_after - step.slope_before;
  trial.point.f += step.distance_after - step.slack_after;
  trial.slope_before += step.slope_before - slack_slope;
  trial.slope_after += step.slope_after - slack_slope;
  trial.secant.slope_before += step.slope_before - slack_slope;
  trial.secant.product += rise;
  if (trial.step_norm > 0) trial.secant.change_norm += std::abs(rise) / trial.step_norm;
  trial.is_finite = trial.is_finite && std::isfinite(trial.point.f + rise);
}

/// Off the rows λᵀc may fall for ever, so a fall counts only within their radius of curvature: where no
/// residual has grown by half the step's length. A fall far beyond the slope's promise is suspect sooner.
inline bool leaves_the_rows(const Point& at, const Trial& trial, const RowReport::Step& step) {
  constexpr double max_bend = 0.5;
  constexpr double concave_gain = 3;
  constexpr double max_concave_bend = 0.02;
  const double fall = at.f - trial.point.f;
  const double most = fall > -concave_gain * trial.slope_before ? max_concave_bend : max_bend;
  return fall >= 0 && step.bend > most * trial.step_norm;
}

}  // namespace steadyqn::detail
