#include "src/constraints/row_layout.hpp"

#include <algorithm>

#include "kernels/rows/dense.hpp"
#include "src/backend/layout.hpp"
#include "src/setup/constraints.hpp"

namespace steadyqn::detail {
namespace {

constexpr std::int64_t most_parts = 1024;
constexpr std::int64_t most_partials = std::int64_t{1} << 21;

// As many as there are blocks of a GPU's threads to fill.
std::int64_t parts_for(std::int64_t elements, std::int64_t results) {
  return std::max<std::int64_t>(
      std::min({divide_up<std::int64_t>(elements, 256), most_parts, most_partials / results}), 1);
}

}  // namespace

RowLayout::RowLayout(const Setup& setup, std::int64_t length) {
  if (setup.options.constraints.empty()) return;
  int assessed = 0;
  for (const Constraint& constraint : setup.options.constraints) {
    Entry& entry = constraints.emplace_back();
    entry.first_row = is_dense(constraint) ? dense_rows : many_rows;
    if (is_dense(constraint)) {
      dense_rows += static_cast<int>(constraint.rows);
      if (constraint.matrix) linear_dense_rows += static_cast<int>(constraint.rows);
      continue;
    }
    many_rows += constraint.rows;
    entry.assessment = kernels::assessment::size * assessed++;
    if (constraint.form != Constraint::Form::sparse_matrix) continue;
    const std::int64_t entries = constraint.sparse.row_starts.back();
    entry.matrix = {take(constraint.rows + 1), take(entries), take(entries)};
    entry.transpose = {take(setup.n + 1), take(entries), take(entries)};
  }

  const int p = dense_rows;
  const int m = setup.options.memory;
  const std::size_t working = size_of(setup.working);
  for (std::size_t& offset : gradient) offset = take(length, size_of(setup.ladder().back()));
  dense = take(static_cast<std::int64_t>(kernels::DenseRows::doubles(p, m)));
  dense_values = take(p, working);
  jacobian[0] = take(p * setup.n, working);
  jacobian[1] = linear_dense_rows == p ? jacobian[0] : take(p * setup.n, working);
  if (p > 0 && setup.options.constraint_method == ConstraintMethod::sqp) {
    scaled_stride =
        static_cast<std::int64_t>(Layout::skewed(static_cast<std::size_t>(length) * working) / working);
    scaled_rows = take(p * scaled_stride, working);
    step = take(length, working);
    metric = take(length, sizeof(float));
    inside = take(length, sizeof(float));
  }
  for (std::size_t* offset :
       {&low, &high, &multipliers, &penalties, &norms, &changes, &values[0], &values[1]})
    *offset = take(many_rows);
  given_values = take(many_rows, working);
  weights = take(many_rows, working);

  places.gradient_squares = kernels::row_sum::size * p;
  places.largest = places.gradient_squares + 1;
  places.shares = places.largest + 1;
  places.size = places.shares + p + kernels::assessment::size * assessed;
  for (Entry& entry : constraints) entry.assessment += places.shares + p;

  const int most_results = p * (p + std::max<int>(2 * m, kernels::row_sum::size)) + 2;
  pass_parts = parts_for(setup.n, most_results);
  operation_parts = parts_for(std::max(setup.n, many_rows), kernels::assessment::size);
  message = take(places.size);
  results = take(most_results);
  partials = take(std::max(pass_parts * most_results, operation_parts * kernels::assessment::size));
  shared_doubles = static_cast<std::size_t>(std::max(most_results, places.size));
  report_doubles =
      static_cast<std::size_t>(kernels::dense::reported + std::int64_t{setup.ranks} * places.size);
}

std::size_t RowLayout::take(std::int64_t count, std::size_t size) {
  const std::size_t offset = bytes;
  bytes += Layout::skewed(static_cast<std::size_t>(count) * size);
  return offset;
}

}  // namespace steadyqn::detail
