#include "src/session/messages.hpp"

#include "src/method/stops.hpp"

namespace steadyqn::detail {
namespace {

std::string_view explain_nonfinite_x(Precision evaluation) {
  switch (evaluation) {
    case Precision::fp16:
      return "The starting x is not finite in fp16, whose range is +-65504. Rescale x or evaluate in a wider "
             "precision.";
    case Precision::bf16:
    case Precision::fp32:
      return "The starting x is not finite in the evaluation precision; the range of fp32 and bf16 is "
             "+-3.4e38. Check x, rescale it or evaluate in fp64.";
    case Precision::fp64: break;
  }
  return "The starting x holds a NaN or an infinity. Check how it was made.";
}

std::string_view explain_nonfinite_gradient(Precision evaluation) {
  switch (evaluation) {
    case Precision::fp16:
      return "The gradient at the start is not finite in fp16, whose range is +-65504. Scale f down, start "
             "elsewhere or evaluate in a wider precision.";
    case Precision::bf16:
    case Precision::fp32:
      return "The gradient at the start is not finite; the range of fp32 and bf16 is +-3.4e38. Scale f down, "
             "or start inside the objective's domain.";
    case Precision::fp64: break;
  }
  return "The gradient at the start is not finite. Start inside the objective's domain, and check that the "
         "objective writes every entry.";
}

std::string_view explain_nonfinite_start(DeadEnd dead_end, Precision evaluation) {
  if (dead_end == DeadEnd::nonfinite_x) return explain_nonfinite_x(evaluation);
  if (dead_end == DeadEnd::nonfinite_gradient) return explain_nonfinite_gradient(evaluation);
  if (evaluation == Precision::fp16) {
    return "f at the start is not finite. The range of fp16 is +-65504: sum f in a wider type, scale it "
           "down, or start inside the objective's domain.";
  }
  return "f at the start is not finite. Start inside the objective's domain.";
}

std::string_view explain_convergence(const Result& result, double tolerance) {
  if (result.iterations == 0) {
    return "The gradient tolerance is met at the start, so x did not move. If x is not the minimizer, the "
           "gradient is small only in these units: use relative_gradient_tolerance.";
  }
  if (result.tolerance_is_loose) {
    return "The default gradient tolerance is met, but the gradient has hardly fallen, so x may be far from "
           "the "
           "minimizer. Set gradient_tolerance in the gradient's units, or use relative_gradient_tolerance.";
  }
  if (result.gradient_norm > tolerance) {
    return "The default gradient tolerance is met. The relative one was out of reach, or a limit came first.";
  }
  if (result.constraint_detected) {
    return "The gradient tolerance is met. The gradient seems to be projected on a constraint, so the solve "
           "used scalar scaling, which stays on it. Give the constraint in constraints to gain from a learnt "
           "scaling.";
  }
  return "The gradient tolerance is met.";
}

std::string_view explain(const Result& result, const Setup& setup, const State& state) {
  switch (result.reason) {
    case Reason::converged: return explain_convergence(result, gradient_tolerance(setup.options, state));
    case Reason::noise_floor:
      if (state.progress.is_at_rounding_floor) {
        return "The gradient is as small as the rounding of x allows, and x is the best point found. Loosen "
               "gradient_tolerance, or evaluate in a wider precision.";
      }
      return "Progress has stopped at the noise in f and g, and x is the best point found. Loosen "
             "gradient_tolerance or evaluate more precisely. A kink stops it too: give a term such as |x| as "
             "l1. So can variables in very different units: rescale them. check_gradient rules out a wrong "
             "gradient.";
    case Reason::max_iterations: return "The iteration limit was reached. Raise max_iterations to go on.";
    case Reason::max_evaluations: return "The evaluation limit was reached. Raise max_evaluations to go on.";
    case Reason::time_limit:
      return "The time limit was reached. Raise max_seconds, or resume from a checkpoint.";
    case Reason::cancelled:
      return "The run was stopped on request. Start from x, or from a checkpoint, to go on.";
    case Reason::nonfinite_start:
      if (std::isnan(state.current.rows.violation) && std::isfinite(state.current.rows.objective))
        return "A constraint's value at the start is not finite. Start inside the constraints' domain.";
      return explain_nonfinite_start(state.dead_end, state.precision(setup));
    case Reason::inconsistent_gradient:
      return "f rises where the gradient says that it falls. Either f has a kink at the start, or the "
             "gradient is not that of f. Give a term such as |x| as l1 instead, or smooth it; "
             "check_gradient tells a wrong gradient at a point away from any kink.";
    case Reason::nonfinite_trials:
      return "At every step tried, f or g was not finite or f jumped to a huge value. x may be on the edge "
             "of the objective's domain or "
             "of the precision's range, or f may be unbounded below.";
    case Reason::objective_failed:
      return "The objective or the callback failed, and x is the best point found. Mend the cause and start "
             "from x.";
    case Reason::unbounded:
      return "f runs away downwards, so it seems to be unbounded below. Check its sign and its terms, or "
             "keep x where the model holds with bounds or max_step.";
    case Reason::f_settled:
      return "f has settled, but the gradient does not fall. Either f has a kink here, and x is as good as "
             "a smooth method gets, or the gradient is not that of f. Give a term such as |x| as l1 "
             "instead, or smooth it; check_gradient tells a wrong gradient at a point away from any kink.";
    case Reason::f_tolerance:
      return "The last iteration changed f by less than f_tolerance, and a longer step promised no more. The "
             "gradient tolerance is not met.";
    case Reason::preconditioner_failed:
      return "The preconditioner failed, and x is the best point found. Make it symmetric and positive "
             "definite, with finite results, and start from x.";
    case Reason::infeasible:
      return "The constraints cannot all be met near x, which is the point of least violation. Check the "
             "limits "
             "of the worst row, which the result names, against the other rows and the bounds, or start "
             "elsewhere.";
    case Reason::constraint_lost:
      return "The gradient is projected on a constraint, which the learnt scaling has left. Give it in "
             "constraints, or set scaling to scalar.";
    case Reason::backend_failed: break;
  }
  return "A CUDA call or a collective failed, and x is the best point found. Mend the cause and start from "
         "x.";
}

}  // namespace

Result describe(Reason reason, const Setup& setup, const State& state) {
  Result result;
  // The clock is the session's, so the iteration has not seen that limit.
  result.reason = reason == Reason::time_limit ? fall_back_on_default(reason, state) : reason;
  result.f = state.best.objective();
  result.gradient_norm = state.best.gradient_max;
  result.precision = setup.ladder()[state.point_rung];
  result.iterations = state.iterations;
  result.evaluations = state.total_evaluations();
  result.evaluations_by_precision = state.evaluations;
  result.variables_on_bound = state.best.on_bound;
  result.constraint_violation = state.best.rows.violation;
  result.worst_constraint = state.best.rows.worst.constraint;
  result.worst_row = state.best.rows.worst.row;
  result.worst_rank = state.best.rows.worst.rank;
  result.constraint_detected = state.projection_check.has_found();
  result.tolerance_is_loose = result.converged() && tolerance_is_loose(setup.options, state);
  result.first_f = state.first_f;
  result.first_gradient_norm = state.first_gradient_max;
  result.first_precision = setup.ladder()[state.first_rung];
  result.message = explain(result, setup, state);
  return result;
}

}  // namespace steadyqn::detail
