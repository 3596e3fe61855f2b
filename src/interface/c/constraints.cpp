// The list of constraints. The solver checks their limits and matrices.
#include <cmath>
#include <utility>

#include "src/interface/c/handles.hpp"

using namespace steadyqn;
using namespace steadyqn::c;

namespace {

PerRow per_row(const double* values, const char* name, std::int64_t count, double none) {
  require_array(values, name, count, "a count of values");
  return count == 0 ? PerRow(none) : PerRow(std::vector<double>(values, values + count));
}

Constraint with_limits(Constraint::Form form, std::int64_t rows, const steadyqn_limits& limits) {
  if (rows < 0) fail(ErrorCode::invalid_argument, "rows is ", rows, ", but must be at least 0");
  return {form, rows, per_row(limits.low, "low", limits.low_count, -HUGE_VAL),
          per_row(limits.high, "high", limits.high_count, HUGE_VAL)};
}

Constraint& find(steadyqn_options& options, std::int64_t k) {
  std::vector<Constraint>& list = options.options.constraints;
  if (k < 0 || static_cast<std::size_t>(k) >= list.size())
    fail(ErrorCode::invalid_argument, "there is no constraint ", k, ", since ", list.size(), " were added");
  return list[static_cast<std::size_t>(k)];
}

}  // namespace

extern "C" {

steadyqn_status steadyqn_options_add_dense_constraint(steadyqn_options* options, int64_t rows,
                                                      const void* matrix, int64_t n,
                                                      steadyqn_precision precision, steadyqn_limits limits) {
  return attempt(options, [&] {
    Constraint constraint = with_limits(Constraint::Form::dense_matrix, rows, limits);
    std::int64_t entries = 0;
    if (__builtin_mul_overflow(rows, n, &entries))
      fail(ErrorCode::invalid_argument, "a matrix of ", rows, " by ", n, " overflows");
    constraint.matrix = vector_of(matrix, entries, precision);
    options->options.constraints.push_back(std::move(constraint));
  });
}

steadyqn_status steadyqn_options_add_sparse_constraint(steadyqn_options* options, int64_t rows,
                                                       const void* starts, const void* columns,
                                                       const double* values, steadyqn_index_type type,
                                                       int base, steadyqn_limits limits) {
  return attempt(options, [&] {
    Constraint constraint = with_limits(Constraint::Form::sparse_matrix, rows, limits);
    CompressedRows given(starts, rows, columns, type, base);
    const std::size_t entries = given.indices.size();
    if (entries > 0) not_null(values, "values");
    for (std::int64_t& start : given.starts) start -= base;
    for (std::int64_t& column : given.indices) column -= base;
    constraint.sparse = {std::move(given.starts), std::move(given.indices), {values, values + entries}};
    options->options.constraints.push_back(std::move(constraint));
  });
}

steadyqn_status steadyqn_options_add_jacobian_constraint(steadyqn_options* options, int64_t rows,
                                                         steadyqn_limits limits) {
  return attempt(options, [&] {
    options->options.constraints.push_back(with_limits(Constraint::Form::jacobian, rows, limits));
  });
}

steadyqn_status steadyqn_options_add_product_constraint(steadyqn_options* options, int64_t rows,
                                                        steadyqn_limits limits) {
  return attempt(options, [&] {
    options->options.constraints.push_back(with_limits(Constraint::Form::product, rows, limits));
  });
}

steadyqn_status steadyqn_options_set_constraint_tolerance(steadyqn_options* options, int64_t k,
                                                          double tolerance) {
  return attempt(options, [&] { find(*options, k).tolerance = tolerance; });
}

steadyqn_status steadyqn_options_set_row_norms(steadyqn_options* options, int64_t k, const double* norms,
                                               int64_t rows) {
  return attempt(options, [&] {
    require_array(norms, "norms", rows, "rows");
    find(*options, k).row_norms.assign(norms, norms + rows);
  });
}

steadyqn_status steadyqn_options_set_multipliers(steadyqn_options* options, int64_t k, void* multipliers,
                                                 int64_t rows, steadyqn_precision precision) {
  return attempt(options, [&] { find(*options, k).multipliers = vector_of(multipliers, rows, precision); });
}

steadyqn_status steadyqn_options_clear_constraints(steadyqn_options* options) {
  return attempt(options, [&] { options->options.constraints.clear(); });
}

}  // extern "C"
