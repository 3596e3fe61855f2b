#pragma once

#include <array>
#include <cstdint>
#include <memory>

#include "src/method/multiplier_schedule.hpp"
#include "src/method/progress.hpp"
#include "src/method/projection_check.hpp"
#include "src/method/rule.hpp"
#include "src/method/slope_check.hpp"
#include "src/setup/setup.hpp"

namespace steadyqn::detail {

/// Why no further step can be taken, whatever the limits.
enum class DeadEnd {
  none,
  nonfinite_x,  // these three are at the start of a rung
  nonfinite_f,
  nonfinite_gradient,
  inconsistent_gradient,
  nonfinite_trials,
  no_decrease,
  infeasible,
};

/// The search for fixed variables, which follows a start's first evaluation and may need one at a moved
/// point.
enum class SurveyStage { done, due, moving };

/// The scalars of a solve. With the workspace's vectors, they are all that a checkpoint holds.
struct Scalars {
  std::int64_t iterations = 0;
  std::array<std::int64_t, 4> evaluations{};  // by Precision
  int rung = 0;                               // of the next evaluation
  int point_rung = 0;                         // of `current` and `best`
  bool anchored = false;                      // `current` was evaluated on `rung`
  DeadEnd dead_end = DeadEnd::none;

  bool has_point = false;  // `current` and `best` hold an evaluation
  Point current;
  Point best;
  bool best_is_current = true;
  bool best_meets_default = false;  // the default tolerance, where a relative one has taken its place
  double first_f = NAN;             // these three are of the first finite evaluation
  double first_gradient_max = 0;
  int first_rung = 0;

  Ring ring;
  double first_curvature = 0;
  OperatorScale operator_scale;
  ProjectionCheck projection_check;
  SurveyStage survey = SurveyStage::done;
  int shortenings = 0;               // of the check's move that is due
  bool keeps_start = false;          // the caller's x still holds the start, which is on any constraint
  bool has_left_constraint = false;  // which the objective keeps by projecting g

  double mu = 0;
  double alpha = 1;
  double expected_step = 0;  // a guess of max|s|, to scale the probe
  double last_slope = NAN;   // gᵀs of the trial judged last
  int trials = 0;
  bool any_trial_moved = false;  // to a point where all is finite
  bool any_trial_failed = false;

  SlopeCheck slope_check;
  ProgressRecord progress;
  MultiplierSchedule schedule;

  Precision precision(const Setup& setup) const { return setup.ladder()[rung]; }
  bool is_on_top_rung(const Setup& setup) const {
    return rung + 1 == static_cast<int>(setup.ladder().size());
  }
  std::int64_t total_evaluations() const {
    return evaluations[0] + evaluations[1] + evaluations[2] + evaluations[3];
  }
};

struct State : Scalars {
  explicit State(const Options& options);
  void persist(Archive& archive, const Setup& setup);
  /// Adds `delta` to every value of f from before the current point, for a function that has changed by that
  /// much there. Only between iterations.
  void shift(double delta);

  std::unique_ptr<Rule> rule;
};

}  // namespace steadyqn::detail
