#pragma once

#include "src/backend/scalars.hpp"
#include "src/method/archive.hpp"
#include "src/setup/setup.hpp"

namespace steadyqn::detail {

/// The rounding and the stated noise of a value of f.
double error_of_f(const Setup& setup, Precision evaluation, double f);

/// Finds an objective that keeps a constraint by projecting g on a subspace. γI stays inside that subspace,
/// and a learnt H₀ does not. So a solve opens with γI, and then tests whether g predicts the change of f
/// across the last step as well as it does along it.
class ProjectionCheck {
 public:
  /// Without this, it has passed.
  void begin() { stage_ = Stage::opening; }
  void observe_pair(const Point& before, const Trial& step, const PairWeights& weights);
  void forget_pairs() { newest_ = {}; }
  /// For a new x or precision, where the errors so far say nothing.
  void interrupt();

  bool is_due() const;
  /// `error` is that of f, with any noise that the rule has learnt. No entry moves by over `limit`, or
  /// further than in s.
  TestMove next_move(const Point& at, Precision evaluation, double error, double limit) const;
  /// `error` is error_of_f().
  void observe_move(const Point& at, const Trial& trial, double error);

  bool has_fired() const { return stage_ == Stage::fired; }
  Model::Use use() const;
  const Curvature& newest() const { return newest_; }

  void persist(Archive& archive);

 private:
  enum class Stage { passed, opening, comparing, confirming, fired };

  Stage stage_ = Stage::passed;
  int pairs_ = 0;  // of the opening
  Curvature newest_;
  double step_norm_ = 0;
  double step_max_ = 0;
  double step_error_ = 0;
  double first_error_ = 0;
};

}  // namespace steadyqn::detail
