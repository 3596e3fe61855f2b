#pragma once

#include <memory>
#include <optional>

#include "src/backend/workspace.hpp"
#include "src/method/state.hpp"

namespace steadyqn::detail {

class Lagrangian;

/// The one smooth function that the iteration sees. By itself it is the objective. With constraints it also
/// has their multipliers and penalties, which change between iterations: such a *revision* measures it again
/// at x.
class Merit {
 public:
  Merit(Workspace& workspace, State& state)
      : setup_(workspace.arena.setup()), workspace_(workspace), state_(state) {}
  Merit(const Merit&) = delete;
  Merit& operator=(const Merit&) = delete;
  virtual ~Merit() = default;

  /// Null without constraints.
  virtual Lagrangian* lagrangian() { return nullptr; }
  /// Makes x a point that may be evaluated. `before` is the schedule of the last solve, for a warm start.
  virtual void start(const MultiplierSchedule* /*before*/) {
    if (setup_.has_bounds()) workspace_.iterates.place_anchor(precision());
  }

  /// For the start, a new rung or a revision.
  virtual void place_anchor() { workspace_.iterates.place_anchor(precision()); }
  virtual void place_trial(const Model& model) {
    workspace_.directions.place_trial(precision(), state_.current, state_.ring, model, state_.alpha);
  }
  virtual void place_test(const TestMove& move) {
    workspace_.directions.place_test(precision(), state_.current, state_.ring, move);
  }
  /// Completes the objective's request for the point placed last.
  virtual void serve(Request& /*request*/) {}

  virtual Trial measure_anchor(const Answer& answer) {
    return workspace_.iterates.measure_anchor(precision(), answer);
  }
  /// Of a trial or a test.
  virtual Trial measure_move(const Answer& answer) {
    return workspace_.iterates.measure_trial(precision(), state_.current, state_.expected_step, answer);
  }

  /// Follow a move to the point measured last. They may ask for a revision.
  virtual void observe_anchor() {}
  virtual void observe_step(const Trial& /*step*/, double /*alpha*/) {}
  /// The step with the secant that its pair is made of, and σ for that.
  virtual Trial for_pair(const Trial& step, double& /*sigma*/) { return step; }

  /// Asks for a revision, and returns true, if the trial shows that the present merit leads nowhere.
  virtual bool reconsiders(const Trial& /*trial*/) { return false; }
  /// Where the iteration is stuck short of the constraints: asks for a revision, or leaves a dead end.
  virtual void rescue() {}

  bool is_revising() const {
    return state_.anchored && state_.schedule.task != MultiplierSchedule::Task::none;
  }
  /// The objective is asked again at the point before, which counts as no evaluation.
  bool repeats_point() const { return is_revising() && state_.schedule.was_at_x; }
  /// Measures the revision that is due, if it needs nothing of the objective.
  virtual std::optional<Trial> measure_revision() { return std::nullopt; }
  /// Follows each measurement of a revision. Returns whether it is the new merit's.
  virtual bool completes_revision(const Trial& /*trial*/) { return true; }

  /// Leaves the multipliers and the gradient that go with the current point.
  virtual void deliver() {}

 protected:
  Precision precision() const { return state_.precision(setup_); }

  const Setup& setup_;
  Workspace& workspace_;
  State& state_;
};

std::unique_ptr<Merit> make_merit(Workspace& workspace, State& state);

}  // namespace steadyqn::detail
