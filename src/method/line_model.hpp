// Polynomial models of φ(α) = f(x + α·d).
#pragma once

#include <algorithm>
#include <cmath>

#include "src/backend/scalars.hpp"
#include "steadyqn/options.hpp"

namespace steadyqn::detail {

/// α grows or shrinks by this where there is nothing to interpolate.
constexpr double blind_factor = 4;

struct Sample {
  double alpha = 0;
  double f = 0;
  double slope = 0;
};

/// The local minimizer of the cubic through both values and slopes. Not finite if it has none.
inline double cubic_minimizer(const Sample& a, const Sample& b) {
  const double width = b.alpha - a.alpha;
  const double theta = 3 * (a.f - b.f) / width + a.slope + b.slope;
  const double scale = std::max({std::abs(theta), std::abs(a.slope), std::abs(b.slope)});
  const double root =
      scale * std::sqrt((theta / scale) * (theta / scale) - (a.slope / scale) * (b.slope / scale));
  const double gamma = std::copysign(root, width);
  return a.alpha + width * (gamma - a.slope + theta) / (2 * gamma - a.slope + b.slope);
}

/// The minimizer of the parabola through both values and a's slope.
inline double quadratic_minimizer(const Sample& a, const Sample& b) {
  const double width = b.alpha - a.alpha;
  return a.alpha + 0.5 * width * a.slope / (a.slope + (a.f - b.f) / width);
}

/// Where the line through both slopes is zero.
inline double secant_minimizer(const Sample& a, const Sample& b) {
  return a.alpha + (b.alpha - a.alpha) * a.slope / (a.slope - b.slope);
}

/// For a trial that is too high: the cubic's step if it is the shorter, else midway to the parabola's.
inline double guarded_minimizer(const Sample& low, const Sample& high) {
  const double cubic = cubic_minimizer(low, high);
  const double quadratic = quadratic_minimizer(low, high);
  if (!std::isfinite(cubic)) return quadratic;
  return std::abs(cubic - low.alpha) < std::abs(quadratic - low.alpha) ? cubic : (cubic + quadratic) / 2;
}

inline double clip_shrink(double factor, const Constants& constants) {
  return std::clamp(std::isnan(factor) ? 0.5 : factor, constants.min_shrink, constants.max_shrink);
}

/// The factor on α after a rejected trial.
inline double backtrack_factor(const Point& at, const Trial& trial, const Constants& constants) {
  if (!trial.is_finite) return 1 / blind_factor;
  return clip_shrink(guarded_minimizer({0, at.f, trial.slope_before}, {1, trial.point.f, trial.slope_after}),
                     constants);
}

}  // namespace steadyqn::detail
