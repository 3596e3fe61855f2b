// The levels whose P is a sparse matrix: all of a mesh's, or level 0 of a cloud of points.
#pragma once

#include "src/mesh/peers.hpp"
#include "src/mesh/transfer.hpp"
#include "src/setup/geometry.hpp"
#include "src/setup/seam.hpp"

namespace steadyqn::mesh {

/// A rank *holds* the nodes that it owns, and then all that interpolation to them needs. Once a level is
/// small, every rank holds it whole.
struct SparseLevel {
  Index nodes = 0;
  Index counted = 0;  // the first so many count in this rank's sums
  Index coarse_nodes = 0;
  int packs = 0;  // in a row of P
  std::int64_t child_packs = 0;
  float fan = 0;  // the nodes for each of the next level's
  bool is_cut = false;
  detail::Seam coarse_seam;  // in nodes
};

struct SparsePyramid {
  std::vector<SparseLevel> levels;
  bool is_renumbered = false;
  std::uint32_t fingerprint = 0;  // of a mesh

  /// What the backend gets a copy of. Whoever makes the copy frees them.
  struct Tables {
    std::vector<Transfer> transfers;  // by level
    Array<Index> places;              // of each row of x among the nodes of level 0, if they are renumbered
    Array<float> ramp;                // kernels::Ramp::by_node, for points
  } tables;

  void add_level(Transfer transfer, SparseLevel level);
};

/// Collective.
SparsePyramid follow_cells(const Cells& cells, const Points* points, Index nodes, std::int64_t components,
                           const Peers& peers, int threads);
/// Collective. Level 0, whose next level is the frame's grid.
SparsePyramid place_on_grid(const Points& points, const detail::Frame& frame, const Peers& peers,
                            int threads);

/// Collective. For a coarse level that all ranks hold whole.
detail::Seam seam_of_whole_level(const Transfer& transfer, const Peers& peers);

}  // namespace steadyqn::mesh
