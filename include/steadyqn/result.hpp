#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "steadyqn/vector.hpp"

namespace steadyqn {

enum class Reason {
  converged,  ///< The gradient tolerance is met. No other reason says that.
  noise_floor,
  max_iterations,
  max_evaluations,
  time_limit,
  cancelled,
  nonfinite_start,
  inconsistent_gradient,
  nonfinite_trials,       ///< Every step from the current point gave a non-finite f or g.
  objective_failed,       ///< The objective or the callback threw, on this rank or another.
  backend_failed,         ///< A CUDA call or a collective failed.
  unbounded,              ///< f runs away downwards.
  f_settled,              ///< f has stopped falling though g is not small, as at a kink.
  f_tolerance,            ///< An iteration changed f by less than Options::f_tolerance.
  preconditioner_failed,  ///< It threw, or its result was not finite or not positive definite.
};

/// Describes the point left in x: the converged one, or else the best accepted one.
struct Result {
  Reason reason = Reason::cancelled;
  std::string_view message;               ///< What happened and what to do next. Static and null-terminated.
  double f = 0;                           ///< With the L1 term. NaN if nothing was evaluated.
  double gradient_norm = 0;               ///< ‖g‖∞, of the projected gradient under constraints
  Precision precision = Precision::fp64;  ///< In which f and g were evaluated.
  std::int64_t iterations = 0;
  std::int64_t evaluations = 0;
  std::array<std::int64_t, 4> evaluations_by_precision{};  ///< In the order of Precision.
  double solver_seconds = 0;                               ///< Without objective, callback and set-up.
  double objective_seconds = 0;
  std::size_t workspace_bytes = 0;
  std::int64_t variables_on_bound = 0;  ///< Over all ranks.
  /// g turned out to be projected on a subspace, so the solve kept to scalar scaling, which stays inside it.
  bool constraint_detected = false;

  bool converged() const { return reason == Reason::converged; }
  std::int64_t evaluations_in(Precision type) const {
    return evaluations_by_precision.at(static_cast<std::size_t>(type));
  }
};

}  // namespace steadyqn
