// The levels above a patch, and which rank holds what of them. It depends on the setup alone.
#pragma once

#include <vector>

#include "kernels/levels.hpp"
#include "src/setup/geometry.hpp"
#include "src/setup/seam.hpp"

namespace steadyqn::detail {

struct Pyramid {
  /// Takes the coarse levels' entries from `used` on, and advances it.
  Pyramid(const Patch& patch, int rank, std::int64_t& used);

  /// The first levels: all of a mesh's, or level 0 of points. They lack their pointers.
  std::vector<kernels::SparseLevel> sparse;
  /// The levels after those.
  std::vector<kernels::Level> grids;
  /// What the descent from each level leaves to the ranks to add up.
  std::vector<Seam> seams;
  /// From here on the levels are small, and no rank needs another.
  std::size_t first_small = 1;

  std::size_t size() const { return sparse.size() + grids.size(); }

 private:
  void add_sparse_levels(const Patch& patch, int rank, std::int64_t& used);
  void add_grid_levels(const Patch& patch, int rank, std::int64_t& used);
};

}  // namespace steadyqn::detail
