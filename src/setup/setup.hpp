#pragma once

#include <cstdint>

#include "steadyqn/options.hpp"

namespace steadyqn::detail {

constexpr std::size_t max_label_bytes = 127;

/// What takes the place of I in H₀ = γI. The values are part of the checkpoint format.
enum class InitialMatrix { identity, learnt_diagonal, given_diagonal, given_operator };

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
  InitialMatrix initial = InitialMatrix::identity;
  /// The options of these names, with their numbers rounded inwards to the working precision.
  PerVariable lower, upper, l1;
  double max_step;
  /// False for a check of the gradient, which moves a variable on a bound whatever its gradient is.
  bool holds_variables = true;
  bool constrained_somewhere = false;  // on any rank; the session finds it out
  bool engine_is_automatic;

  /// Takes the fused engine if cuBLAS was chosen automatically and is missing. That needs less workspace.
  void settle_engine();
  /// There are bounds or an L1 term.
  bool constrained() const;
  bool limits_steps() const { return max_step < std::numeric_limits<double>::infinity(); }
  bool has_diagonal() const {
    return initial == InitialMatrix::learnt_diagonal || initial == InitialMatrix::given_diagonal;
  }

  const std::vector<Precision>& ladder() const { return options.evaluation_precisions; }
  /// Bit p is set if Precision p is on the ladder.
  int ladder_bits() const;
};

}  // namespace steadyqn::detail
