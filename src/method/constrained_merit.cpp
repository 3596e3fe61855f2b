// The merit of a solve with constraints. For the rows of SQP it is f + λᵀc + ½·rᵀM⁻¹r, with the λ and M of
// the present iteration. The other rows add the terms of their augmented Lagrangian.
#include <algorithm>
#include <cmath>
#include <utility>

#include "src/constraints/lagrangian.hpp"
#include "src/method/merit.hpp"

namespace steadyqn::detail {
namespace {

using Task = MultiplierSchedule::Task;

// A row is met if moving x by this share of its size would do it.
constexpr double row_accuracy = 1e-7;
// A step this much shorter than the one before is what rounding has left of none, as at a vertex.
constexpr double null_share = 1e-9;
// A step is too long if a row's residual grows by this share of its length: it exceeds their radius of
// curvature.
constexpr double max_bend = 0.5;
// Off the rows λᵀc may fall for ever. So a step that gains this many times what its slope promised may bend
// less.
constexpr double concave_gain = 3;
constexpr double max_concave_bend = 0.02;
constexpr int max_shortenings = 12;
// Multipliers this much larger than g only balance each other, and show nothing of f.
constexpr double max_force = 1e7;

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
    if (is_revising() && schedule_.norms.constraint >= 0) {
      how.scattered_constraint = schedule_.norms.constraint;
      how.scatter = probing_weight();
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
    // A step far beyond the bounds may have no nearest point that rounding lets us find.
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
    if (is_sqp_trial) add_distance(trial);
    return trial;
  }

  void observe_anchor() override {
    move_there();
    const Point& at = state_.current;
    if (state_.iterations == 0) {
      schedule_.first_f = at.rows.objective;
      schedule_.first_force = report_.gradient_norm;
    }
    if (!state_.anchored) return;
    if (schedule_.misses_linear_rows && !at.rows.is_nearly_feasible()) {
      state_.dead_end = DeadEnd::infeasible;
    } else if (!schedule_.has_penalties && (setup_.has_many_rows() || !uses_sqp())) {
      schedule_.task = Task::start_penalties;
      begin_measuring();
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
    } else if (report_.unsettled <= 1 && !state_.current.rows.are_met) {
      schedule_.task = Task::reweigh;
      begin_measuring();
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
      begin_measuring();
    } else {
      give_up();
    }
  }

  std::optional<Trial> measure_revision() override {
    const bool changes_products = setup_.has_product_rows() && schedule_.task >= Task::start_penalties;
    if (!is_revising() || schedule_.norms.constraint >= 0 || changes_products) return std::nullopt;
    lagrangian_.prepare(weighing());
    do_task();
    lagrangian_.weigh_current();
    is_internal_ = true;
    Trial trial = Merit::measure_anchor({0.0, 0});
    trial.point.f = state_.current.rows.objective;
    return with_rows(trial);
  }

  bool completes_revision(const Trial& trial) override {
    if (schedule_.norms.constraint >= 0) {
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
    rows.are_met =
        report_.unsettled == 0 || (report_.unsettled <= 1 && !norms_are_stale(trial.secant.step_max));
    if (report_.force >
        max_force * std::max({report_.gradient_norm, schedule_.first_force, options_.gradient_tolerance}))
      rows.are_met = false;
    trial.point.rows = rows;
    trial.point.f += report_.penalty + report_.linear_term;
    trial.is_finite = trial.is_finite && std::isfinite(trial.point.f);
    return trial;
  }

  // The first trial also tells what the new λ and M make of the current point.
  void add_distance(Trial& trial) {
    const RowReport::Step& step = report_.step;
    Point& at = state_.current;
    const double merit = at.rows.objective + schedule_.at.penalty + step.linear_term_before -
                         step.slack_before + step.distance_before;
    if (std::isfinite(merit) && merit != at.f) state_.shift(merit - std::exchange(at.f, merit));

    const double rise = step.slope_after - step.slope_before;
    const double slack_slope = step.slack_after - step.slack_before;
    trial.point.f += step.distance_after - step.slack_after;
    trial.slope_before += step.slope_before - slack_slope;
    trial.slope_after += step.slope_after - slack_slope;
    trial.secant.slope_before += step.slope_before - slack_slope;
    trial.secant.product += rise;
    if (trial.step_norm > 0) trial.secant.change_norm += std::abs(rise) / trial.step_norm;
    trial.is_finite = trial.is_finite && std::isfinite(trial.point.f + rise);
    const double fall = at.f - trial.point.f;
    const double most_bend = fall > -concave_gain * trial.slope_before ? max_concave_bend : max_bend;
    if ((step.bend > most_bend * trial.step_norm && fall >= 0) || placement_.has_failed)
      trial.is_finite = false;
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
    if (norms_are_stale(0)) begin_measuring();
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

  // Takes the next `product` constraint after the one that was measured, if there is one.
  void begin_measuring() {
    const std::vector<Constraint>& constraints = options_.constraints;
    const auto next =
        std::find_if(constraints.begin() + schedule_.norms.constraint + 1, constraints.end(),
                     [](const Constraint& each) { return each.form == Constraint::Form::product; });
    schedule_.norms.constraint =
        next == constraints.end() ? -1 : static_cast<int>(next - constraints.begin());
    schedule_.norms.attempts = 0;
    schedule_.norms.boost = 1;
    schedule_.norms.travel = 0;
  }

  // Random weights of this size give a Jᵀw of about this·‖row‖·√rows, which should dwarf g.
  double probing_weight() const {
    const double size = schedule_.at.gradient_norm > 0 ? schedule_.at.gradient_norm : 1;
    return 30 * schedule_.norms.boost * size / random_norm();
  }
  double random_norm() const {
    return std::sqrt(std::max(setup_.total_rows[schedule_.norms.constraint], 1.0));
  }

  void observe_measurement() {
    constexpr int max_attempts = 6;
    const double found = report_.gradient_norm;
    const bool is_clear = found > 5 * schedule_.at.gradient_norm && std::isfinite(found);
    if (!is_clear && ++schedule_.norms.attempts < max_attempts) {
      schedule_.norms.boost *= std::isfinite(found) ? 100 : 1.0 / 30;
      return;
    }
    // Rows with no gradient at the start get a guess with their penalties.
    if (is_clear || !schedule_.has_penalties)
      lagrangian_.scale_norms(schedule_.norms.constraint,
                              is_clear ? found / (probing_weight() * random_norm()) : 0);
    begin_measuring();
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
