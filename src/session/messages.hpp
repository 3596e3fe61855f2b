#pragma once

#include <string_view>

#include "src/method/state.hpp"
#include "steadyqn/result.hpp"

namespace steadyqn::detail {

/// All of a Result that follows from the method's state.
Result describe(Reason reason, const Setup& setup, const State& state);

}  // namespace steadyqn::detail
