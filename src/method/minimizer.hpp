#pragma once

#include <optional>

#include "src/backend/workspace.hpp"
#include "src/method/state.hpp"
#include "steadyqn/result.hpp"

namespace steadyqn::detail {

/// The iteration that all methods share, as a state machine over scalars: place(), measure(), advance().
class Minimizer {
 public:
  Minimizer(const Setup& setup, Workspace& workspace, State& state)
      : setup_(setup), options_(setup.options), workspace_(workspace), state_(state) {}

  void start(void* callers_x, bool keep_pairs);
  /// Goes on from a state and a workspace that a checkpoint has filled.
  void resume(void* callers_x) { callers_x_ = callers_x; }

  /// Queues the next point to evaluate.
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
  Precision precision() const { return setup_.ladder()[state_.rung]; }
  Precision point_precision() const { return setup_.ladder()[state_.point_rung]; }
  const void* best_gradient() const;

 private:
  bool is_checking() const;
  void place_check();
  void observe_check(const Trial& trial);
  void survey(const void* moved_gradient);

  void anchor(const Trial& trial);
  std::optional<Progress> search(const Trial& trial);
  Progress accept(const Trial& trial);
  void begin_iteration();
  void forget_pairs();
  void watch(const Trial& step);
  Reason reason_for_no_progress() const;
  Verdict judge(const Trial& trial);
  bool is_best(const Point& point) const;
  bool meets_tolerance(const Point& point) const;
  bool meets_f_tolerance() const;
  bool on_top_rung() const { return state_.rung + 1 == static_cast<int>(setup_.ladder().size()); }
  bool rung_is_spent() const;

  const Setup& setup_;
  const Options& options_;
  Workspace& workspace_;
  State& state_;
  void* callers_x_ = nullptr;
};

}  // namespace steadyqn::detail
