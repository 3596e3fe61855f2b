// Let e be the error of the trapezoid rule over a move of length h. It is O(h³) for a true gradient. Across
// a constraint it is O(h), or O(h²) where the multiplier is 0, as with a symmetry that f has anyway.
#include "src/method/projection_check.hpp"

#include <algorithm>
#include <cmath>

namespace steadyqn::detail {
namespace {

constexpr int opening_pairs = 3;
constexpr double confirming_factor = 4;

// Long enough to show O(h²) beside a gradient that is right to five digits.
double shortest_move(Precision evaluation) {
  return std::max(std::pow(unit_roundoff(evaluation), 0.25), 0x1p-8);
}

}  // namespace

// A narrow objective sums f in a wider type, where the errors of its n terms mostly cancel.
double error_of_f(const Setup& setup, Precision evaluation, double f) {
  const double terms = unit_roundoff(evaluation) / std::sqrt(setup.total_size);
  const double sum = unit_roundoff(evaluation == Precision::fp64 ? Precision::fp64 : Precision::fp32);
  return std::max({terms, sum, setup.options.relative_noise.value_or(0)}) * std::abs(f) +
         setup.options.absolute_noise;
}

void ProjectionCheck::observe_pair(const Secant& secant, const PairWeights& weights) {
  pairs_ = std::min(pairs_ + 1, opening_pairs);
  newest_ = weights.curvature;
  step_norm_ = secant.step_norm;
  step_max_ = secant.step_max;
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

ProjectionCheck::Move ProjectionCheck::next_move(const Point& at, Precision evaluation, double error) const {
  // A change of f should stand far above its error.
  const double wanted = 1e4 * (error / at.gradient_norm) / step_norm_;
  const double length = std::min(std::max(shortest_move(evaluation), wanted), 1 / confirming_factor);
  using Kind = kernels::Nudge::Kind;
  return {stage_ == Stage::comparing ? Kind::along : Kind::across,
          stage_ == Stage::confirming ? confirming_factor * length : length};
}

void ProjectionCheck::observe_move(const Point& at, const Trial& trial, double error) {
  const Secant& move = trial.secant;
  const double e =
      trial.is_finite ? std::abs(trial.point.f - at.f - move.slope_before - move.product / 2) : NAN;
  if (stage_ == Stage::opening) {
    const double of_gradient =
        std::max(unit_roundoff(trial.evaluation), 1e-5) * at.gradient_norm * move.step_norm;
    const double of_third_order = shortest_move(trial.evaluation) * std::abs(move.product);
    first_error_ = e;
    stage_ = e > 10 * error + of_gradient + of_third_order ? Stage::comparing : Stage::passed;
  } else if (stage_ == Stage::comparing) {
    // Noise and an inexact gradient show along s too; a constraint does not.
    stage_ = first_error_ > 30 * e ? Stage::confirming : Stage::passed;
  } else {
    // One error in fifty is that small by luck. But noise does not grow with h, and O(h³) grows 64 times.
    stage_ = e > 2.5 * first_error_ && e < 40 * first_error_ ? Stage::fired : Stage::passed;
  }
}

void ProjectionCheck::persist(Archive& archive) {
  archive.bounded(stage_, static_cast<int>(Stage::fired));
  archive.bounded(pairs_, opening_pairs);
  archive(newest_.along, newest_.across, step_norm_, step_max_, first_error_);
}

}  // namespace steadyqn::detail
