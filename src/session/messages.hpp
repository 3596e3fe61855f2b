#pragma once

#include <string_view>

#include "src/method/state.hpp"
#include "steadyqn/result.hpp"

namespace steadyqn::detail {

/// All of a Result that follows from the method's state.
Result describe(Reason reason, const Setup& setup, const State& state);

/// Result::message.
std::string_view explain(Reason reason, const State& state, Precision evaluation);

}  // namespace steadyqn::detail
