// What the method tells the constraints of an evaluation, and what it hears back.
#pragma once

#include "src/backend/scalars.hpp"

namespace steadyqn::detail {

/// Of a long sum in FP64, of products with a rounded x, as a share of the products' magnitudes.
inline double sum_roundoff(Precision x) { return 2 * unit_roundoff(x) + 16 * unit_roundoff(Precision::fp64); }

struct Weighing {
  Precision evaluation = Precision::fp64;
  double extent = 0;  // ‖x‖∞ of the current point
  /// A row's tolerance is the change in c from a move of accuracy·length. The length is ‖x‖∞, within these.
  double accuracy = 0;
  double min_length = 0;
  double max_length = 0;
  bool has_fixed_weights = false;  // the dense rows' w is the λ of this iteration's step
  /// Random numbers of this size are added to w: over ‖row‖ for all rows, or as they are for one constraint.
  double scatter = 0;
  int scattered_constraint = -1;

  double length() const { return std::min(std::max(extent, min_length), max_length); }
};

struct Placement {
  double extent = 0;        // ‖d‖∞
  bool has_failed = false;  // no nearest point was found, so the trial is x
};

/// ρ is multiplied by factor·(1 + growth·min(its row's shortfall/full_shortfall, 1)).
struct PenaltyChange {
  double factor = 1;
  double growth = 0;
  double full_shortfall = 0;
};

/// Of all rows on all ranks. The names are those of kernels::assessment and kernels::dense.
struct RowReport {
  double penalty = 0;
  double linear_term = 0;
  double push = 0;  // these four are norms, not squares
  double force = 0;
  double shortfall = 0;
  double last_shortfall = 0;
  double persistence = 0;  // the share of the last update's shortfall that is still there
  double max_shortfall = 0;
  double row_size = 0;
  double unsettled = 0;
  double extent = 0;         // ‖x‖∞
  double gradient_norm = 0;  // of what the objective wrote
  RowStatus status;

  struct Step {
    double linear_term_before = 0;
    double distance_before = 0;
    double distance_after = 0;
    double slope_before = 0;
    double slope_after = 0;
    double bend = 0;
    bool is_elastic = false;
    double slack_before = 0;
    double slack_after = 0;
  } step;
};

}  // namespace steadyqn::detail
