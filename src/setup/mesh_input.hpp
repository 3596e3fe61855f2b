// Checks Options::points and Options::cells, and finds their rows in x.
#pragma once

#include "src/setup/geometry.hpp"

namespace steadyqn::detail {

/// The cells' indices are checked later, when the number of all ranks' nodes is known.
Patch place_rows(const Options& options, std::int64_t n, bool is_sharded);

}  // namespace steadyqn::detail
