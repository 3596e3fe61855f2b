// The rules for Options::constraints, as far as the host can check them.
#pragma once

#include <cstdint>

#include "steadyqn/options.hpp"

namespace steadyqn::detail {

/// The solver holds its rows of J, and all ranks share them.
inline bool is_dense(const Constraint& constraint) {
  return constraint.form == Constraint::Form::dense_matrix || constraint.form == Constraint::Form::jacobian;
}

inline double at_row(const PerRow& limits, std::int64_t row) {
  return limits.values[limits.values.size() == 1 ? 0 : static_cast<std::size_t>(row)];
}

/// Throws for the first fault, with its constraint and row.
void check_constraints(std::int64_t n, const Options& options);

/// Replaces each 0 with the largest of the others, or with 1.
void guess_unknown_norms(std::vector<double>& norms);

/// Of what all ranks must give alike or, with `own_rows`, of this rank's own rows too. 0 without constraints.
std::uint32_t constraints_fingerprint(const Options& options, bool own_rows);

}  // namespace steadyqn::detail
