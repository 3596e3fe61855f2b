// Let e be the error of the trapezoid rule over a move of length h. It is O(h³) for a true gradient. Across
// a constraint it is O(h), or O(h²) where the multiplier is 0, as with a symmetry that f has anyway.
#include "src/method/projection_check.hpp"

#include <algorithm>

namespace steadyqn::detail {
namespace {

// H₀ learns from this many pairs before it is used. With fewer, a field's multiplier has not built up.
constexpr int opening_pairs = 3;
// While γI makes ‖g‖ fall by this in every step, the solve is too short to repay H₀ or a test.
constexpr double quick_fall = 0.5;
// An error is significant if it is this many times another, or the rounding of f.
constexpr double significant = 30;
// A move is long enough if the slope that it looks for changes f by this many times its error.
constexpr double resolving = 1e4;
// The last move of a test is this many times longer than the first.
constexpr double confirming_factor = 4;
// A multiplier below this share of the first gradient is not worth an evaluation.
constexpr double negligible_multiplier = 1e-2;
// LAB
constexpr double slack = 8;
constexpr double late_resolving = 1e6;
constexpr double gradient_error = 1e-6;
constexpr double third_order_share = 2e-8;
constexpr double late_factor = 8;
constexpr double retire_share = 1;
constexpr double third_guard = 1;
constexpr double order_high = 2.66;
constexpr double late_cap = 1e4;

// u^¼ of a step: the third order is then far below the first, which is still far above the rounding.
double short_share(Precision evaluation) { return std::pow(unit_roundoff(evaluation), 0.25); }

}  // namespace

// A narrow objective sums f in a wider type, where the errors of its n terms mostly cancel.
double error_of_f(const Setup& setup, Precision evaluation, double f) {
  const double terms = unit_roundoff(evaluation) / std::sqrt(setup.total_size);
  const double sum = unit_roundoff(evaluation == Precision::fp64 ? Precision::fp64 : Precision::fp32);
  return std::max({terms, sum, setup.options.relative_noise.value_or(0)}) * std::abs(f) +
         setup.options.absolute_noise;
}

void ProjectionCheck::interrupt() {
  if (is_testing()) test_ = phase_ == Phase::opening ? Test::outside : Test::none;
}

void ProjectionCheck::forget_pairs() {
  newest_ = {};
  test_ = Test::none;
}

void ProjectionCheck::observe_pair(const Point& before, const Trial& step, const PairWeights& weights,
                                   double error, double variables) {
  newest_ = weights.curvature;
  step_norm_ = step.secant.step_norm;
  step_max_ = step.secant.step_max;
  step_error_ = step.trapezoid_error(before);
  if (phase_ == Phase::opening) {
    pace_ = quick_fall * std::min(pairs_ == 0 ? before.gradient_norm : pace_, slack * before.gradient_norm);
    pairs_ = std::min(pairs_ + 1, opening_pairs);
    plain_step_ = std::max(plain_step_, step_max_);
    if (pairs_ == opening_pairs && (step.point.gradient_norm > pace_ || weights.relearns)) begin_test();
  } else if (phase_ == Phase::watching) {
    // On one variable, a multiplier as large as g would cause an error of that variable's share of sᵀy.
    const double share = std::abs(step.secant.product) / variables;
    const double resolution = significant * std::max(error, noise_);
    if (step_error_ > std::max(share, resolution)) {
      hidden_ = HUGE_VAL;
    } else if (share > resolution) {
      hidden_ = step.point.gradient_max;
    }
  }
}

bool ProjectionCheck::is_in_doubt(double first_gradient_max) const {
  return is_watching() && !is_testing() && newest_.along > 0 &&
         hidden_ > negligible_multiplier * first_gradient_max;
}

Model::Use ProjectionCheck::use() const {
  if (phase_ == Phase::opening) return Model::Use::only_learns;
  return has_found() ? Model::Use::none : Model::Use::whole;
}

// The largest entry of a late test's first moves. Longer rough ones could turn a mesh's elements inside out.
double ProjectionCheck::late_limit() const { return plain_step_ / (2 * confirming_factor); }

// In units of the newest step.
double ProjectionCheck::move_length(const Point& at, const Scales& scales) const {
  const double error = std::max(scales.error, noise_);
  const double shortest = short_share(scales.evaluation);
  if (is_watching()) {
    return std::min({late_factor * shortest * plain_step_ / step_max_, late_cap,
                     late_resolving * error / step_error_, late_limit() / step_max_});
  }
  // It is longer where the step was nearly quadratic. The last move ends between the last two iterates.
  const double first_order = at.gradient_norm * step_norm_;
  return std::min(std::max({shortest, std::sqrt(third_order_share * first_order / step_error_),
                            resolving * error / first_order}),
                  1 / confirming_factor);
}

// The opening's steps lie inside the subspace, and later ones outside it. g always lies inside.
TestMove ProjectionCheck::next_move(const Point& at, const Scales& scales) const {
  using Kind = TestMove::Kind;
  const double first_length = move_length(at, scales);
  double length = first_length;
  // A kink or a wall lies on one side of x, so a late test is repeated on the other.
  if (test_ >= Test::outside_again) length *= is_watching() ? -confirming_factor : confirming_factor;
  if (test_ == Test::outside || test_ == Test::outside_again) {
    return {is_watching() ? Kind::step : Kind::across, length, step_max_, is_watching()};
  }
  if (test_ == Test::inside && !is_watching()) return {Kind::step, length, step_max_};
  const double of_equal_norm = at.gradient_norm > 0 ? step_norm_ * (at.gradient_max / at.gradient_norm) : 0;
  if (!is_watching()) return {Kind::gradient, length / confirming_factor, std::min(of_equal_norm, step_max_)};
  return {Kind::gradient, length, std::min(of_equal_norm, late_limit() / first_length), true};
}

void ProjectionCheck::observe_move(const Point& at, const Trial& moved, double error) {
  const Secant& move = moved.secant;
  const double e = moved.is_finite ? moved.trapezoid_error(at) : NAN;
  // The repeated moves will have an error at least `confirming_factor` times as large.
  const double promising = significant / confirming_factor;
  const double inside_error = e * std::max(outside_norm_ / move.step_norm, 1.0);
  bool goes_on = false;
  switch (test_) {
    case Test::outside: {
      const double of_gradient =
          std::max(unit_roundoff(moved.evaluation), gradient_error) * at.gradient_norm * move.step_norm;
      const double of_third_order =
          is_watching() ? 0 : third_guard * short_share(moved.evaluation) * std::abs(move.product);
      goes_on = e > promising * std::max(error, noise_) + of_gradient + of_third_order;
      outside_error_ = e;
      outside_norm_ = move.step_norm;
      break;
    }
    case Test::inside:  // noise and an inexact gradient show here too; a constraint does not
      goes_on = outside_error_ > promising * inside_error;
      inside_error_ = inside_error;
      if (!goes_on &&
          (is_watching() || significant * outside_error_ > retire_share * at.gradient_norm * step_norm_ *
                                                               short_share(moved.evaluation))) {
        phase_ = Phase::off;
      }
      break;
    case Test::outside_again: {  // noise does not grow with h, and a third derivative's error grows like h³
      const double order = std::log(e / outside_error_) / std::log(confirming_factor);
      goes_on = order < order_high && e > (order > 0.5 ? 1 : significant) * significant * inside_error_;
      outside_error_ = goes_on ? e : outside_error_;
      if (is_watching()) outside_norm_ = move.step_norm;
      break;
    }
    default:  // one error in fifty is that small by luck
      return end_test(outside_error_ > significant * inside_error, e);
  }
  if (!goes_on) return end_test(false, outside_error_);
  test_ = static_cast<Test>(static_cast<int>(test_) + 1);
}

void ProjectionCheck::end_test(bool has_found, double error) {
  hidden_ = is_watching() ? 0 : HUGE_VAL;
  if (test_ > Test::outside) noise_ = std::max(noise_, std::min(error, inside_error_));
  if (phase_ != Phase::off) phase_ = has_found ? Phase::found : Phase::watching;
  test_ = Test::none;
}

void ProjectionCheck::persist(Archive& archive) {
  if (archive.version() == 3) {
    load_format_3(archive);
  } else {
    archive.bounded(phase_, static_cast<int>(Phase::found));
    archive.bounded(test_, static_cast<int>(Test::inside_again));
    archive(pairs_, pace_, plain_step_, outside_norm_, inside_error_, noise_, hidden_);
  }
  archive(newest_.along, newest_.across, step_norm_, step_max_, step_error_, outside_error_);
  if (!(newest_.along > 0)) test_ = Test::none;
}

// It has one stage for both: passed, opening, inside, confirming or found.
void ProjectionCheck::load_format_3(Archive& archive) {
  int stage = 0;
  archive.bounded(stage, 4);
  archive.bounded(pairs_, opening_pairs);
  phase_ = stage == 0 ? Phase::off : stage == 4 ? Phase::found : Phase::opening;
  if (phase_ == Phase::opening && pairs_ == opening_pairs) test_ = static_cast<Test>(stage);
}

}  // namespace steadyqn::detail
