#pragma once

#include <cmath>

#include "src/backend/scalars.hpp"
#include "src/method/archive.hpp"
#include "src/setup/setup.hpp"

namespace steadyqn::detail {

/// The rounding and the stated noise of a value of f.
double error_of_f(const Setup& setup, Precision evaluation, double f);

/// Finds an objective that keeps a constraint by projecting g on a subspace. γI stays inside that subspace,
/// and a learnt H₀ does not. Such a g predicts the change of f inside the subspace and not outside it, so a
/// test compares a move of each kind.
///
/// A solve opens with γI, and tests before it uses H₀. That misses a constraint whose multiplier is still
/// small, so it then watches its steps, and tests again unless they have shown that nothing is hidden.
class ProjectionCheck {
 public:
  /// Without this, it is off.
  void begin() { phase_ = Phase::opening; }
  /// For a new x or precision, where the errors of a test under way say nothing.
  void interrupt();
  void forget_pairs();

  /// Follows each pair that is stored.
  void observe_pair(const Point& before, const Trial& step, const PairWeights& weights, double error,
                    double variables);
  /// Whether the steps may have left a constraint, for a solve whose largest gradient entry began as this.
  bool is_in_doubt(double first_gradient_max) const;
  void begin_test() { test_ = Test::outside; }

  bool is_testing() const { return test_ != Test::none; }
  /// The test's first move has shown an error.
  bool is_suspicious() const { return test_ > Test::outside; }
  /// `error` is that of f.
  TestMove next_move(const Point& at, Precision evaluation, double error) const;
  void observe_move(const Point& at, const Trial& moved, double error);

  bool is_watching() const { return phase_ == Phase::watching; }
  bool has_found() const { return phase_ == Phase::found; }
  Model::Use use() const;
  const Curvature& newest() const { return newest_; }

  void persist(Archive& archive);

 private:
  enum class Phase { off, opening, watching, found };
  enum class Test { none, outside, inside, outside_again, inside_again };

  void end_test(bool has_found);
  void load_format_3(Archive& archive);

  Phase phase_ = Phase::off;
  Test test_ = Test::none;

  // The opening
  int pairs_ = 0;
  double pace_ = 0;          // what ‖g‖₂ would be by now, had it kept falling quickly
  double opening_step_ = 0;  // the largest entry of its steps, which are as rough as g

  // The newest pair
  Curvature newest_;
  double step_norm_ = 0;
  double step_max_ = 0;
  double step_error_ = 0;

  // The test under way
  double outside_error_ = 0;
  double outside_norm_ = 0;
  double inside_error_ = 0;

  double noise_ = 0;   // the error that a test has found inside the subspace too
  double hidden_ = 0;  // the largest multiplier that the steps may have hidden
};

}  // namespace steadyqn::detail
