// Options::grids, points and cells, checked, as parts of x.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "steadyqn/options.hpp"

namespace steadyqn::mesh {
struct SparsePyramid;
}

namespace steadyqn::detail {

/// A kernels::Ramp falls by this along the last axis, and by `ramp_ratio` times as much along each before it:
/// so no exchange of axes is a symmetry.
constexpr double ramp_weight = 0.45;
constexpr double ramp_ratio = 0.6;

struct Extent {
  std::int64_t size;  // on all ranks
  bool is_spatial;
  bool wraps;
};

/// Takes a point to the grid that is laid over all points: its place along axis a, in nodes, is
/// rows[a]·(point − centre)/radius − first[a].
struct Frame {
  using Triple = std::array<double, 3>;
  Triple centre{};
  double radius = 1;
  std::array<Triple, 3> rows{};
  Triple first{};
  std::array<int, 3> sizes{1, 1, 1};

  Triple locate(const Points& points, std::size_t point) const;
};

/// A part of this rank's x: a grid, the rows of points or of a mesh, or loose variables.
struct Patch {
  static constexpr int uncut = -1;

  std::int64_t offset = 0;
  std::int64_t size = 0;
  /// For rows, the last has the components. For points alone, the others are those of the grid over them.
  std::vector<Extent> extents{};
  int cut = uncut;                                // the axis that the ranks share out
  std::vector<std::int64_t> cuts{};               // rank r has its planes from cuts[r] to cuts[r + 1]
  std::optional<Frame> frame{};                   // only for points without cells
  std::optional<std::int64_t> rows{};             // this rank's, for points or a mesh
  std::shared_ptr<mesh::SparsePyramid> sparse{};  // their levels, once the patch is joined
  bool has_exchange = false;                      // all ranks' communicators have Communicator::exchange
};

inline bool has_geometry(const Options& options) {
  return !options.grids.empty() || options.points || options.cells;
}

/// Throws unless the grids, points and cells fit this rank's n variables. The patches cover them all, and
/// those that are loose come last. They know nothing of other ranks or of where points lie until they are
/// joined.
std::vector<Patch> find_patches(std::int64_t n, const Options& options, bool is_sharded);
/// Collective. The ranks must agree on shape_fingerprint().
void join_patches(std::vector<Patch>& patches, const Options& options);

/// Of what must be equal on all ranks.
std::uint32_t shape_fingerprint(const std::vector<Patch>& patches, const Options& options);
/// Of what must be equal when a checkpoint is loaded.
std::uint32_t place_fingerprint(const std::vector<Patch>& patches, const Options& options);

/// Collective. Lays a grid over all ranks' points, with about half as many nodes.
Frame lay_grid(const Points& points, Communicator* communicator);

/// Every rank's `mine`, one after another.
std::vector<double> gather_all(const std::vector<double>& mine, Communicator* communicator);

}  // namespace steadyqn::detail
