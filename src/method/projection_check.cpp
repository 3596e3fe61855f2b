// Let e be the error of the trapezoid rule over a move of length h. It is O(h³) for a true gradient. Across
// a constraint it is O(h), or O(h²) where the multiplier is 0, as with a symmetry that f has anyway.
//
// A test moves outside the subspace and inside it, and then does both again. Most end after the first move.
#include "src/method/projection_check.hpp"

#include <algorithm>

namespace steadyqn::detail {
namespace {

// H₀ learns from this many pairs before it is used.
constexpr int opening_pairs = 3;
// While each step of γI lowers ‖g‖₂ to this share, the solve is too short to repay H₀ or a test.
constexpr double quick_share = 0.5;
// An error is significant if it is this many times another, or the rounding of f.
constexpr double significant = 30;
// Under noise, an early move is long enough to change f by this many times its error.
constexpr double resolving = 1e4;
// Where f is nearly quadratic, an early move grows until the third order is this share of the first.
constexpr double third_order_share = 2e-8;
// The second move outside is this many times longer than the first.
constexpr double longer = 4;
// A gradient that was computed in FP32 errs by about this share, even if it is given in FP64.
constexpr double gradient_error = 1e-6;
// A multiplier below this share of the first gradient is not worth an evaluation.
constexpr double negligible_multiplier = 1e-2;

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
    // One great fall makes up for only a few slow steps.
    const double most = before.gradient_norm / std::pow(quick_share, opening_pairs);
    pace_ = quick_share * (pairs_ == 0 ? before.gradient_norm : std::min(pace_, most));
    pairs_ = std::min(pairs_ + 1, opening_pairs);
    opening_step_ = std::max(opening_step_, step_max_);
    if (pairs_ == opening_pairs && (step.point.gradient_norm > pace_ || weights.relearns)) begin_test();
  } else if (is_watching()) {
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

TestMove ProjectionCheck::next_move(const Point& at, Precision evaluation, double error) const {
  using Kind = TestMove::Kind;
  const bool is_outside = test_ == Test::outside || test_ == Test::outside_again;
  const bool is_again = test_ >= Test::outside_again;
  // The largest entry of a multiple of g that is as long as s.
  const double gradient_unit = at.gradient_norm > 0 ? step_norm_ * (at.gradient_max / at.gradient_norm) : 0;

  if (phase_ == Phase::opening) {
    // s lies inside the subspace. The moves along it end between the last two iterates.
    const double first_order = at.gradient_norm * step_norm_;
    const double length = std::min(std::max({short_share(evaluation), resolving * error / first_order,
                                             std::sqrt(third_order_share * first_order / step_error_)}),
                                   1 / longer);
    if (is_outside) return {Kind::across, is_again ? longer * length : length, step_max_};
    return is_again ? TestMove{Kind::gradient, length, std::min(gradient_unit, step_max_)}
                    : TestMove{Kind::step, length, step_max_};
  }
  // Now only g lies inside. The moves may be as rough as g, so none exceeds half of the opening's steps.
  // A kink or a wall lies on one side of x, so the second two go to the other.
  const double limit = opening_step_ / (2 * longer);
  // They are no longer than the last step's error calls for: an entry that must keep its sign leaves the
  // subspace.
  const double length =
      std::min(std::min(2 * longer * short_share(evaluation) * opening_step_, limit) / step_max_,
               significant * resolving * (step_error_ > error ? error / step_error_ : 1));
  const double signed_length = is_again ? -longer * length : length;
  if (is_outside) return {Kind::step, signed_length, step_max_, true};
  // For the same reason the last move is shorter still, if the error outside is far above the rounding. The
  // first inside keeps its length, so that it meets f's kinks and higher derivatives too.
  const double share = is_again && outside_error_ > longer * resolving * error ? 1 / (longer * longer) : 1;
  return {Kind::gradient, share * signed_length, std::min(gradient_unit, limit / length), true};
}

void ProjectionCheck::observe_move(const Point& at, const Trial& moved, double error) {
  const double norm = moved.secant.step_norm;
  const double e = moved.is_finite ? moved.trapezoid_error(at) : NAN;
  // As if it were as long as the move outside. An f that is rounded can leave a short move no error at all.
  const double scaled_e = std::max(e, error) * std::max(outside_norm_ / norm, 1.0);
  const double promising = significant / longer;
  bool goes_on = false;
  switch (test_) {
    case Test::outside: {
      const double of_gradient =
          std::max(unit_roundoff(moved.evaluation), gradient_error) * at.gradient_norm * norm;
      goes_on = e > promising * std::max(error, noise_) + of_gradient;
      outside_error_ = e;
      outside_norm_ = norm;
      break;
    }
    case Test::inside:
      // Noise and an inexact gradient show here too. Unless it is f's rounding, that would hide any
      // constraint.
      inside_error_ = scaled_e;
      goes_on = outside_error_ > promising * inside_error_;
      if (!goes_on && (is_watching() || outside_error_ > resolving * error)) phase_ = Phase::off;
      break;
    case Test::outside_again: {
      // Noise does not grow with h; nor does a constraint's error if its two orders cancel.
      const double order = std::log(e / outside_error_) / std::log(longer);
      goes_on = std::round(order) < 3 &&
                e > (std::round(order) > 0 ? 1 : significant) * significant * inside_error_;
      outside_error_ = e;
      if (is_watching()) outside_norm_ = norm;
      break;
    }
    default:  // one error in fifty is that small by luck
      return end_test(outside_error_ > significant * scaled_e);
  }
  if (!goes_on) return end_test(false);
  test_ = static_cast<Test>(static_cast<int>(test_) + 1);
}

void ProjectionCheck::end_test(bool has_found) {
  hidden_ = is_watching() ? 0 : HUGE_VAL;
  if (test_ > Test::outside) noise_ = std::max(noise_, std::min(outside_error_, inside_error_));
  if (phase_ != Phase::off) phase_ = has_found ? Phase::found : Phase::watching;
  test_ = Test::none;
}

void ProjectionCheck::persist(Archive& archive) {
  if (archive.version() == 3) {
    load_format_3(archive);
  } else {
    archive.bounded(phase_, static_cast<int>(Phase::found));
    archive.bounded(test_, static_cast<int>(Test::inside_again));
    archive(pairs_, pace_, opening_step_, outside_norm_, inside_error_, noise_, hidden_);
  }
  archive(newest_.along, newest_.across, step_norm_, step_max_, step_error_, outside_error_);
  opening_step_ = archive.version() == 3 ? step_max_ : opening_step_;
  if (!(newest_.along > 0)) test_ = Test::none;
}

// It has one stage: passed, opening, inside, outside again, or found.
void ProjectionCheck::load_format_3(Archive& archive) {
  int stage = 0;
  archive.bounded(stage, 4);
  archive.bounded(pairs_, opening_pairs);
  phase_ = stage == 0 ? Phase::off : stage == 4 ? Phase::found : Phase::opening;
  if (phase_ == Phase::opening && pairs_ == opening_pairs) test_ = static_cast<Test>(stage);
}

}  // namespace steadyqn::detail
