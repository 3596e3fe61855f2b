// The passes over x that the dense rows of J need, as plain arguments that every backend takes.
//
// They compute in FP64, whatever their operands' types. They touch the first n entries and no padding, so an
// operand needs no alignment.
#pragma once

#include <variant>

#include "kernels/bounds.hpp"

namespace steadyqn::kernels {

/// Vectors at equal distances: the rows of J, the history's columns, or just one.
struct Block {
  void* data;
  std::int64_t stride;
  int count;
  Precision precision;

  static Block of(const void* vector, Precision precision) {
    return {const_cast<void*>(vector), 0, vector != nullptr ? 1 : 0, precision};
  }
  STEADYQN_INLINE void* operator[](int index) const {
    return static_cast<char*>(data) + index * stride * static_cast<std::int64_t>(size_of(precision));
  }
};

/// metric = D, or 0 where x is fixed or held on a bound. The other passes use it as the mask of free
/// variables.
struct Hold {
  Block x;
  Block gradient;  // if there is none, no variable is held
  Bounds bounds;
  const float* diagonal;  // null for 1
  float* metric;
};

template <class V>
STEADYQN_INLINE V metric_entry(const Box<V>& box, V x, V g, V diagonal, bool holds) {
  return Face<V>(box, x, g, holds).free_part(x, larger(diagonal, V{}), holds);
}

/// out_k = diagonal·(factor·base_k + Σⱼ coefficients[k·columns.count + j]·columnⱼ). `out` may be `base`.
struct Mix {
  Block out;
  Block base;
  const double* factor;  // null for 1
  const float* mask;     // unless it is null, `base` counts only where this is above 0
  Block columns;
  const double* coefficients;
  const float* diagonal;  // null for 1
};

/// trial = clip(x + scale·step − metric·Jᵀν) where metric > 0, and x elsewhere.
struct PlaceNearest {
  Block x;
  Block step;
  const double* scale;
  Block rows;
  const double* nu;
  const float* metric;
  Bounds bounds;
  double max_step;
  Block trial;
  float* inside;  // receives the metric, or 0 where the trial was clipped
};

template <class V>
struct Placed {
  V trial;
  V inside;
};

/// A step that is not a number is none. A trial within rounding of a bound lands on it, so that it can be
/// held.
template <class V>
STEADYQN_INLINE Placed<V> place_nearest(const PlaceNearest& args, Box<V> box, V x, V step, V pull, V metric) {
  const V zero{};
  const double epsilon = args.x.precision == Precision::fp64 ? DBL_EPSILON : FLT_EPSILON;
  if (args.max_step <= DBL_MAX) {
    const V most = zero + args.max_step;
    const V reach = larger(most - (magnitude(x) + most) * epsilon, zero);  // rounding must not add to it
    box = {larger(box.lower, x - reach), smaller(box.upper, x + reach), zero};
  }
  const V move = step - metric * pull;
  const V wanted = x + (metric > zero ? (magnitude(move) >= zero ? move : zero) : zero);
  const V slack = magnitude(wanted) * epsilon + magnitude(metric * pull) * DBL_EPSILON;
  const V trial = wanted - slack < box.lower ? box.lower : wanted + slack > box.upper ? box.upper : wanted;
  return {trial, magnitude(trial - wanted) <= slack ? (box.lower < box.upper ? metric : zero) : zero};
}

/// results[r·left.count + l] = Σ left_l·right_r·weight.
struct Dots {
  Block left;
  Block right;
  const float* weights;  // null for 1
  bool only_masks;       // a weight above 0 counts as 1

  STEADYQN_INLINE int results() const { return left.count * right.count; }
};

/// The places of RowSums' results, for each row.
namespace row_sum {
enum Field { at_trial, magnitudes, at_x, one_norm, squares, size };
}

/// J·trial, |J|·|trial|, J·x, ‖J‖₁ and Σ weight·J².
struct RowSums {
  Block rows;
  Block x;
  Block trial;
  const float* weights;  // null for 1

  STEADYQN_INLINE int results() const { return rows.count * row_sum::size; }
};

template <class V>
STEADYQN_INLINE void add_row_sums(V entry, V x, V trial, V weight, V* totals) {
  totals[row_sum::at_trial] += entry * trial;
  totals[row_sum::magnitudes] += magnitude(entry) * magnitude(trial);
  totals[row_sum::at_x] += entry * x;
  totals[row_sum::one_norm] += magnitude(entry);
  totals[row_sum::squares] += weight * entry * entry;
}

/// ‖vector‖∞, where `mask` is null or above 0.
struct Largest {
  Block vector;
  const float* mask;

  STEADYQN_INLINE static int results() { return 1; }
};

using RowStep = std::variant<Hold, Mix, PlaceNearest, Dots, RowSums, Largest>;

/// Steps that run in order, each on the entries that those before have left. The CPU takes a stretch of x
/// through all of them while it is in the cache. Their results follow each other, and Largest comes last.
struct RowPass {
  static constexpr int max_steps = 5;
  std::int64_t size = 0;
  double* results = nullptr;
  double* partials = nullptr;  // room for `parts` sets of results
  std::int64_t parts = 1;
  const double* is_done = nullptr;  // if it points to anything but 0, the pass does nothing

  RowStep steps[max_steps];
  int step_count = 0;
  int sums = 0;
  int maxima = 0;

  template <class Step>
  RowPass& then(const Step& step) {
    if constexpr (std::is_same_v<Step, Largest>) {
      ++maxima;
    } else if constexpr (std::is_same_v<Step, Dots> || std::is_same_v<Step, RowSums>) {
      sums += step.results();
    }
    steps[step_count++] = step;
    return *this;
  }
};

}  // namespace steadyqn::kernels
