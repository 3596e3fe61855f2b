// Turns a step into a curvature pair, in scalars.
#pragma once

#include <optional>

#include "src/backend/scalars.hpp"
#include "steadyqn/options.hpp"

namespace steadyqn::detail {

/// σ of the modified secant y + σ·r: the mean of the corrections of Zhang–Deng–Chen and of Yuan–Wei.
/// It is 0 unless f fell by more than `allowance`.
double modified_secant_shift(const Point& at, const Trial& trial, double allowance);

/// Shifts y by σ·r, damps it if its curvature is not positive, and returns the weights if the pair is fit
/// to keep. `first_curvature` is the reference for λ and Λ; the first pair kept sets it.
std::optional<PairWeights> select_pair(const Secant& secant, double sigma, const Constants& constants,
                                       double& first_curvature);

/// Learns γ for H₀ = γM from an accepted step, without another product with M. α·(−gᵀs) is the model's
/// curvature along s, and γ is multiplied by its ratio to the true one.
void rescale_operator(OperatorScale& scale, const Trial& trial, double alpha, double mu);

}  // namespace steadyqn::detail
