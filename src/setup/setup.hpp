#pragma once

#include <cstdint>

#include "src/setup/geometry.hpp"
#include "steadyqn/options.hpp"

namespace steadyqn::detail {

constexpr std::size_t max_label_bytes = 127;

/// What takes the place of I in H₀ = γI. The values are part of the checkpoint format.
enum class Initial { identity, learnt_diagonal, given_diagonal, given_operator, levels };

/// A solver's arguments, checked, with the precisions and the engine resolved.
struct Setup {
  /// Throws for the first invalid argument, with its name, value and rule.
  Setup(std::int64_t size, Precision working_precision, Options given);

  std::int64_t n;
  Precision working;
  Precision history;
  Options options;
  int rank = 0;
  int ranks = 1;
  Initial initial = Initial::identity;
  /// H₀ is learnt without the user's word that g is not projected on a subspace, which it would leave.
  bool checks_projection = false;
  std::vector<Patch> patches;  // empty without a grid or points
  /// The options of these names, with their numbers rounded inwards to the working precision.
  PerVariable lower, upper, l1;
  double max_step;
  /// False for a check of the gradient, which moves a variable on a bound whatever its gradient is.
  bool holds_variables = true;
  /// These three, and the patches, are of this rank alone until agree() has joined the ranks.
  bool has_bounds_somewhere = false;
  double total_size;
  std::vector<double> total_rows;  // of each constraint
  bool engine_is_automatic;

  /// Takes the fused engine if cuBLAS was chosen automatically and is missing. That needs less workspace.
  void settle_engine();
  /// There are bounds or an L1 term.
  bool has_bounds() const;
  bool has_many_rows() const;
  bool has_product_rows() const;
  bool limits_steps() const { return max_step < std::numeric_limits<double>::infinity(); }

  const std::vector<Precision>& ladder() const { return options.evaluation_precisions; }
  /// Bit p is set if Precision p is on the ladder.
  int ladder_bits() const;
};

}  // namespace steadyqn::detail
