#pragma once

#include <cmath>

#include "src/constraints/row_report.hpp"
#include "src/method/archive.hpp"

namespace steadyqn::detail {

/// Decides, on scalars alone, when the merit of a constrained solve changes between iterations: when λ = w,
/// when the penalties grow, when they take the nonlinear rows over from SQP, and when to give up.
struct MultiplierSchedule {
  /// What is due before the next trial. Each ends with the merit and its gradient at the current point.
  enum class Task { none, reweigh, start_penalties, update };

  /// The current point has changed, or its merit has.
  void observe(const RowReport& report);
  void observe_step(const Trial& step, double alpha, bool is_elastic);

  /// Whether the merit is so near its minimum that λ = w gains more than another step would.
  bool wants_update(const Point& at) const;
  /// Whether SQP crawls, as it does where J is nearly singular or the rows contradict each other.
  bool wants_penalties() const;
  /// Returns false if no update can help any more.
  bool plan_update(const Point& at, bool is_stuck);
  /// ρ·‖row‖², for a solve whose variables have the typical size `length` in ‖·‖₂.
  double first_stiffness(const Point& at, double length) const;
  /// SQP's shift for rows whose linearization cannot be met. It falls while that lasts.
  double elasticity() const;

  void persist(Archive& archive, RowStatus& current, RowStatus& best);

  Task task = Task::none;
  bool has_penalties = false;
  bool has_handed_over = false;  // SQP's nonlinear rows have penalties
  bool has_been_feasible = false;
  bool misses_linear_rows = false;  // no point within the bounds meets them

  bool was_at_x = false;  // the last evaluation

  // The measurement of a `product` constraint's typical row
  int measured = -1;  // that constraint, if one is under way
  int attempts = 0;
  double boost = 1;
  double travel = HUGE_VAL;  // Σ‖s‖∞ since the last

  // Of the current point
  RowReport at;
  double expected_fall = 0;  // of the merit, for the present λ

  // Of the solve
  double first_f = 0;
  double first_gradient_norm = 0;
  double path = 0;  // Σ‖s‖₂

  // Of the updates
  double growth = 0;
  double factor = 1;
  int inner_steps = 0;
  double mean_drift = 0;
  int stuck_updates = 0;
  double last_shortfall = HUGE_VAL;
  double least_shortfall = HUGE_VAL;
  int stagnant_updates = 0;

  // Of SQP
  int null_steps = 0;  // since one moved x, or lowered ‖g‖ below this mark
  double null_step_mark = HUGE_VAL;
  int elastic_steps = 0;
  int strained_steps = 0;  // since the violation was twice this mark
  double violation_mark = HUGE_VAL;
};

}  // namespace steadyqn::detail
