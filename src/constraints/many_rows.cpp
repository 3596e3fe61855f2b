#include "src/constraints/many_rows.hpp"

#include <numeric>

namespace steadyqn::detail {
namespace {

bool is_sparse(const Constraint& constraint) { return constraint.form == Constraint::Form::sparse_matrix; }

// So that Aᵀw is a gather too, with no atomics.
SparseMatrix transposed(const SparseMatrix& matrix, std::int64_t columns) {
  SparseMatrix result{std::vector<std::int64_t>(columns + 1), matrix.columns, matrix.values};
  for (const std::int64_t column : matrix.columns) ++result.row_starts[column + 1];
  std::partial_sum(result.row_starts.begin(), result.row_starts.end(), result.row_starts.begin());
  std::vector<std::int64_t> next = result.row_starts;
  for (std::size_t row = 0; row + 1 < matrix.row_starts.size(); ++row) {
    for (std::int64_t k = matrix.row_starts[row]; k < matrix.row_starts[row + 1]; ++k) {
      const std::int64_t place = next[matrix.columns[k]]++;
      result.columns[place] = static_cast<std::int64_t>(row);
      result.values[place] = matrix.values[k];
    }
  }
  return result;
}

}  // namespace

ManyRows::ManyRows(RowMemory& memory) : memory_(memory), layout_(memory.layout) {
  memory.for_each(takes, [&](const Constraint& constraint, const RowLayout::Entry& entry, std::size_t) {
    upload(constraint, entry);
  });
}

void ManyRows::upload(const Constraint& constraint, const RowLayout::Entry& entry) const {
  memory_.upload(memory_.at(layout_.low) + entry.first_row, constraint.low, constraint.rows);
  memory_.upload(memory_.at(layout_.high) + entry.first_row, constraint.high, constraint.rows);
  if (!is_sparse(constraint)) return;
  const auto upload_matrix = [&](const RowLayout::Sparse& to, const SparseMatrix& matrix) {
    memory_.upload(memory_.at<std::int64_t>(to.starts), matrix.row_starts);
    memory_.upload(memory_.at<std::int64_t>(to.indices), matrix.columns);
    memory_.upload(memory_.at(to.entries), matrix.values);
  };
  upload_matrix(entry.matrix, constraint.sparse);
  upload_matrix(entry.transpose, transposed(constraint.sparse, memory_.setup.n));
}

void ManyRows::reset_norms() const {
  memory_.for_each(takes, [&](const Constraint& constraint, const RowLayout::Entry& entry, std::size_t) {
    double* norms = memory_.at(layout_.norms) + entry.first_row;
    if (is_sparse(constraint)) {
      memory_.run(kernels::SparseNorms{
          product(entry.matrix, constraint.rows, {}, kernels::Block::of(norms, Precision::fp64), false)});
    } else if (constraint.row_norms.empty()) {
      memory_.fill(norms, constraint.rows, 1);
    } else {
      memory_.upload(norms, constraint.row_norms);
    }
  });
}

kernels::RowArrays ManyRows::arrays(Side side, std::int64_t first_row) const {
  const auto at = [&](std::size_t offset) { return memory_.at(offset) + first_row; };
  return {at(layout_.low),
          at(layout_.high),
          at(layout_.multipliers),
          at(layout_.penalties),
          at(layout_.norms),
          at(layout_.changes),
          memory_.at(layout_.values, side) + first_row};
}

kernels::SparseProduct ManyRows::product(const RowLayout::Sparse& matrix, std::int64_t rows,
                                         const kernels::Block& in, const kernels::Block& out,
                                         bool adds) const {
  return {rows,
          memory_.at<std::int64_t>(matrix.starts),
          memory_.at<std::int64_t>(matrix.indices),
          memory_.at(matrix.entries),
          in,
          out,
          adds};
}

void ManyRows::multiply(const kernels::Block& x) const {
  memory_.for_each(is_sparse, [&](const Constraint& constraint, const RowLayout::Entry& entry, std::size_t) {
    const auto values = kernels::Block::of(arrays(Side::trial, entry.first_row).values, Precision::fp64);
    memory_.run(product(entry.matrix, constraint.rows, x, values, false));
  });
}

void ManyRows::add_products(const kernels::Block& gradient) const {
  memory_.for_each(is_sparse, [&](const Constraint&, const RowLayout::Entry& entry, std::size_t) {
    memory_.run(product(entry.transpose, memory_.setup.n, memory_.working(layout_.weights, entry.first_row),
                        gradient, true));
  });
}

}  // namespace steadyqn::detail
