// The scalars of an SQP step, for the host and the device. H is the L-BFGS matrix on the free variables.
//
// d₀ = −H·(g + Jᵀλ) is the ordinary direction for the previous λ. The two loops, run on each row of J, give
// H·Jₖᵀ = γ·Zₖ + S̃·cₖ and so M = J·H·Jᵀ. The change δ of λ puts c + J·d₀ − M·δ within the limits, and
// d = d₀ − H·Jᵀδ.
#pragma once

#include "kernels/rows/small_problem.hpp"

namespace steadyqn::kernels {

/// The shifted pairs of recursion.hpp, by place.
struct ShiftedPairs {
  Pairs pairs;
  double mu;

  STEADYQN_INLINE double shift(int place) const { return mu / pairs.unit(pairs.slot(place)); }
  STEADYQN_INLINE double entry(int older, int newer) const {
    const int i = pairs.slot(older);
    const int j = pairs.slot(newer);
    return Triangle::shifted(pairs.sy(i, j), pairs.ss(i, j), shift(newer));
  }
  STEADYQN_INLINE double over_diagonal(double value, int place) const {
    return pairs.usable(pairs.slot(place)) ? value / entry(place, place) : 0;
  }
  /// Of Ŷ, as Precondition counts them.
  STEADYQN_INLINE int columns() const { return mu > 0 ? 2 * pairs.count : pairs.count; }
};

/// Solves R·aₖ = S̃ᵀJₖ, and leaves the coefficients of Jₖ − Ŷaₖ. `dots` has S̃ᵀJ, and then J·r.
struct RowsFirstLoop {
  std::int64_t elements;
  DenseRows rows;
  ShiftedPairs history;
  Gathered dots;
};

template <class Types>
STEADYQN_INLINE void run_row(const RowsFirstLoop& args, std::int64_t element, double* /*totals*/) {
  const ShiftedPairs& history = args.history;
  const int count = history.pairs.count;
  const auto k = static_cast<int>(element);
  double* on_steps = args.rows.on_steps(k);
  double* a = args.rows.first_loop(k);
  double* coefficients = args.rows.coefficients() + element * history.columns();
  on_steps[args.rows.memory] = args.dots.total(args.rows.count * count + k);
  STEADYQN_NO_UNROLL
  for (int place = count - 1; place >= 0; --place) {
    const int j = history.pairs.slot(place);
    double right = on_steps[j] = args.dots.total(k * count + j);
    STEADYQN_NO_UNROLL
    for (int newer = place + 1; newer < count; ++newer)
      right -= history.entry(place, newer) * a[history.pairs.slot(newer)];
    a[j] = history.over_diagonal(right, place);
    coefficients[history.mu > 0 ? 2 * j + 1 : j] = -a[j];
    if (history.mu > 0) coefficients[std::int64_t{2} * j] = -a[j] * history.shift(place);
  }
}

/// Solves Rᵀcₖ = diag(R)·aₖ/κ − γ·ŶᵀZₖ, and forms column k of M. `dots` has ŶᵀZ, and then J·Z.
struct RowsSecondLoop {
  std::int64_t elements;
  DenseRows rows;
  ShiftedPairs history;
  Gathered dots;
  const double* gamma;
};

template <class Types>
STEADYQN_INLINE void run_row(const RowsSecondLoop& args, std::int64_t element, double* /*totals*/) {
  const ShiftedPairs& history = args.history;
  const DenseRows& rows = args.rows;
  const int count = history.pairs.count;
  const auto k = static_cast<int>(element);
  const auto dot = [&](int column) { return args.dots.total(k * history.columns() + column); };
  double* c = rows.second_loop(k);
  STEADYQN_NO_UNROLL
  for (int place = 0; place < count; ++place) {
    const int j = history.pairs.slot(place);
    const double yz = history.mu > 0 ? dot(2 * j + 1) + history.shift(place) * dot(2 * j) : dot(j);
    double right =
        history.entry(place, place) * rows.first_loop(k)[j] / history.pairs.unit(j) - *args.gamma * yz;
    STEADYQN_NO_UNROLL
    for (int older = 0; older < place; ++older)
      right -= history.entry(older, place) * c[history.pairs.slot(older)];
    c[j] = history.over_diagonal(right, place);
  }
  STEADYQN_NO_UNROLL
  for (int l = k; l < rows.count; ++l) {
    double entry = *args.gamma * args.dots.total(rows.count * (history.columns() + l) + k);
    STEADYQN_NO_UNROLL
    for (int j = 0; j < count; ++j) entry += rows.on_steps(l)[j] * c[j];
    rows.model()[k * rows.count + l] = rows.model()[l * rows.count + k] = entry;
  }
}

STEADYQN_INLINE void set_shifts(const DenseRows& rows, const double* scales, double linear,
                                double nonlinear) {
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k)
    rows[dense::shift][k] = scales[k] * (rows[dense::is_linear][k] != 0 ? linear : nonlinear);
}

/// Returns the merit's ½·rᵀM⁻¹r, where r is how far the nonlinear rows are from what their held limits allow.
/// Its gradient by c is left in dense::solution.
STEADYQN_INLINE double find_distance(const DenseRows& rows, dense::Side side) {
  using namespace dense;
  // Rows that nearly repeat each other must not magnify the rounding in c.
  constexpr double merit_shift = 1e-6;
  set_shifts(rows, rows[scale], merit_shift, merit_shift);
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    const double c = rows.snapped(side, k);
    rows[right][k] = rows[is_linear][k] != 0 ? smaller(rows[held_high][k], larger(rows[held_low][k], c)) : c;
  }
  SmallProblem(rows, rows.model(), rows[held_low], rows[held_high], nullptr).solve();
  double sum = 0;
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    double& multiplier = rows[solution][k];
    if (rows[is_linear][k] != 0) multiplier = 0;
    if (multiplier != 0)
      sum += multiplier * residual(rows[right][k], multiplier, rows[held_low][k], rows[held_high][k]);
  }
  return sum / 2;
}

/// λᵀ(c − limit) over the linear rows, but for their rounding. Every point meets them, so the merit leaves
/// this out.
STEADYQN_INLINE double slack_term(const DenseRows& rows, dense::Side side) {
  using namespace dense;
  double sum = 0;
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    const double lambda = rows[is_linear][k] != 0 && !rows.is_penalized(k) ? rows[multiplier][k] : 0;
    if (lambda != 0) sum += lambda * residual(rows.snapped(side, k), lambda, rows[low][k], rows[high][k]);
  }
  return sum;
}

/// Finds the new λ, and the limits at which it holds the rows.
struct ChooseMultipliers {
  static constexpr std::int64_t elements = 1;
  DenseRows rows;
  const double* direction;  // d₀'s coefficients
  int pairs;
  const double* gamma;
  double elasticity;  // the nonlinear rows' shift, if no step can meet their linearization
};

template <class Types>
STEADYQN_INLINE void run_row(const ChooseMultipliers& args, std::int64_t /*element*/, double* /*totals*/) {
  using namespace dense;
  const DenseRows& rows = args.rows;
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    double along = args.direction[direction::weight] * rows.on_steps(k)[rows.memory];
    STEADYQN_NO_UNROLL
    for (int j = 0; j < args.pairs; ++j)
      along += args.direction[direction::first_column + j] * rows.on_steps(k)[j];
    rows[slope][k] = args.direction[direction::length] * along;
    rows[right][k] = rows.snapped(current, k) + rows[slope][k];
    // A row whose variables are all held keeps a scale, so that its multiplier can grow until it frees some.
    const double diagonal = rows.model()[k * rows.count + k];
    const double size = rows.at(current, norm)[k];
    rows[scale][k] = rows.is_penalized(k) ? 0 : diagonal > 0 ? diagonal : *args.gamma * size * size;
    rows[start][k] = rows.is_penalized(k) ? 0 : rows[previous][k];
  }
  SmallProblem problem(rows, rows.model(), rows[low], rows[high], rows[start]);
  bool elastic = false;
  STEADYQN_NO_UNROLL
  for (;; elastic = true) {
    set_shifts(rows, rows[scale], least_shift, elastic ? args.elasticity : least_shift);
    problem.solve();
    if (elastic || !problem.is_inconsistent(rows[scale])) break;
  }
  rows(is_elastic) = elastic ? 1 : 0;
  rows(linear_term_before) = 0;
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    const double lambda = rows[start][k] + rows[solution][k];
    double lowest = lambda > 0 ? rows[high][k] : rows[low][k];
    double highest = lambda < 0 ? rows[low][k] : rows[high][k];
    if (elastic && rows[is_linear][k] == 0) {
      const double reached = problem.predicted(k);
      lowest = lambda != 0 ? reached : smaller(reached, lowest);
      highest = lambda != 0 ? reached : larger(reached, highest);
    }
    rows[held_low][k] = lowest;
    rows[held_high][k] = highest;
    if (rows.is_penalized(k)) continue;
    rows[multiplier][k] = rows[weight][k] = lambda;
    if (lambda != 0)
      rows(linear_term_before) +=
          lambda * residual(rows.at(current, value)[k], lambda, rows[low][k], rows[high][k]);
  }
  rows(slack_before) = slack_term(rows, current);
  rows(distance_before) = find_distance(rows, current);
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) rows[pull][k] = rows[solution][k];
}

/// Leaves the coefficients of r, S̃ and Z in the step of the model α·H. It keeps max(1 − α, 0) of each
/// nonlinear row's residual, and holds the linear rows that it would cross. So it is α·d unless those change.
struct ChooseStep {
  static constexpr std::int64_t elements = 1;
  DenseRows rows;
  const double* direction;
  int pairs;
  const double* gamma;
  double alpha;
};

template <class Types>
STEADYQN_INLINE void run_row(const ChooseStep& args, std::int64_t /*element*/, double* /*totals*/) {
  using namespace dense;
  const DenseRows& rows = args.rows;
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    const double c = rows.snapped(current, k);
    const bool linear = rows[is_linear][k] != 0;
    const double kept = larger(1 - args.alpha, 0.0) * residual(c, 0, rows[held_low][k], rows[held_high][k]);
    rows[aim_low][k] = linear ? rows[low][k] : rows[held_low][k] + kept;
    rows[aim_high][k] = linear ? rows[high][k] : rows[held_high][k] + kept;
    rows[right][k] = c + args.alpha * rows[slope][k];
    rows[nu_before][k] = args.alpha * rows[start][k];
  }
  set_shifts(rows, rows[scale], least_shift, least_shift);
  SmallProblem(rows, rows.model(), rows[aim_low], rows[aim_high], rows[nu_before]).solve();
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    const double multiplier = rows[nu_before][k] + rows[solution][k];
    if (multiplier > 0) rows[aim_low][k] = rows[aim_high][k];
    if (multiplier < 0) rows[aim_high][k] = rows[aim_low][k];
  }
  const double stretch = args.alpha * args.direction[direction::length];
  rows(remainder_factor) = stretch * args.direction[direction::weight];
  STEADYQN_NO_UNROLL
  for (int j = 0; j < args.pairs; ++j) {
    double coefficient = stretch * args.direction[direction::first_column + j];
    STEADYQN_NO_UNROLL
    for (int k = 0; k < rows.count; ++k) coefficient -= rows[solution][k] * rows.second_loop(k)[j];
    rows.coefficients()[j] = coefficient;
  }
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) rows[step_weight][k] = -*args.gamma * rows[solution][k];
}

/// The merit's distance term at the trial, and its slopes along the step. `sums` has RowSums' results.
struct MeasureDistance {
  static constexpr std::int64_t elements = 1;
  DenseRows rows;
  Gathered sums;
};

template <class Types>
STEADYQN_INLINE void run_row(const MeasureDistance& args, std::int64_t /*element*/, double* /*totals*/) {
  using namespace dense;
  const DenseRows& rows = args.rows;
  rows(slack_after) = slack_term(rows, trial);
  rows(distance_after) = find_distance(rows, trial);
  rows(distance_slope_after) = rows(bend) = 0;
  STEADYQN_NO_UNROLL
  for (int k = 0; k < rows.count; ++k) {
    const double along = rows.at(trial, product)[k] - args.sums.total(k * row_sum::size + row_sum::at_x);
    rows(distance_slope_after) += rows[solution][k] * along;
    const auto miss = [&](Side side) {
      return magnitude(residual(rows.at(side, value)[k], 0, rows[held_low][k], rows[held_high][k]));
    };
    const double growth = miss(trial) - miss(current) - rows.at(current, tolerance)[k];
    if (rows[scale][k] > 0 && rows[is_linear][k] == 0)
      rows(bend) = larger(growth / rows.at(current, norm)[k], rows(bend));
  }
}

}  // namespace steadyqn::kernels
