#pragma once

#include <functional>

#include "kernels/levels.hpp"
#include "src/backend/layout.hpp"

namespace steadyqn::cuda {

/// Queues an operation of the levels. It is made and called with the solver's device current.
using LevelEngine = std::function<void(const kernels::LevelOperation&)>;

LevelEngine make_level_engine(const detail::Setup& setup, const detail::Layout& layout, std::byte* workspace);

}  // namespace steadyqn::cuda
