#pragma once

#include <cmath>
#include <cstdint>

#include "src/backend/scalars.hpp"
#include "steadyqn/options.hpp"

namespace steadyqn::detail {

/// Iterations that show whether a cheap remedy is due: a wider precision, relearning, or a look at the size
/// of x.
constexpr std::int64_t short_patience = 20;

/// Where a solve stood when it last got further, by some standard.
struct Milestone {
  double f = HUGE_VAL;
  double gradient_norm = HUGE_VAL;
  std::int64_t iteration = 0;

  /// Moves on if f is lower by over `fall`, or ‖g‖₂ is below `share` of its mark. Returns whether it did.
  bool pass(const Point& point, std::int64_t now, double fall, double share);
  /// A run that took long to get here may take as long to get further.
  bool is_overdue(std::int64_t now, std::int64_t patience) const;
};

/// An accepted step, with what the iteration knew of it.
struct AcceptedStep {
  const Point& from;
  const Trial& trial;
  std::int64_t iteration;
  std::int64_t evaluations;
  double alpha;
  double allowance;  // Δ
};

/// The record of how a solve is getting on. The iteration writes it; the stops and the rules read it.
struct ProgressRecord {
  /// At the start, and on each new rung: values from before `at` are not comparable with those to come.
  void restart(const Point& at, std::int64_t iteration);
  /// Adds `delta` to every value of f that it remembers.
  void shift(double delta);
  /// Rejected trials count too.
  void record_trial(const Point& at, const Trial& trial, double alpha);
  void record_step(const AcceptedStep& step, const Options& options);
  /// Whether record_size_of_x() is due. That takes a pass over x.
  bool wants_size_of_x() const { return quiet > 0 && quiet % short_patience == 0; }
  void record_size_of_x(double norm, Precision evaluation);

  /// Whether f has jumped to a value that can only mean that the objective has failed there.
  bool is_wall(const Point& at, const Trial& trial, double allowance) const;
  /// No step is accepted above this.
  double ceiling() const;

  std::int64_t idle_iterations(std::int64_t iteration) const { return iteration - any_fall.iteration; }
  bool has_stalled(std::int64_t iteration, std::int64_t patience) const {
    return any_fall.is_overdue(iteration, patience);
  }
  bool wants_fresh_start(std::int64_t iteration, std::int64_t patience) const;
  bool is_at_kink() const;
  bool has_settled_at_kink(std::int64_t iteration, std::int64_t patience) const {
    return is_at_kink() && clear_fall.is_overdue(iteration, patience);
  }
  bool looks_unbounded() const { return unbounded_since > 0; }
  bool has_run_away(std::int64_t evaluations) const;
  bool gain_is_within(double tolerance) const { return tolerance > 0 && gain <= tolerance; }
  bool is_relearning() const { return relearning_left > 0; }

  // The scales of the solve
  Point first;
  double restart_f = 0;
  double lowest_f = 0;
  double size_of_f = 0;  // |f| at either end of the last step
  double radius = 0;     // the longest step so far
  double stiffness = 0;  // the largest ‖y‖/‖s‖ over a long step

  // How long ago it got further
  Milestone any_fall;    // of f beyond its noise, or of ‖g‖₂
  Milestone clear_fall;  // of either

  // The iterations since `clear_fall` that moved, and those in which g jumped
  std::int64_t moves = 0;
  std::int64_t jumps = 0;

  // The floor of rounding
  std::int64_t quiet = 0;             // iterations since ‖g‖₂ fell, or f did as g said that it would
  double gradient_length = HUGE_VAL;  // since then, the least distance over which g changed by its own size
  bool is_at_rounding_floor = false;

  /// The most that the last iteration took or left untaken, over max(|f|, |f₊|, 1).
  double gain = HUGE_VAL;
  double plateau_f = HUGE_VAL;       // where the last relearning began
  std::int64_t relearning_left = 0;  // iterations
  std::int64_t unbounded_since = 0;  // the evaluation from which f has looked unbounded; 0 if it does not

  struct Search {
    double promised = 0;             // the model's fall for α = 1
    double left_on_line = HUGE_VAL;  // by the last trial that moved
    bool gradient_jumped = false;
  } search;

 private:
  void record_falls(const AcceptedStep& step);
  void record_plateau(const AcceptedStep& step, const Options& options);
  void record_runaway(const AcceptedStep& step, double first_step);
};

}  // namespace steadyqn::detail
