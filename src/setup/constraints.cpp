#include "src/setup/constraints.hpp"

#include <algorithm>
#include <cmath>

#include "src/checkpoint/crc32.hpp"
#include "src/setup/text.hpp"
#include "steadyqn/names.hpp"

namespace steadyqn::detail {
namespace {

using Form = Constraint::Form;

class Checker {
 public:
  Checker(const Constraint& constraint, std::size_t index) : constraint_(constraint), index_(index) {}

  void check(std::int64_t n) const {
    const Constraint& c = constraint_;
    if (c.form < Form::dense_matrix || c.form > Form::product) refuse("has an unknown form");
    if (c.rows < 0) refuse("has ", c.rows, " rows, but must have at least 0");
    if (c.tolerance && !(*c.tolerance >= 0))
      refuse("has the tolerance ", *c.tolerance, ", but it must be at least 0");
    check_limits();
    check_norms();
    if (c.matrix.has_value() != (c.form == Form::dense_matrix))
      refuse(c.matrix ? "has a matrix, which only the form dense_matrix takes" : "has no matrix");
    if (c.matrix &&
        static_cast<double>(c.matrix->size) != static_cast<double>(c.rows) * static_cast<double>(n))
      refuse("has a matrix of ", c.matrix->size, " values, but must have ", c.rows, " rows of ", n);
    if (c.multipliers && c.multipliers->size != c.rows)
      refuse("has room for ", c.multipliers->size, " multipliers, but has ", c.rows, " rows");
    if (c.form == Form::sparse_matrix) check_sparse(n);
  }

 private:
  template <class... Parts>
  [[noreturn]] void refuse(const Parts&... parts) const {
    fail(ErrorCode::invalid_argument, "constraint ", index_, " ", parts...);
  }

  void check_limits() const {
    const Constraint& c = constraint_;
    for (const PerRow* limits : {&c.low, &c.high}) {
      const auto count = static_cast<std::int64_t>(limits->values.size());
      if (count != 1 && count != c.rows)
        refuse("has ", count, limits == &c.low ? " lower" : " upper", " limits, but must have 1 or ", c.rows);
    }
    for (std::int64_t row = 0; row < c.rows; ++row) {
      const double low = at_row(c.low, row);
      const double high = at_row(c.high, row);
      if (!(low < HUGE_VAL))
        refuse("has the lower limit ", low, " in row ", row, ", but it must be a number below infinity");
      if (!(high > -HUGE_VAL))
        refuse("has the upper limit ", high, " in row ", row, ", but it must be a number above -infinity");
      if (low > high) refuse("has the lower limit ", low, " above the upper limit ", high, " in row ", row);
    }
  }

  void check_norms() const {
    const std::vector<double>& norms = constraint_.row_norms;
    if (norms.empty()) return;
    if (constraint_.form != Form::product) refuse("has row_norms, which only the form product takes");
    if (static_cast<std::int64_t>(norms.size()) != constraint_.rows)
      refuse("has ", norms.size(), " row_norms, but ", constraint_.rows, " rows");
    for (std::size_t row = 0; row < norms.size(); ++row) {
      if (!(norms[row] >= 0 && std::isfinite(norms[row])))
        refuse("has the norm ", norms[row], " in row ", row, ", but it must be finite and at least 0");
    }
  }

  void check_sparse(std::int64_t n) const {
    const auto& [starts, columns, values] = constraint_.sparse;
    const auto entries = static_cast<std::int64_t>(values.size());
    if (static_cast<std::int64_t>(starts.size()) != constraint_.rows + 1)
      refuse("has ", starts.size(), " row starts, but must have one more than its ", constraint_.rows,
             " rows");
    if (columns.size() != values.size() || starts.front() != 0 || starts.back() != entries) {
      refuse("has row starts from ", starts.front(), " to ", starts.back(), " for ", columns.size(),
             " columns and ", entries, " values, but they must run from 0 to the number of both");
    }
    for (std::size_t row = 0; row + 1 < starts.size(); ++row) {
      if (starts[row + 1] < starts[row] || starts[row + 1] > entries)
        refuse("has row starts out of order at row ", row);
      for (auto k = static_cast<std::size_t>(starts[row]); k < static_cast<std::size_t>(starts[row + 1]);
           ++k) {
        if (columns[k] < 0 || columns[k] >= n)
          refuse("has column ", columns[k], " in row ", row, ", but there are ", n, " variables");
        if (!std::isfinite(values[k]))
          refuse("has the entry ", values[k], " in row ", row, ", but it must be finite");
      }
    }
  }

  const Constraint& constraint_;
  std::size_t index_;
};

}  // namespace

void check_constraints(std::int64_t n, const Options& options) {
  constexpr auto invalid = ErrorCode::invalid_argument;
  if (options.constraints.empty()) return;
  if (std::string_view(name(options.constraint_method)) == "unknown")
    fail(invalid, "constraint_method must be one of its enumerators");
  std::int64_t dense_rows = 0;
  for (std::size_t k = 0; k < options.constraints.size(); ++k) {
    const Constraint& constraint = options.constraints[k];
    Checker(constraint, k).check(n);
    if (is_dense(constraint)) dense_rows += std::min(constraint.rows, std::int64_t{1} << 32);
  }
  if (dense_rows > Constraint::max_dense_rows) {
    fail(invalid, "the constraints have ", dense_rows, " dense rows, but may have at most ",
         Constraint::max_dense_rows, "; give them as a sparse matrix, or by the product of J' with w");
  }
  if (options.method == Method::lbfgs || options.method == Method::lbfgs_ms) {
    fail(invalid, "method is ", name(options.method),
         ", but must be adaptive, paper or paper-ms with constraints: a strong-Wolfe search cannot follow "
         "their steps");
  }
  if (dense_rows > 0 && options.constraint_method == ConstraintMethod::sqp &&
      (options.l1.vector || options.l1.value != 0)) {
    fail(invalid,
         "l1 is set, but constraint_method sqp cannot hold rows at their limits across its kinks; set "
         "constraint_method "
         "to penalty");
  }
}

void guess_unknown_norms(std::vector<double>& norms) {
  const double largest = norms.empty() ? 0 : *std::max_element(norms.begin(), norms.end());
  std::replace(norms.begin(), norms.end(), 0.0, largest > 0 ? largest : 1);
}

std::uint32_t constraints_fingerprint(const Options& options, bool own_rows) {
  if (options.constraints.empty()) return 0;
  Crc32 crc;
  const auto add = [&](const auto&... fields) { (crc.add(&fields, sizeof fields), ...); };
  const auto add_all = [&](const auto&... lists) {
    (crc.add(lists.data(), lists.size() * sizeof lists[0]), ...);
  };
  add(options.constraint_method);
  for (const Constraint& constraint : options.constraints) {
    add(constraint.form);
    // A loaded run may have other tolerances.
    if (!own_rows && is_dense(constraint)) add(constraint.tolerance.value_or(-1));
    if (!own_rows && !is_dense(constraint)) continue;
    for (std::int64_t row = 0; row < constraint.rows; ++row)
      add(at_row(constraint.low, row), at_row(constraint.high, row));
    add_all(constraint.sparse.row_starts, constraint.sparse.columns, constraint.sparse.values);
  }
  return crc.value() | 1U;
}

}  // namespace steadyqn::detail
