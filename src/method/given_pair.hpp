#pragma once

#include "src/backend/workspace.hpp"
#include "src/method/state.hpp"

namespace steadyqn::detail {

/// Stores the caller's s and y as the newest pair, if they are fit to keep. It overwrites the current point.
bool store_given_pair(Workspace& workspace, State& state, const void* s, const void* y);

}  // namespace steadyqn::detail
