#pragma once

#include "src/constraints/row_memory.hpp"

namespace steadyqn::detail {

/// The rows that are known by c and Jᵀw alone. Nothing of the size of J is formed, but for a given sparse
/// matrix.
class ManyRows {
 public:
  explicit ManyRows(RowMemory& memory);

  static bool takes(const Constraint& constraint) { return !is_dense(constraint); }

  /// Those of one constraint or, from the first, of all.
  kernels::RowArrays arrays(Side side, std::int64_t first_row = 0) const;

  /// To the matrices' own, to those given, or else to 1.
  void reset_norms() const;
  /// The sparse matrices' c, as the trial's.
  void multiply(const kernels::Block& x) const;
  /// gradient += Aᵀw, for the sparse matrices.
  void add_products(const kernels::Block& gradient) const;

 private:
  void upload(const Constraint& constraint, const RowLayout::Entry& entry) const;
  kernels::SparseProduct product(const RowLayout::Sparse& matrix, std::int64_t rows, const kernels::Block& in,
                                 const kernels::Block& out, bool adds) const;

  RowMemory& memory_;
  const RowLayout& layout_;
};

}  // namespace steadyqn::detail
