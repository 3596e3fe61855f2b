#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "src/setup/setup.hpp"

namespace steadyqn::detail {

/// Where the constraints' arrays lie, in bytes from Layout::rows. The pairs are for the current point and the
/// trial.
struct RowLayout {
  RowLayout(const Setup& setup, std::int64_t length);

  /// Compressed rows.
  struct Sparse {
    std::size_t starts = 0, indices = 0, entries = 0;
  };
  struct Entry {
    std::int64_t first_row = 0;  // among the dense rows, or among the others
    int assessment = 0;          // the place of its results in the message, unless it is dense
    Sparse matrix, transpose;
  };
  std::vector<Entry> constraints;

  int dense_rows = 0;
  int linear_dense_rows = 0;
  std::int64_t many_rows = 0;

  std::array<std::size_t, 2> gradient{};  // as the objective wrote it

  std::size_t dense = 0;  // kernels::DenseRows
  std::size_t dense_values = 0;
  std::array<std::size_t, 2> jacobian{};  // one and the same if all rows are linear
  std::size_t scaled_rows = 0;            // Z
  std::int64_t scaled_stride = 0;
  std::size_t step = 0, metric = 0, inside = 0;

  std::size_t low = 0, high = 0, multipliers = 0, penalties = 0, norms = 0, changes = 0;
  std::array<std::size_t, 2> values{};
  std::size_t given_values = 0, weights = 0;  // in the working precision

  /// What a rank finds of an evaluation: RowSums' results, and then these.
  struct Message {
    int gradient_squares = 0;
    int largest = 0;  // ‖x‖∞
    int shares = 0;   // of the dense rows' c
    int size = 0;     // the assessments come last
  } places;
  std::size_t message = 0, results = 0, partials = 0;
  std::int64_t pass_parts = 1, operation_parts = 1;

  std::size_t bytes = 0;
  std::size_t shared_doubles = 0;  // the most that a rank sends at once
  std::size_t report_doubles = 0;  // what the host reads of an evaluation

 private:
  std::size_t take(std::int64_t count, std::size_t size = sizeof(double));
};

}  // namespace steadyqn::detail
