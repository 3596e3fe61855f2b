#pragma once

#include <optional>

#include "src/backend/workspace.hpp"
#include "src/method/checks.hpp"
#include "src/method/merit.hpp"
#include "src/method/state.hpp"
#include "steadyqn/result.hpp"

namespace steadyqn::detail {

/// The iteration that all methods share, as a state machine over scalars: place(), measure(), advance().
class Minimizer {
 public:
  Minimizer(const Setup& setup, Workspace& workspace, State& state)
      : setup_(setup),
        options_(setup.options),
        workspace_(workspace),
        state_(state),
        checks_(setup, workspace, state),
        merit_(make_merit(workspace, state)) {}

  void start(void* callers_x, bool is_warm);
  /// Goes on from a state and a workspace that a checkpoint has filled.
  void resume(void* callers_x) { callers_x_ = callers_x; }

  /// Queues the next point to evaluate: the anchor, a check's move or a trial.
  void place();
  Trial measure(const Answer& answer);
  /// Acts on an evaluation. Returns the iteration's summary if it ended one.
  std::optional<Progress> advance(const Trial& trial);

  /// Depends on the state and the options alone, so a loaded run goes on if its limits were raised.
  std::optional<Reason> reason_to_stop() const;
  /// Leaves the point to be reported in the caller's x.
  void deliver();

  /// For the present iteration.
  Model model() const;
  Precision precision() const { return state_.precision(setup_); }
  Precision point_precision() const { return setup_.ladder()[state_.point_rung]; }
  const void* best_gradient() const;
  Merit& merit() const { return *merit_; }

 private:
  void anchor(const Trial& trial);
  void restart();
  void revise(const Trial& trial);
  void begin_iteration();
  std::optional<Progress> search(const Trial& trial);
  Verdict judge(const Trial& trial);
  Progress accept(const Trial& trial);
  void learn(const Point& before, const Trial& step, double sigma);
  void keep_as_best();
  void forget_pairs();
  bool is_best(const Point& point) const;
  bool meets(const Point& point, double tolerance) const;
  bool meets_tolerance(const Point& point) const;
  bool meets_default(const Point& point) const;
  bool has_converged() const;
  std::optional<Reason> reason_unchecked() const;

  const Setup& setup_;
  const Options& options_;
  Workspace& workspace_;
  State& state_;
  Checks checks_;
  std::unique_ptr<Merit> merit_;
  void* callers_x_ = nullptr;
};

}  // namespace steadyqn::detail
