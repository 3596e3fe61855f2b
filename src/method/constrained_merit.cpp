// The merit of a solve with constraints. It asks the Lagrangian for the vectors' work, and the schedule for
// decisions.
#include <algorithm>
#include <cmath>
#include <utility>

#include "src/constraints/lagrangian.hpp"
#include "src/method/merit.hpp"
#include "src/method/sqp_merit.hpp"

namespace steadyqn::detail {
namespace {

using Task = MultiplierSchedule::Task;

// A row is met if moving x by this share of its size would do it.
constexpr double row_accuracy = 1e-7;
// A step this much shorter than the one before is what rounding has left of none, as at a vertex.
constexpr double null_share = 1e-9;
// A step far beyond the bounds may have no nearest point that rounding lets us find. This many cuts span
// FP64.
constexpr int max_shortenings = 12;

class ConstrainedMerit final : public Merit {
 public:
  ConstrainedMerit(Workspace& workspace, State& state)
      : Merit(workspace, state),
        options_(setup_.options),
        schedule_(state.schedule),
        lagrangian_(workspace) {}

  Lagrangian* lagrangian() override { return &lagrangian_; }

  void start(const MultiplierSchedule* before) override {
    if (before != nullptr && before->has_been_feasible && !before->has_handed_over) {
      schedule_.has_penalties = before->has_penalties;
      schedule_.first_force = before->first_force;
    } else {
      lagrangian_.reset();
    }
    lagrangian_.few().rewind_multipliers();
    void* x = workspace_.iterates.buffers().x;
    schedule_.misses_linear_rows = uses_sqp() && !lagrangian_.few().project(x);
    Merit::start(before);
  }

  void place_anchor() override {
    Weighing how = weighing();
    if (is_revising() && schedule_.norms.is_under_way()) {
      how.scattered_constraint = schedule_.norms.constraint;
      how.scatter = schedule_.norms.weight(setup_, schedule_.at.gradient_norm);
    } else if (is_revising()) {
      do_task();
    }
    lagrangian_.prepare(how);
    Merit::place_anchor();
  }

  void place_trial(const Model& model) override {
    Weighing how = weighing();
    how.has_fixed_weights = uses_sqp() && !schedule_.has_handed_over;
    leave_x(how, true);
    if (!uses_sqp()) return Merit::place_trial(model);
    Directions& directions = workspace_.directions;
    if (!directions.is_under_way() && !is_current_weighed_) lagrangian_.rewind();
    const bool is_new = directions.find(precision(), state_.current, state_.ring, model);
    placement_ = lagrangian_.place_trial(state_.ring, model.mu, state_.alpha, is_new, schedule_.elasticity());
    for (int tries = 0; placement_.has_failed && state_.alpha <= 1 && tries < max_shortenings; ++tries) {
      state_.alpha *= options_.constants.min_shrink;
      placement_ = lagrangian_.place_trial(state_.ring, model.mu, state_.alpha, false, 0);
    }
    is_current_weighed_ = false;
    workspace_.iterates.place_formed(precision());
  }

  // Random weights make the gradient 0 only where neither f nor any row depends on x.
  void place_test(const TestMove& move) override {
    Weighing how = weighing();
    how.scatter = schedule_.at.gradient_norm > 0 ? schedule_.at.gradient_norm : 1;
    leave_x(how, false);
    Merit::place_test(move);
    if (!uses_sqp()) return;
    lagrangian_.few().project(workspace_.iterates.buffers().trial);
    workspace_.iterates.place_formed(precision());
  }

  void serve(Request& request) override {
    lagrangian_.serve(request);
    request.channel->repeats_point = repeats_point() && has_served_;
    has_served_ = true;
  }

  Trial measure_anchor(const Answer& answer) override {
    is_current_weighed_ = is_internal_ = false;
    schedule_.was_at_x = true;
    lagrangian_.weigh_evaluation(workspace_.iterates.buffers().x, false);
    return with_rows(Merit::measure_anchor(answer));
  }

  Trial measure_move(const Answer& answer) override {
    const bool is_sqp_trial = is_trial_ && uses_sqp();
    is_current_weighed_ = false;
    lagrangian_.weigh_evaluation(workspace_.iterates.buffers().trial, is_sqp_trial);
    Trial trial = with_rows(Merit::measure_move(answer));
    secant_ = trial.secant;
    if (is_sqp_trial) weigh_sqp_trial(trial);
    return trial;
  }

  void observe_anchor() override {
    move_there();
    const Point& at = state_.current;
    if (state_.iterations == 0) {
      schedule_.first_f = at.rows.objective;
      schedule_.first_extent = typical_extent();
      schedule_.first_row_size = report_.row_size;
      schedule_.first_force = std::max(schedule_.first_force, report_.gradient_norm);
    }
    if (!state_.anchored) return;
    if (schedule_.misses_linear_rows && !at.rows.is_nearly_feasible()) {
      state_.dead_end = DeadEnd::infeasible;
    } else if (!schedule_.has_penalties && (setup_.has_many_rows() || !uses_sqp())) {
      schedule_.task = Task::start_penalties;
      schedule_.norms.advance(setup_);
    }
  }

  void observe_step(const Trial& step, double alpha) override {
    move_there();
    schedule_.was_at_x = true;
    schedule_.observe_step(step, alpha, uses_sqp() && report_.step.is_elastic);
    if (schedule_.wants_penalties() && can_hand_over()) {
      hand_over();
    } else if (schedule_.wants_update(state_.current)) {
      plan_update(false);
    } else if (report_.unsettled <= 1 && !state_.current.rows.are_met && norms_are_stale(0)) {
      schedule_.task = Task::reweigh;
      schedule_.norms.advance(setup_);
    }
  }

  Trial for_pair(const Trial& step, double& sigma) override {
    if (can_hand_over()) sigma = 0;  // it has the distance term's third derivative
    Trial of_lagrangian = step;
    of_lagrangian.secant = secant_;
    return of_lagrangian;
  }

  bool reconsiders(const Trial& trial) override {
    if (!trial.is_finite || state_.trials > 0) return false;
    const bool is_null =
        trial.secant.step_max <= null_share * state_.expected_step || trial.slope_before >= 0;
    if (uses_sqp() && is_null && schedule_.takes_null_step(state_.current, report_.step.is_elastic))
      return true;
    if (trial.secant.step_max > 0 || state_.current.rows.are_met) return false;
    rescue();
    return true;
  }

  void rescue() override {
    state_.dead_end = DeadEnd::none;
    if (can_hand_over() && !state_.current.rows.is_nearly_feasible()) {
      hand_over();
    } else if (schedule_.has_penalties && schedule_.at.push > 0) {
      plan_update(true);
    } else if (norms_are_stale(0)) {
      schedule_.task = Task::reweigh;
      schedule_.norms.advance(setup_);
    } else {
      give_up();
    }
  }

  std::optional<Trial> measure_revision() override {
    const bool changes_products = setup_.has_product_rows() && schedule_.task >= Task::start_penalties;
    if (!is_revising() || schedule_.norms.is_under_way() || changes_products) return std::nullopt;
    lagrangian_.prepare(weighing());
    do_task();
    lagrangian_.weigh_current();
    is_internal_ = true;
    Trial trial = Merit::measure_anchor({0.0, 0});
    trial.point.f = state_.current.rows.objective;
    return with_rows(trial);
  }

  bool completes_revision(const Trial& trial) override {
    if (schedule_.norms.is_under_way()) {
      observe_measurement();
      return false;
    }
    if (std::exchange(schedule_.task, Task::none) == Task::update)
      schedule_.updates.first_gradient_norm = trial.point.gradient_norm;
    if (!trial.is_finite) {
      give_up();
      return false;
    }
    if (!is_internal_) lagrangian_.accept();
    is_current_weighed_ = true;
    schedule_.observe(report_);
    return true;
  }

  void deliver() override {
    if (!state_.has_point) return;
    Weighing how = weighing();
    how.evaluation = setup_.ladder()[state_.point_rung];
    lagrangian_.prepare(how);
    lagrangian_.rewind();
    lagrangian_.deliver();
  }

 private:
  bool uses_sqp() const {
    const RowLayout& layout = lagrangian_.layout();
    return options_.constraint_method == ConstraintMethod::sqp &&
           (schedule_.has_handed_over ? layout.linear_dense_rows : layout.dense_rows) > 0;
  }

  bool can_hand_over() const {
    const RowLayout& layout = lagrangian_.layout();
    return uses_sqp() && !schedule_.has_handed_over && layout.linear_dense_rows < layout.dense_rows;
  }

  Weighing weighing() const {
    // Where x tends to 0, its size is that of the way there.
    const double least = 1e-3 * schedule_.path / std::sqrt(setup_.total_size);
    return {precision(), schedule_.at.extent, row_accuracy, least, options_.first_step};
  }

  double typical_extent() const { return std::max(schedule_.at.extent, options_.first_step); }
  double typical_length() const { return 0.1 * std::sqrt(setup_.total_size) * typical_extent(); }

  void leave_x(const Weighing& how, bool is_trial) {
    lagrangian_.prepare(how);
    is_trial_ = is_trial;
    schedule_.was_at_x = false;
  }

  void move_there() {
    lagrangian_.accept();
    is_current_weighed_ = true;
    schedule_.observe(report_);
  }

  // A `product` constraint's tolerance rests on its rows' norm, which changes as x does.
  bool norms_are_stale(double step) const {
    return setup_.has_product_rows() &&
           schedule_.norms.travel + step > std::min(schedule_.at.extent, options_.first_step) / 2;
  }

  Trial with_rows(Trial trial) {
    report_ = lagrangian_.report();
    RowStatus& rows = report_.status;
    rows.objective = trial.point.f;
    if (schedule_.is_lost_in_rounding(report_)) rows.excess = report_.unsettled = HUGE_VAL;
    const bool is_settled =
        report_.unsettled == 0 || (report_.unsettled <= 1 && !norms_are_stale(trial.secant.step_max));
    rows.are_met = is_settled && !schedule_.dwarfs_objective(report_, options_.gradient_tolerance);
    trial.point.rows = rows;
    trial.point.f += report_.penalty + report_.linear_term;
    trial.is_finite = trial.is_finite && std::isfinite(trial.point.f);
    return trial;
  }

  // The first trial also tells what the new λ and M make of the current point.
  void weigh_sqp_trial(Trial& trial) {
    Point& at = state_.current;
    const double merit = at.rows.objective + schedule_.at.penalty + sqp_terms_before(report_.step);
    if (std::isfinite(merit) && merit != at.f) state_.shift(merit - std::exchange(at.f, merit));
    add_sqp_terms(trial, report_.step);
    if (placement_.has_failed || leaves_the_rows(at, trial, report_.step)) trial.is_finite = false;
    trial.direction.extent = placement_.extent;
    // An expansion that has hardly lengthened the step has met a vertex.
    trial.at_limit = state_.alpha > 1 && trial.secant.step_max <= state_.expected_step * (1 + null_share);
  }

  void hand_over() {
    schedule_.has_handed_over = true;
    schedule_.task = Task::start_penalties;
  }

  void plan_update(bool is_stuck) {
    if (!schedule_.plan_update(state_.current, typical_length(), is_stuck)) return give_up();
    if (norms_are_stale(0)) schedule_.norms.advance(setup_);
  }

  void give_up() {
    state_.dead_end = schedule_.has_been_feasible ? DeadEnd::no_decrease : DeadEnd::infeasible;
  }

  void do_task() {
    // Short, so that it meets only the bounds and rows that x is on, but far above the rounding of x.
    if (schedule_.task == Task::estimate)
      lagrangian_.estimate_multipliers(std::cbrt(unit_roundoff(setup_.working)) *
                                       (schedule_.at.extent > 0 ? schedule_.at.extent : options_.first_step));
    using Penalized = Lagrangian::Penalized;
    if (schedule_.task == Task::update) lagrangian_.update_multipliers(schedule_.updates.planned);
    if (schedule_.task == Task::start_penalties) {
      const double length = typical_length();
      lagrangian_.start_penalties(schedule_.first_stiffness(state_.current, length), length, typical_extent(),
                                  options_.constraint_method == ConstraintMethod::penalty
                                      ? Penalized::all_rows
                                  : schedule_.has_handed_over ? Penalized::nonlinear_rows
                                                              : Penalized::no_dense_rows);
      schedule_.has_penalties = true;
    }
    lagrangian_.few().commit_multipliers();
  }

  // Rows with no gradient at the start get a guess with their penalties. Later they keep the norm that they
  // had.
  void observe_measurement() {
    NormProbe& norms = schedule_.norms;
    const std::optional<double> factor = norms.observe(schedule_.at.gradient_norm, report_.gradient_norm);
    if (!factor) return;
    if (*factor > 0 || !schedule_.has_penalties) lagrangian_.scale_norms(norms.constraint, *factor);
    norms.advance(setup_);
  }

  const Options& options_;
  MultiplierSchedule& schedule_;
  Lagrangian lagrangian_;

  // Of the last evaluation. None of it outlasts the call that acts on that, or it is safe to forget.
  RowReport report_;
  Secant secant_;  // of the Lagrangian
  Placement placement_;
  bool is_trial_ = false;
  bool is_internal_ = false;
  bool has_served_ = false;          // false after a load, when the objective has nothing to repeat
  bool is_current_weighed_ = false;  // the current gradient and w are those that the iteration began with
};

}  // namespace

std::unique_ptr<Merit> make_merit(Workspace& workspace, State& state) {
  if (workspace.arena.setup().options.constraints.empty()) return std::make_unique<Merit>(workspace, state);
  return std::make_unique<ConstrainedMerit>(workspace, state);
}

}  // namespace steadyqn::detail
