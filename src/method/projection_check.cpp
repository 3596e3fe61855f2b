// Let e be the error of the trapezoid rule over a move of length h. It is O(h³) for a true gradient. Across
// a constraint it is O(h), or O(h²) where the multiplier is 0, as with a symmetry that f has anyway.
#include "src/method/projection_check.hpp"

#include <algorithm>
#include <cmath>

namespace steadyqn::detail {
namespace {

constexpr int opening_pairs = 3;
constexpr double confirming_factor = 4;

double shortest_move(Precision evaluation) { return std::pow(unit_roundoff(evaluation), 0.25); }

// Between the points as the objective saw them.
double trapezoid_error(const Point& at, const Trial& trial) {
  return std::abs(trial.point.f - at.f - trial.secant.slope_before - trial.secant.product / 2);
}

}  // namespace

// A narrow objective sums f in a wider type, where the errors of its n terms mostly cancel.
double error_of_f(const Setup& setup, Precision evaluation, double f) {
  const double terms = unit_roundoff(evaluation) / std::sqrt(setup.total_size);
  const double sum = unit_roundoff(evaluation == Precision::fp64 ? Precision::fp64 : Precision::fp32);
  return std::max({terms, sum, setup.options.relative_noise.value_or(0)}) * std::abs(f) +
         setup.options.absolute_noise;
}

void ProjectionCheck::observe_pair(const Point& before, const Trial& step, const PairWeights& weights) {
  pairs_ = std::min(pairs_ + 1, opening_pairs);
  newest_ = weights.curvature;
  step_norm_ = step.secant.step_norm;
  step_max_ = step.secant.step_max;
  step_error_ = trapezoid_error(before, step);
}

void ProjectionCheck::interrupt() {
  if (use() == Model::Use::only_learns) stage_ = Stage::opening;
}

bool ProjectionCheck::is_due() const {
  return use() == Model::Use::only_learns && pairs_ == opening_pairs && newest_.along > 0;
}

Model::Use ProjectionCheck::use() const {
  if (stage_ == Stage::passed) return Model::Use::whole;
  return has_fired() ? Model::Use::none : Model::Use::only_learns;
}

TestMove ProjectionCheck::next_move(const Point& at, Precision evaluation, double error, double limit) const {
  const auto relative = [&](double value) { return value / at.gradient_norm / step_norm_; };
  // Long, as noise may hide a short move, but with a third order far below what counts. Where even the whole
  // step changes f by little more than its error, the move goes further back.
  const double within_step =
      std::max({shortest_move(evaluation), std::sqrt(2e-8 / relative(step_error_)), 1e4 * relative(error)});
  const double beyond_step =
      std::min({1e3 * relative(error), 16.0, limit / step_max_ / (2 * confirming_factor)});
  const double length = std::max(std::min(within_step, 1 / confirming_factor), beyond_step);
  using Kind = TestMove::Kind;
  return {stage_ == Stage::comparing ? Kind::along : Kind::across,
          stage_ == Stage::confirming ? confirming_factor * length : length, step_max_};
}

void ProjectionCheck::observe_move(const Point& at, const Trial& trial, double error) {
  const Secant& move = trial.secant;
  const double e = trial.is_finite ? trapezoid_error(at, trial) : NAN;
  if (stage_ == Stage::opening) {
    const double of_gradient =
        std::max(unit_roundoff(trial.evaluation), 1e-6) * at.gradient_norm * move.step_norm;
    const double of_third_order = shortest_move(trial.evaluation) * std::abs(move.product);
    first_error_ = e;
    stage_ = e > 10 * error + of_gradient + of_third_order ? Stage::comparing : Stage::passed;
  } else if (stage_ == Stage::comparing) {
    // Noise and an inexact gradient show along s too; a constraint does not.
    stage_ = first_error_ > 3000 * e ? Stage::fired
             : first_error_ > 30 * e ? Stage::confirming
                                     : Stage::passed;
  } else {
    // One error in fifty is 30 times smaller by luck. But noise does not grow with h, and O(h³) grows 64
    // times.
    stage_ = e > 2.5 * first_error_ && e < 40 * first_error_ ? Stage::fired : Stage::passed;
  }
}

void ProjectionCheck::persist(Archive& archive) {
  archive.bounded(stage_, static_cast<int>(Stage::fired));
  archive.bounded(pairs_, opening_pairs);
  archive(newest_.along, newest_.across, step_norm_, step_max_, step_error_, first_error_);
}

}  // namespace steadyqn::detail
