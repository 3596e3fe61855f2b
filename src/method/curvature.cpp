#include "src/method/curvature.hpp"

#include <algorithm>
#include <cmath>

namespace steadyqn::detail {
namespace {

// Damping leaves this share of ‖y‖/‖r‖ as the curvature, as Powell's does.
constexpr double damped_share = 0.2;
// Under noise one step's curvature can be near 0, so it changes an operator's γ by at most this factor.
constexpr double max_rescaling = 10;

Curvature decompose(const Secant& secant) {
  const double size = secant.change_norm / secant.step_norm;
  const double along = secant.product / secant.step_norm / secant.step_norm;
  const double cosine = size > 0 ? std::clamp(along / size, -1.0, 1.0) : 0;
  return {along, size * std::sqrt(1 - cosine * cosine)};
}

}  // namespace

double modified_secant_shift(const Point& at, const Trial& trial, double allowance) {
  const Secant& secant = trial.secant;
  if (!(trial.point.f < at.f - allowance && secant.step_norm > 0)) return 0;
  // u = 2(f − f₊) + (g + g₊)ᵀr vanishes on a quadratic.
  const double u = 2 * (at.f - trial.point.f) + 2 * secant.slope_before + secant.product;
  return (3 * u + std::max(u, 0.0)) / (2 * secant.step_norm) / secant.step_norm;
}

std::optional<PairWeights> select_pair(const Secant& secant, double sigma, const Constants& constants,
                                       double& first_curvature) {
  if (!(secant.step_norm > 0)) return std::nullopt;
  Curvature curvature = decompose(secant);
  PairWeights weights{1, sigma};
  curvature.along += sigma;

  // ȳ = w·y + (1 − w)·b·r with b = ‖y‖/‖r‖. Damping every pair, as Powell does, loses a fifth of the CUTEst
  // problems.
  if (curvature.along <= 0) {
    const double b = curvature.size();
    const double w = (1 - damped_share) * b / (b - curvature.along);
    weights = {w, w * sigma + (1 - w) * b};
    curvature = {damped_share * b, w * curvature.across};
  }

  const double size = curvature.size();
  if (!(curvature.along > 0 && std::isfinite(size))) return std::nullopt;
  if (first_curvature == 0) first_curvature = curvature.along;
  // The paper's conditions: rᵀȳ ≥ λ·rᵀr and rᵀȳ ≥ ȳᵀȳ/Λ.
  const bool bounded = curvature.along / first_curvature >= constants.min_curvature &&
                       (size / curvature.along) * (size / first_curvature) <= constants.max_curvature;
  weights.curvature = curvature;
  return bounded ? std::optional(weights) : std::nullopt;
}

void rescale_operator(OperatorScale& scale, const Trial& trial, double alpha, double mu) {
  const bool is_first = scale.gamma == 0;
  if (trial.direction.remainder_max > 0) scale.gain = trial.direction.remainder_max;
  const Secant& secant = trial.secant;
  const double ratio =
      -alpha * secant.slope_before / (secant.product + mu * secant.step_norm * secant.step_norm);
  const double factor = secant.product > 0 && ratio > 0 && std::isfinite(ratio) ? ratio : 1;
  scale.gamma =
      trial.direction.gamma * (is_first ? factor : std::clamp(factor, 1 / max_rescaling, max_rescaling));
}

}  // namespace steadyqn::detail
