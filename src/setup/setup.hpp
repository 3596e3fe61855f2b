#pragma once

#include <cstdint>

#include "steadyqn/options.hpp"

namespace steadyqn::detail {

constexpr std::size_t max_label_bytes = 127;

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

  const std::vector<Precision>& ladder() const { return options.evaluation_precisions; }
  /// Bit p is set if Precision p is on the ladder.
  int ladder_bits() const;
};

}  // namespace steadyqn::detail
