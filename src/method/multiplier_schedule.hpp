#pragma once

#include <cmath>

#include "src/constraints/row_report.hpp"
#include "src/method/archive.hpp"
#include "src/method/norm_probe.hpp"

namespace steadyqn::detail {

/// Decides, on scalars alone, when the merit of a constrained solve changes between iterations: when λ = w,
/// how the penalties change, when they take the nonlinear rows over from SQP, and when to give up.
struct MultiplierSchedule {
  /// What is due before the next trial. Each ends with the merit and its gradient at the current point.
  enum class Task { none, reweigh, estimate, start_penalties, update };

  /// The current point has changed, or its merit has.
  void observe(const RowReport& report);
  void observe_step(const Trial& step, double alpha, bool is_elastic);

  /// Whether a first trial that leads nowhere should only change λ, which frees or holds other variables.
  bool takes_null_step(const Point& point, bool is_elastic);
  /// SQP's shift for rows whose linearization cannot be met. It falls while that lasts.
  double elasticity() const;
  /// Whether SQP crawls, as it does where J is nearly singular or the rows contradict each other.
  bool wants_penalties() const;

  /// ρ·‖row‖² at first. `length` is a typical ‖step‖₂.
  double first_stiffness(const Point& point, double length) const;
  /// Whether the merit is so near its minimum that λ = w gains more than another step would.
  bool wants_update(const Point& point) const;
  /// Returns false if no update can help any more.
  bool plan_update(const Point& point, double length, bool is_stuck);

  /// The objective's own force: at the start, and on average along the way to this value.
  double objective_force(double objective) const;
  /// Multipliers far larger than g only balance each other. A small g + Jᵀλ then shows nothing of f.
  bool dwarfs_objective(const RowReport& report, double gradient_tolerance) const;

  /// Where x has run away, rounding can excuse a violation that is a real share of what the rows were.
  bool is_lost_in_rounding(const RowReport& report) const;

  void persist(Archive& archive, RowStatus& current, RowStatus& best);

  Task task = Task::none;
  bool has_penalties = false;
  bool has_handed_over = false;  // SQP's nonlinear rows have penalties
  bool has_been_feasible = false;
  bool misses_linear_rows = false;  // no point within the bounds meets them
  bool was_at_x = false;            // the last evaluation
  RowReport at;                     // of the current point

  // Of the solve
  double first_f = 0;
  double first_extent = 0;
  double first_row_size = 0;
  double first_force = 0;  // ‖g₀‖₂, or the first update's
  double path = 0;         // Σ‖s‖₂

  NormProbe norms;

  struct Updates {
    PenaltyChange planned;
    int steps = 0;      // since the last
    int stagnant = 0;   // in a row, whose shortfall stayed
    int stuck = 0;      // in a row, after a search that was stuck
    int fruitless = 0;  // since the shortfall fell to this
    double least_shortfall = HUGE_VAL;
    bool has_grown = false;  // so ρ never falls again: a merit that is not convex needs some least ρ
    /// A merit that takes so many steps to minimize may have a penalty that is too stiff. It grows each time,
    /// since a problem may just be hard.
    double patience = 30;
    double first_gradient_norm = HUGE_VAL;  // of the present merit
  } updates;

  struct Sqp {
    int null_steps = 0;  // since x moved, or ‖g‖ fell below this mark
    double gradient_mark = HUGE_VAL;
    int elastic_steps = 0;   // in a row
    int strained_steps = 0;  // since the violation fell to this mark
    double violation_mark = HUGE_VAL;
  } sqp;
};

}  // namespace steadyqn::detail
