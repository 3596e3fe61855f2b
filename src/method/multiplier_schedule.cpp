#include "src/method/multiplier_schedule.hpp"

#include <algorithm>

namespace steadyqn::detail {
namespace {

// A measure that keeps this share of itself has not moved.
constexpr double standstill = 0.9;

// A row whose variables are all held needs a λ that frees some. Each elastic step tries ten times more.
constexpr int max_elastic_steps = 6;
// So many steps that are elastic or cut to a tenth, and do not halve the violation, are a crawl.
constexpr int max_strained_steps = 8;
constexpr double strained_alpha = 0.1;

// λ = w once the merit's gradient is this small beside the push that the update adds to it.
constexpr double update_ratio = 0.3;
// Above the first persistence ρ is too small, and below the second it could be smaller. In between it grows
// only while an update costs so few steps.
constexpr double slow_persistence = 0.7;
constexpr double quick_persistence = 0.25;
constexpr int cheap_steps = 2;
// A merit that is not convex can make λ cycle, which shows no persistence. So many updates without a new low
// do.
constexpr int cycle_length = 4;
// Multipliers that outweigh the objective this much, and still move nothing, only push against each other.
constexpr double contradicting_force = 1e6;
// Enough tenfold growths to make up for a first penalty that the rounding in g has set.
constexpr int max_idle_updates = 25;

}  // namespace

void MultiplierSchedule::observe(const RowReport& report) {
  at = report;
  // At the start a `product` constraint's tolerance is not known yet.
  const RowStatus& rows = report.status;
  has_been_feasible = has_been_feasible || rows.violation == 0 || (rows.is_nearly_feasible() && path > 0);
}

void MultiplierSchedule::observe_step(const Trial& step, double alpha, bool is_elastic) {
  norms.travel += step.secant.step_max;
  path += step.step_norm;
  ++updates.steps;
  sqp.null_steps = 0;
  sqp.gradient_mark = HUGE_VAL;
  sqp.elastic_steps = is_elastic ? sqp.elastic_steps + 1 : 0;
  const RowStatus& rows = step.point.rows;
  if (rows.is_nearly_feasible() || rows.violation < sqp.violation_mark / 2) {
    sqp.violation_mark = rows.violation;
    sqp.strained_steps = 0;
  } else if (is_elastic || alpha < strained_alpha) {
    ++sqp.strained_steps;
  }
}

bool MultiplierSchedule::takes_null_step(const Point& point, bool is_elastic) {
  if (point.gradient_norm < standstill * sqp.gradient_mark) {
    sqp.gradient_mark = point.gradient_norm;
    sqp.null_steps = 0;
  }
  if (sqp.null_steps >= (is_elastic ? max_elastic_steps : 2)) return false;
  ++sqp.null_steps;
  task = is_elastic ? Task::reweigh : Task::estimate;
  return true;
}

double MultiplierSchedule::elasticity() const {
  return std::pow(0.1, 1 + std::min(sqp.elastic_steps + sqp.null_steps, max_elastic_steps));
}

bool MultiplierSchedule::wants_penalties() const { return sqp.strained_steps >= max_strained_steps; }

// The objective's force then holds x a distance `length` off the rows. At its free minimum it has none.
double MultiplierSchedule::first_stiffness(const Point& point, double length) const {
  const double size = std::abs(point.rows.objective);
  const double force =
      at.gradient_norm * length * contradicting_force >= size ? at.gradient_norm : 0.1 * size / length;
  return force > 0 ? force / length : 1;
}

bool MultiplierSchedule::wants_update(const Point& point) const {
  if (!has_penalties || at.push == 0) return false;
  // The push is estimated as if the rows were orthogonal. Halving the gradient too covers those that are not.
  const double small = std::min(update_ratio * at.push, updates.first_gradient_norm / 2);
  return (!point.rows.are_met && point.gradient_norm <= small) || updates.steps >= updates.patience;
}

// An exact solve leaves 1/(1 + ρM) of each shortfall, with its sign. The error of an inexact one has no such
// sign, so the persistence, unlike the shortfall's size, does not blame that on ρ.
bool MultiplierSchedule::plan_update(const Point& point, double length, bool is_stuck) {
  Updates& u = updates;
  if (u.least_shortfall == HUGE_VAL) first_force = std::max(first_force, at.force);
  u.stagnant = at.persistence > standstill && !point.rows.are_met ? u.stagnant + 1 : 0;
  u.stuck = is_stuck && at.shortfall > standstill * u.least_shortfall ? u.stuck + 1 : 0;
  u.fruitless = at.shortfall > standstill * u.least_shortfall && !point.rows.are_met ? u.fruitless + 1 : 0;
  if (u.fruitless == 0) u.least_shortfall = std::min(u.least_shortfall, at.shortfall);

  // Near the rows, a stuck search has met the rounding of c, which a larger ρ would only magnify.
  const bool is_near = point.rows.is_nearly_feasible();
  const bool is_at_floor = (is_near && is_stuck) || point.rows.are_met;
  // Where the rows' gradients vanish, the force shows only in the work that it does.
  const bool contradicts =
      u.stagnant > 4 && !is_near &&
      std::max(at.force, at.penalty / length) > contradicting_force * objective_force(point.rows.objective);
  if (contradicts || std::max(u.stagnant, u.stuck) >= (is_at_floor ? max_idle_updates / 5 : max_idle_updates))
    return false;

  const bool is_slow = at.persistence > (u.steps <= cheap_steps ? quick_persistence : slow_persistence);
  const bool cycles = u.fruitless > 0 && u.fruitless % cycle_length == 0;
  u.planned = {};
  if (u.stagnant > 1 && !is_at_floor) {
    u.planned = {1, 9, at.max_shortfall};  // in proportion, which evens out a contradiction's violations
  } else if ((is_slow || cycles) && !is_at_floor) {
    u.planned = {1, 3, at.max_shortfall / 5};
  } else if (at.persistence < quick_persistence && u.steps >= u.patience && !u.has_grown) {
    u.planned.factor = 1.0 / 3;
  }
  u.has_grown = u.has_grown || u.planned.growth > 0;
  if (u.steps >= u.patience && u.stagnant == 0) u.patience *= 1.5;
  u.steps = 0;
  task = Task::update;
  return true;
}

double MultiplierSchedule::objective_force(double objective) const {
  return std::max(first_force, path > 0 ? std::abs(objective - first_f) / path : 0);
}

bool MultiplierSchedule::dwarfs_objective(const RowReport& report, double gradient_tolerance) const {
  const double force =
      std::max({report.gradient_norm, objective_force(report.status.objective), gradient_tolerance});
  return report.force > 10 * contradicting_force * force;
}

bool MultiplierSchedule::is_lost_in_rounding(const RowReport& report) const {
  constexpr double runaway = 1e6;
  constexpr double telling_share = 1e-3;
  return first_extent > 0 && report.extent > runaway * first_extent &&
         report.status.violation > telling_share * first_row_size;
}

void MultiplierSchedule::persist(Archive& archive, RowStatus& current, RowStatus& best) {
  const auto index = [&](auto& from_minus_one) {
    auto counted = from_minus_one + 1;
    archive(counted);
    from_minus_one = counted - 1;
  };
  for (RowStatus* rows : {&current, &best}) {
    archive(rows->objective, rows->violation, rows->excess, rows->are_met);
    index(rows->worst.constraint);
    index(rows->worst.row);
    index(rows->worst.rank);
  }
  archive.bounded(task, static_cast<int>(Task::update));
  archive(has_penalties, has_handed_over, has_been_feasible, misses_linear_rows, was_at_x, first_f,
          first_extent, first_row_size, first_force, path);
  archive(at.penalty, at.push, at.force, at.shortfall, at.last_shortfall, at.persistence, at.max_shortfall,
          at.extent, at.gradient_norm);
  index(norms.constraint);
  archive(norms.attempts, norms.boost, norms.travel);
  archive(updates.planned.factor, updates.planned.growth, updates.planned.full_shortfall, updates.steps,
          updates.stagnant, updates.stuck, updates.least_shortfall, updates.fruitless, updates.has_grown,
          updates.patience, updates.first_gradient_norm);
  archive(sqp.null_steps, sqp.gradient_mark, sqp.elastic_steps, sqp.strained_steps, sqp.violation_mark);
}

}  // namespace steadyqn::detail
