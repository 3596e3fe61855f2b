#pragma once

#include <string_view>

#include "src/method/state.hpp"
#include "steadyqn/result.hpp"

namespace steadyqn::detail {

/// Result::message.
std::string_view explain(Reason reason, const State& state, Precision evaluation);

}  // namespace steadyqn::detail
