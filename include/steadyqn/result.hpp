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
  infeasible,             ///< The constraints cannot be met near x, which violates them least.
  constraint_lost,        ///< g is projected on a constraint, which the learnt scaling has left.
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
  /// The default gradient_tolerance ended the solve before g had fallen much, so x may be far from the
  /// minimizer.
  bool tolerance_is_loose = false;
  double first_f = 0;                           ///< At the start.
  double first_gradient_norm = 0;               ///< ‖g₀‖∞
  Precision first_precision = Precision::fp64;  ///< In which those two were evaluated.
  double constraint_violation = 0;              ///< The furthest that a row of c is outside its limits.
  /// The row that is furthest outside for its tolerance, and its rank. -1 if all rows meet their tolerances.
  std::int64_t worst_constraint = -1;
  std::int64_t worst_row = -1;
  int worst_rank = -1;

  bool converged() const { return reason == Reason::converged; }
  std::int64_t evaluations_in(Precision type) const {
    return evaluations_by_precision.at(static_cast<std::size_t>(type));
  }
};

}  // namespace steadyqn
