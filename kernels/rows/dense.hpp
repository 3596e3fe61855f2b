// What is known of the p dense rows, in FP64 and in the backend's memory. All ranks hold the same bits of it.
#pragma once

#include "kernels/recursion.hpp"
#include "kernels/rows/penalty.hpp"

namespace steadyqn::kernels {

namespace dense {

/// Of the current point, and again of the trial.
enum PointArray { value, product, rounding, tolerance, norm, point_arrays };
enum Side { current, trial };

enum Array {
  // Given
  low,
  high,
  is_linear,
  given_tolerance,
  // What a checkpoint keeps, with the current point's arrays
  multiplier,
  previous,  // λ as the iteration began
  penalty,
  last_change,
  first_point_array,
  // Of one iteration
  weight = first_point_array + 2 * point_arrays,
  start,  // the previous λ of the rows of SQP
  slope,  // J·d for the previous λ
  scale,  // M's diagonal; 0 leaves a row out of SQP
  held_low,
  held_high,
  pull,         // ∇ of the merit's distance term by c, at the current point
  step_weight,  // of H₀'s part of H·Jᵀ, in the step
  // Of the nearest point
  aim_low,
  aim_high,
  nu,
  nu_before,
  nu_change,
  free_norm,
  // Of one small problem
  right,
  shift,
  solution,
  goal,
  arrays
};

/// The host reads these.
enum Scalar {
  assessed,  // the first of Assess's results
  linear_term_before = assessed + assessment::size,
  distance_before,  // the merit's ½·rᵀM⁻¹r at the current point, and its slope along the step
  distance_slope_before,
  slack_before,
  slack_after,
  distance_after,
  distance_slope_after,
  bend,  // the most that a row's residual has grown, over its norm at the current point
  is_elastic,
  is_done,
  has_failed,
  is_coarse,  // a large ν has cost the linear rows some digits
  step_scale,
  extent,
  reported,
  // The search for the nearest point
  passes = reported,
  is_relaxed,
  damping,
  length,
  length_low,
  length_high,
  first_slope,
  remainder_factor,
  scalars
};

}  // namespace dense

struct DenseRows {
  double* data;
  std::int64_t count;
  std::int64_t memory;

  STEADYQN_INLINE double& operator()(dense::Scalar which) const { return data[which]; }
  STEADYQN_INLINE double* operator[](int array) const { return data + dense::scalars + array * count; }
  STEADYQN_INLINE double* at(dense::Side side, dense::PointArray array) const {
    return (*this)[dense::first_point_array + side * dense::point_arrays + array];
  }
  /// Three matrices: M = J·H·Jᵀ, the nearest point's J·D·Jᵀ, and a Cholesky factor.
  STEADYQN_INLINE double* model() const { return (*this)[dense::arrays]; }
  STEADYQN_INLINE double* gram() const { return model() + square(); }
  STEADYQN_INLINE double* factor() const { return gram() + square(); }
  /// For each row, by slot: S̃ᵀJ and then J·r, the first loop's a, and the second loop's c.
  STEADYQN_INLINE double* on_steps(std::int64_t row) const {
    return factor() + square() + row * (3 * memory + 1);
  }
  STEADYQN_INLINE double* first_loop(int row) const { return on_steps(row) + memory + 1; }
  STEADYQN_INLINE double* second_loop(int row) const { return first_loop(row) + memory; }
  /// For a Mix of the history's columns: up to 2m for each row.
  STEADYQN_INLINE double* coefficients() const { return on_steps(count); }
  /// 2p of them.
  STEADYQN_INLINE int* integers() const {
    return reinterpret_cast<int*>(coefficients() + 2 * memory * count);
  }

  static std::size_t doubles(std::int64_t count, std::int64_t memory) {
    return static_cast<std::size_t>(dense::scalars + count * (dense::arrays + 3 * count + 5 * memory + 2));
  }

  RowArrays arrays(dense::Side side) const {
    return {(*this)[dense::low],     (*this)[dense::high],  (*this)[dense::multiplier],
            (*this)[dense::penalty], at(side, dense::norm), (*this)[dense::last_change],
            at(side, dense::value)};
  }

  STEADYQN_INLINE bool is_penalized(int row) const { return (*this)[dense::penalty][row] > 0; }

  /// c, or the limit that it misses by rounding alone. So rows that repeat each other never conflict.
  STEADYQN_INLINE double snapped(dense::Side side, int row) const {
    const double c = at(side, dense::value)[row];
    const double low = (*this)[dense::low][row];
    const double high = (*this)[dense::high][row];
    const double rounding = at(side, dense::rounding)[row];
    return magnitude(c - high) <= rounding ? high : magnitude(c - low) <= rounding ? low : c;
  }

 private:
  STEADYQN_INLINE std::int64_t square() const { return count * count; }
};

/// Files an evaluation as the trial's. `sums` has RowSums' results, ‖x‖∞, and then each rank's share of c.
struct TakeValues {
  std::int64_t elements;
  DenseRows rows;
  Gathered sums;
  int largest;  // the places in `sums`
  int shares;
  double working_roundoff;
  double evaluation_roundoff;
  double accuracy;  // a row's tolerance is the change in c from a move of accuracy·length in each variable
  double min_length;
  double max_length;
};

template <class Types>
STEADYQN_INLINE void run_row(const TakeValues& args, std::int64_t element, double* /*totals*/) {
  using namespace dense;
  const DenseRows& rows = args.rows;
  const auto k = static_cast<int>(element);
  const auto sum = [&](int field) { return args.sums.total(k * row_sum::size + field); };
  const bool linear = rows[is_linear][k] != 0;
  const double c = linear ? sum(row_sum::at_trial) : args.sums.total(args.shares + k);
  const double size = sum(row_sum::magnitudes) + (linear ? 0 : magnitude(c));
  const double typical =
      smaller(larger(args.sums.total(args.largest, true), args.min_length), args.max_length);
  const double roundoff = linear ? args.working_roundoff : args.evaluation_roundoff;
  rows.at(trial, value)[k] = c;
  rows.at(trial, product)[k] = sum(row_sum::at_trial);
  rows.at(trial, rounding)[k] = 2 * args.working_roundoff * size;
  rows.at(trial, norm)[k] = sqrt(sum(row_sum::squares));
  rows.at(trial, tolerance)[k] = rows[given_tolerance][k] >= 0
                                     ? rows[given_tolerance][k]
                                     : args.accuracy * typical * sum(row_sum::one_norm) + 2 * roundoff * size;
}

}  // namespace steadyqn::kernels
