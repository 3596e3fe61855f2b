#pragma once

#include <optional>

#include "src/backend/iterates.hpp"
#include "src/initial/initial_matrix.hpp"

namespace steadyqn::detail {

/// The history, and the search for d: project, the first loop, precondition, the second loop, combine.
/// It keeps what it has found of d until forget(), which must follow any change of the point, the ring or
/// the model.
class Directions {
 public:
  Directions(Arena& arena, Ranks& ranks, Iterates& iterates, InitialMatrix& initial)
      : arena_(arena), ranks_(ranks), iterates_(iterates), initial_(initial), identity_(arena) {}

  /// Stores the step just accepted as the ring's newest pair, and begins to find d.
  void store_pair(Precision evaluation, const Trial& step, const PairWeights& weights, const Ring& ring,
                  const Model& model);
  /// Runs what is left of the two loops. Returns false if nothing was.
  bool find(Precision evaluation, const Point& at, const Ring& ring, const Model& model);
  bool is_under_way() const { return search_.has_value(); }
  /// Prepares to evaluate x + α·d.
  void place_trial(Precision evaluation, const Point& at, const Ring& ring, const Model& model, double alpha);
  /// Makes `alpha` what max_step has left of it in that trial, and marks a trial at the limit.
  void read_limit(Trial& trial, double& alpha) const;
  /// Prepares to evaluate a test's point, within the bounds.
  void place_test(Precision evaluation, const Point& at, const Ring& ring, const TestMove& move);
  void forget() { search_.reset(); }

  /// Does the work that was put off, so that the memory holds the whole state.
  void settle(const Ring& ring);
  /// product = (B + μI)⁻¹v, for the caller's vectors. It is not written after a fault of the operator.
  Trial apply_model(const void* v, void* product, const Ring& ring, const Model& model);
  /// The factor on a column whose largest entry is `largest`.
  double column_scale(double largest) const;

 private:
  /// What the first loop leaves.
  struct Search {
    kernels::Precondition precondition;
    double gradient_scale;
    bool is_complete = false;  // the second loop has run too
  };

  void take_steps_put_off(const Ring& ring);
  Search run_first_loop(kernels::Project project, const Ring& ring, double mu, double unit = 0);
  void run_second_loop(Search& search, const Ring& ring, const Model& model, double gradient_max);
  kernels::Combine aim(kernels::Combine combine, const Search& search, const Ring& ring, bool is_new);

  Arena& arena_;
  Ranks& ranks_;
  Iterates& iterates_;
  InitialMatrix& initial_;
  InitialMatrix identity_;
  std::optional<Search> search_;
  int pairs_without_steps_ = 0;  // the newest pairs, whose Sᵀs̃ the cuBLAS engine has put off while μ was 0
};

}  // namespace steadyqn::detail
