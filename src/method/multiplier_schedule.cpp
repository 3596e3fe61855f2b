#include "src/method/multiplier_schedule.hpp"

#include <algorithm>
#include <cstdlib>
#include <utility>

namespace steadyqn::detail {
double knob(const char* name, double value) {
  const char* text = std::getenv(name);
  return text != nullptr ? std::atof(text) : value;
}
namespace {

// Multipliers that outweigh the objective this much, and still move nothing, only push against each other.
constexpr double contradicting_force = 1e6;
// Enough tenfold growths to make up for a first penalty that rounding in g has set.
constexpr int max_stagnant_updates = 25;

}  // namespace

void MultiplierSchedule::observe(const RowReport& report) {
  at = report;
  has_been_feasible =
      has_been_feasible || (report.status.is_nearly_feasible() && (report.status.violation == 0 || path > 0));
}

void MultiplierSchedule::observe_step(const Trial& step, double alpha, bool is_elastic) {
  travel += step.secant.step_max;
  path += step.step_norm;
  null_steps = 0;
  null_step_mark = HUGE_VAL;
  const double keep = inner_steps++ == 0 ? 0 : knob("KEEP", 0.5);
  mean_drift = keep * mean_drift + (1 - keep) * at.drift;
  expected_fall = keep * expected_fall - (1 - keep) * (step.slope_before + step.slope_after) / 2;
  elastic_steps = is_elastic ? elastic_steps + 1 : 0;
  const RowStatus& rows = step.point.rows;
  if (rows.is_nearly_feasible() || rows.violation < violation_mark / 2) {
    violation_mark = rows.violation;
    strained_steps = 0;
  } else if (is_elastic || alpha < knob("SHORT", 0.1)) {
    ++strained_steps;
  }
}

bool MultiplierSchedule::wants_update(const Point& point) const {
  if (!has_penalties || at.gap == 0 || point.rows.are_met) return false;
  if (at.shortfall > knob("AWAY", 10) * last_shortfall && at.max_shortfall > at.extent / 10) return true;
  if (inner_steps >= knob("LONG", 30)) return true;
  const double k = std::pow(inner_steps, knob("POW", 0));
  return point.gradient_norm <= knob("PUSH", 0.3) * at.push &&
         k * expected_fall <= knob("GAP", 1e300) * at.gap && k * mean_drift <= knob("DRIFT", 1e300) * at.gap;
}

bool MultiplierSchedule::wants_penalties() const { return strained_steps >= knob("STRAIN", 8); }

bool MultiplierSchedule::plan_update(const Point& point, bool is_stuck) {
  const double kept = at.overlap / last_shortfall / last_shortfall;
  stagnant_updates = kept > 0.9 ? stagnant_updates + 1 : 0;
  stuck_updates = is_stuck && at.shortfall > 0.9 * least_shortfall ? stuck_updates + 1 : 0;
  const bool is_near = point.rows.is_nearly_feasible();
  // The objective's own force: at the start, and on average along the way.
  const double force =
      std::max(first_gradient_norm, path > 0 ? std::abs(point.rows.objective - first_f) / path : HUGE_VAL);
  if (stagnant_updates >= 3 && !is_near && at.force > contradicting_force * force) return false;
  if (stagnant_updates >= max_stagnant_updates || stuck_updates >= (is_near ? 5 : max_stagnant_updates))
    return false;

  // Near the rows, a stuck search has met the rounding of c, which a larger ρ would only magnify.
  const bool is_slow = kept > knob("SLOW", 0.7) && !(is_near && is_stuck) &&
                       (inner_steps < knob("EASY", 1e9) || kept > knob("SLOWER", 0.9));
  growth = !is_slow ? 0 : stagnant_updates > 1 ? knob("FAST", 9) : knob("GROW", 3);
  factor = kept < knob("QUICK", 0.25) && inner_steps >= knob("HARD", 20) ? knob("SHRINK", 0.33) : 1;
  const double uniform = 1 + knob("UNIFORM", 0) * growth;
  factor *= uniform;
  growth = (1 + growth) / uniform - 1;
  if (knob("TRACE", 0) > 0)
    printf("UPD steps %d kept %.2f growth %g factor %g\n", inner_steps, kept, growth, factor);  // DEBUG
  inner_steps = 0;
  last_shortfall = at.shortfall;
  least_shortfall = std::min(least_shortfall, at.shortfall);
  task = Task::update;
  return true;
}

// The objective's force holds x a distance `length` off the rows. At its free minimum it has none.
double MultiplierSchedule::first_stiffness(const Point& point, double length) const {
  const double size = std::abs(point.rows.objective);
  const double force = at.gradient_norm * length >= 1e-6 * size ? at.gradient_norm : 0.1 * size / length;
  return knob("RHO", 1) * (force > 0 ? force / length : 1);
}

double MultiplierSchedule::elasticity() const {
  return std::pow(0.1, 1 + std::min(elastic_steps + null_steps, 6));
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
  archive(has_penalties, has_handed_over, has_been_feasible, misses_linear_rows, was_at_x);
  index(measured);
  archive(attempts, boost, travel);
  archive(at.penalty, at.gap, at.push, at.force, at.shortfall, at.max_shortfall, at.unsettled, at.extent,
          at.gradient_norm);
  archive(expected_fall, first_f, first_gradient_norm, path, growth, last_shortfall, least_shortfall,
          stagnant_updates);
  archive(factor, inner_steps, stuck_updates, at.overlap, null_step_mark, null_steps, elastic_steps,
          strained_steps, violation_mark);
}

}  // namespace steadyqn::detail
