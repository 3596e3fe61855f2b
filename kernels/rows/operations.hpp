#pragma once

#include "kernels/rows/nearest_point.hpp"

namespace steadyqn::kernels {

/// A backend calls run_row<Types>(args, i, totals) for each i below args.elements. Only Assess has totals.
struct RowOperation {
  std::variant<Assess, UpdateMultipliers, StartPenalties, Scale, SparseProduct, SparseNorms, TakeValues,
               RowsFirstLoop, RowsSecondLoop, ChooseMultipliers, ChooseStep, MeasureDistance, AimNearestPoint,
               NewtonStep, TakeMultipliers>
      args;
  double* partials = nullptr;  // room for `parts` sets of Assess's results
  std::int64_t parts = 1;
};

}  // namespace steadyqn::kernels
