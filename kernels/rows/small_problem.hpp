// The problem in p unknowns that gives the multipliers, the merit and the nearest point. One thread solves
// it.
#pragma once

#include "kernels/rows/dense.hpp"

namespace steadyqn::kernels {

/// Added to W's diagonal, as a share of it, so that rows may repeat and their units do not matter.
constexpr double least_shift = 1e-11;

/// Finds the δ that puts b − W·δ within the limits at the least δᵀW·δ, where start + δ is positive only at
/// `high` and negative only at `low`. b is dense::right, and δ goes to dense::solution. W is `matrix` plus
/// dense::shift on its diagonal; a row with no shift is left out, with start + δ = 0.
///
/// It is the active-set method of Lawson and Hanson, begun from the signs of `start`.
class SmallProblem {
 public:
  STEADYQN_INLINE SmallProblem(const DenseRows& rows, const double* matrix, const double* low,
                               const double* high, const double* start)
      : rows_(rows), matrix_(matrix), low_(low), high_(high), start_(start) {}

  STEADYQN_INLINE void solve() {
    size_ = factored_ = 0;
    STEADYQN_NO_UNROLL
    for (int k = 0; k < rows_.count; ++k) {
      const int side = start(k) > 0 || low_[k] == high_[k] ? 1 : start(k) < 0 ? -1 : 0;
      sides()[k] = 0;
      if (side != 0 && shift(k) > 0 && magnitude(limit(k, side)) <= DBL_MAX) activate(k, side);
      delta()[k] = sides()[k] != 0 ? 0 : -start(k);
    }
    int size_before = -1;  // of the last solution; -1 once δ has left that
    STEADYQN_NO_UNROLL
    for (int round = 0; round < 20 + 5 * rows_.count; ++round) {  // rounding could make it cycle
      solve_active_rows();
      const double share = move_towards_goal();
      if (share < 1) {
        if (share > 0) size_before = -1;
        if (size_ == size_before) return;
        continue;
      }
      size_before = size_;
      activate_violated_rows();
      if (size_ == size_before) return;
    }
  }

  /// Whether the shifts have absorbed a real part of what was asked, so that no step gives it.
  STEADYQN_INLINE bool is_inconsistent(const double* scales) const {
    constexpr double absorbed_share = 1e-2;
    double asked = 0;
    double absorbed = 0;
    STEADYQN_NO_UNROLL
    for (int k = 0; k < rows_.count; ++k) {
      if (!(shift(k) > 0)) continue;
      const double r = residual(rows_[dense::right][k], start(k), low_[k], high_[k]);
      asked = larger(r * (r / scales[k]), asked);
      const double left = shift(k) * delta()[k];
      absorbed = larger(left * (left / scales[k]), absorbed);
    }
    return absorbed > absorbed_share * absorbed_share * asked;
  }

  /// b − W·δ, without the shift.
  STEADYQN_INLINE double predicted(int k) const {
    double value = rows_[dense::right][k];
    STEADYQN_NO_UNROLL
    for (int l = 0; l < rows_.count; ++l)
      value -= delta()[l] != 0 ? matrix_[k * rows_.count + l] * delta()[l] : 0;
    return value;
  }

 private:
  STEADYQN_INLINE double start(int k) const { return start_ != nullptr ? start_[k] : 0; }
  STEADYQN_INLINE double shift(int k) const { return rows_[dense::shift][k]; }
  STEADYQN_INLINE double limit(int k, int side) const { return side > 0 ? high_[k] : low_[k]; }
  STEADYQN_INLINE double* delta() const { return rows_[dense::solution]; }
  STEADYQN_INLINE int* sides() const { return rows_.integers(); }
  STEADYQN_INLINE int* active() const { return rows_.integers() + rows_.count; }
  STEADYQN_INLINE double* factor_row(int place) const { return rows_.factor() + place * rows_.count; }

  STEADYQN_INLINE void activate(int k, int side) {
    sides()[k] = side;
    active()[size_++] = k;
  }

  STEADYQN_INLINE void activate_violated_rows() {
    STEADYQN_NO_UNROLL
    for (int k = 0; k < rows_.count; ++k) {
      if (sides()[k] != 0 || !(shift(k) > 0)) continue;
      const double value = predicted(k) - shift(k) * delta()[k];
      if (value > high_[k] || value < low_[k]) activate(k, value > high_[k] ? 1 : -1);
    }
  }

  STEADYQN_INLINE static double dot(const double* a, const double* b, int count) {
    double sum = 0;
    STEADYQN_NO_UNROLL
    for (int j = 0; j < count; ++j) sum += a[j] * b[j];
    return sum;
  }

  // By Cholesky's method, a row at a time, so the rows before the first change keep their factor.
  STEADYQN_INLINE void solve_active_rows() {
    double* goal = rows_[dense::goal];
    STEADYQN_NO_UNROLL
    for (int a = 0; a < size_; ++a) {
      const int k = active()[a];
      const double* entries = matrix_ + k * rows_.count;
      double* row = factor_row(a);
      if (a >= factored_) {
        STEADYQN_NO_UNROLL
        for (int b = 0; b < a; ++b)
          row[b] = (entries[active()[b]] - dot(row, factor_row(b), b)) * factor_row(b)[b];
        // Errors in W can turn the pivot of a repeated row negative.
        row[a] = 1 / sqrt(larger(magnitude(entries[k] + shift(k) - dot(row, row, a)), shift(k)));
      }
      double right = rows_[dense::right][k] - limit(k, sides()[k]);
      STEADYQN_NO_UNROLL
      for (int l = 0; l < rows_.count; ++l)
        right -= sides()[l] == 0 && delta()[l] != 0 ? entries[l] * delta()[l] : 0;
      goal[a] = (right - dot(row, goal, a)) * row[a];
    }
    factored_ = size_;
    STEADYQN_NO_UNROLL
    for (int a = size_ - 1; a >= 0; --a) {
      goal[a] *= factor_row(a)[a];
      STEADYQN_NO_UNROLL
      for (int b = 0; b < a; ++b) goal[b] -= factor_row(a)[b] * goal[a];
    }
  }

  // The share of the way to its goal at which a multiplier reaches 0, or 2 if it does not.
  STEADYQN_INLINE double share_until_zero(int place) const {
    const int k = active()[place];
    const double now = larger(sides()[k] * (start(k) + delta()[k]), 0.0);
    const double then = sides()[k] * (start(k) + rows_[dense::goal][place]);
    return low_[k] != high_[k] && then < 0 ? now / (now - then) : 2;
  }

  // Goes as far as the signs allow, and releases the rows that stop it. Returns below 1 if there were any.
  STEADYQN_INLINE double move_towards_goal() {
    double share = 1;
    STEADYQN_NO_UNROLL
    for (int a = 0; a < size_; ++a) share = smaller(share_until_zero(a), share);
    int kept = 0;
    STEADYQN_NO_UNROLL
    for (int a = 0; a < size_; ++a) {
      const int k = active()[a];
      const double goal = rows_[dense::goal][a];
      if (share_until_zero(a) <= share) {
        sides()[k] = 0;
        delta()[k] = -start(k);
        factored_ = smaller(kept, factored_);
      } else {
        delta()[k] = share < 1 ? delta()[k] + share * (goal - delta()[k]) : goal;
        active()[kept++] = k;
      }
    }
    const bool has_released = kept < size_;
    size_ = kept;
    return has_released ? smaller(share, 0.5) : 1;
  }

  DenseRows rows_;
  const double* matrix_;
  const double* low_;
  const double* high_;
  const double* start_;  // null for 0
  int size_ = 0;         // of the active set
  int factored_ = 0;
};

}  // namespace steadyqn::kernels
