#pragma once

#include <optional>

#include "src/backend/ranks.hpp"

namespace steadyqn::detail {

/// The objective's answer. Without f, it is in the value buffer.
struct Answer {
  std::optional<double> f;
  unsigned signals = 0;
};

/// What the probe's scales are guessed from. 0 is not known.
struct Expectation {
  double step_max = 0;
  double gradient_max = 0;
};

/// Waits for the objective, and reduces a step to scalars that all ranks share: the iteration's one
/// synchronisation.
Trial measure(Arena& arena, Ranks& ranks, const kernels::Step& step, Expectation expected,
              const Answer& answer);

}  // namespace steadyqn::detail
