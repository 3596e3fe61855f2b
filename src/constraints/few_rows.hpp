#pragma once

#include "src/backend/workspace.hpp"
#include "src/constraints/row_memory.hpp"
#include "src/constraints/row_report.hpp"

namespace steadyqn::detail {

/// The rows whose gradients the solver holds, and the step of SQP. See kernels/rows/sqp.hpp for its algebra.
class FewRows {
 public:
  FewRows(RowMemory& memory, Workspace& workspace);

  const kernels::DenseRows& rows() const { return rows_; }
  kernels::Block jacobian(Side side) const;

  /// Copies the caller's matrices. Throws, with the row, unless they are finite.
  void admit();
  /// The trial's values become the current point's.
  void accept();
  /// The λ of the last step becomes that which the next begins from, or the reverse.
  void commit_multipliers() { copy(kernels::dense::previous, kernels::dense::multiplier); }
  void rewind_multipliers() { copy(kernels::dense::multiplier, kernels::dense::previous); }

  /// Follows the two loops for the previous λ. Finds the new one.
  void choose_multipliers(Precision evaluation, const Ring& ring, double mu, double elasticity);
  /// Forms the trial for α, after `first`.
  Placement place_trial(kernels::RowPass first, const Ring& ring, double alpha);
  /// Sets λ from the projection of a short step down the gradient, which must be that for λ = 0. Unlike the λ
  /// of a step, it takes no variable for held beforehand.
  void estimate_multipliers(Precision evaluation, double length);
  /// Moves `point` to the nearest one that meets the bounds and the linear rows. Returns false if there is
  /// none.
  bool project(void* point);

 private:
  void copy(int to, int from, int arrays = 1);
  kernels::Block steps(const Ring& ring) const;
  kernels::Block scaled_rows() const;
  kernels::Gathered run_and_share(const kernels::RowPass& pass);
  const double* project_in_metric(void* point);
  const double* find_nearest_point(const void* from, void* to, double max_step, bool can_stay);

  RowMemory& memory_;
  Workspace& workspace_;
  const Arena& arena_;
  const RowLayout& layout_;
  kernels::DenseRows rows_;
  const double* direction_;
  const double* gamma_;
  float* metric_;
};

}  // namespace steadyqn::detail
