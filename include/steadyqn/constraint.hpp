// Constraints low ≤ c(x) ≤ high. Evaluation has the places where the objective writes c and its derivatives.
#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "steadyqn/vector.hpp"

namespace steadyqn {

/// For the rows that come with their gradients. `sqp` holds them at their limits in each step. `penalty` is
/// the augmented Lagrangian, which all other rows take.
enum class ConstraintMethod { sqp, penalty };

/// Compressed rows, counted from 0, in host memory whatever the backend.
struct SparseMatrix {
  std::vector<std::int64_t> row_starts{};  ///< One for each row, and then the number of entries.
  std::vector<std::int64_t> columns{};
  std::vector<double> values{};
};

/// One number for all rows, or one for each, in host memory whatever the backend.
struct PerRow {
  std::vector<double> values;

  PerRow(double for_all) : values{for_all} {}
  PerRow(std::vector<double> for_each) : values(std::move(for_each)) {}
};

/// Some rows of c. In a sharded solve all ranks give the same list of forms.
struct Constraint {
  enum class Form {
    dense_matrix,   ///< A few linear rows. Each rank gives its columns.
    jacobian,       ///< A few rows. The objective writes c and J; each rank writes its share of c.
    sparse_matrix,  ///< Many linear rows. Each rank gives rows of its own, on its own variables.
    product,        ///< Many rows. The objective writes c and adds Jᵀw to g; each rank has rows of its own.
  };

  /// The most rows of the first two forms together. Their cost grows with the square of their number.
  static constexpr std::int64_t max_dense_rows = 512;

  Form form = Form::jacobian;
  std::int64_t rows = 1;
  PerRow low = -std::numeric_limits<double>::infinity();
  PerRow high = std::numeric_limits<double>::infinity();
  /// `rows` times n values, row after row, in the working precision and the backend's memory. The solver
  /// copies it at each start() and load(), and needs it only then.
  std::optional<Vector> matrix{};
  SparseMatrix sparse{};
  /// On each row's violation. The default follows the row's units and the precision.
  std::optional<double> tolerance{};
  /// Receives λ when a solve ends, with g + Jᵀλ = 0. In the working precision and the backend's memory.
  std::optional<Vector> multipliers{};
  /// For the form `product`, if its rows differ in their units: roughly ‖row‖₂ of each, or 0 where that is
  /// not known.
  std::vector<double> row_norms{};

  static Constraint linear(std::int64_t rows, Vector matrix, PerRow low, PerRow high) {
    return {Form::dense_matrix, rows, std::move(low), std::move(high), matrix};
  }
  static Constraint linear(SparseMatrix matrix, PerRow low, PerRow high) {
    const auto rows = static_cast<std::int64_t>(matrix.row_starts.size()) - 1;
    return {Form::sparse_matrix, rows, std::move(low), std::move(high), std::nullopt, std::move(matrix)};
  }
  static Constraint with_jacobian(std::int64_t rows, PerRow low, PerRow high) {
    return {Form::jacobian, rows, std::move(low), std::move(high)};
  }
  static Constraint with_product(std::int64_t rows, PerRow low, PerRow high) {
    return {Form::product, rows, std::move(low), std::move(high)};
  }
};

}  // namespace steadyqn
