// The levels above a patch, and which rank holds what of them. It depends on the setup alone.
#pragma once

#include <vector>

#include "kernels/levels.hpp"
#include "src/setup/geometry.hpp"

namespace steadyqn::detail {

struct Pyramid {
  struct Storey {
    kernels::Level level;
    /// What a descent to this level leaves to the ranks to add up, without its pointers. It has no slots
    /// if that is nothing.
    kernels::Seam seam;
    std::vector<kernels::Slot> slots;
  };

  /// Takes the coarse levels' entries from `used` on, and advances it.
  Pyramid(const Patch& patch, int rank, int ranks, std::int64_t& used);

  /// The first is level 0. For points it is only a placeholder.
  std::vector<Storey> storeys;
  /// From here on the levels are small, and no rank needs another.
  std::size_t first_small = 0;
};

}  // namespace steadyqn::detail
