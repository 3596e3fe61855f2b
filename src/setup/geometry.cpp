#include "src/setup/geometry.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/levels.hpp"
#include "src/checkpoint/crc32.hpp"
#include "src/mesh/sparse_pyramid.hpp"
#include "src/session/agreement.hpp"
#include "src/setup/mesh_input.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

constexpr auto invalid = ErrorCode::invalid_argument;

std::string describe(const Grid& grid) {
  std::string sizes;
  for (const std::int64_t size : grid.shape) sizes += concatenate(sizes.empty() ? "" : ", ", size);
  return concatenate("the grid of shape (", sizes, ")");
}

// Sets one flag of the extents that `axes` names.
void flag_axes(const Grid& grid, const std::vector<int>& axes, const char* field, bool Extent::* flag,
               std::vector<Extent>& extents) {
  for (const int axis : axes) {
    if (axis < 0 || axis >= static_cast<int>(extents.size()))
      fail(invalid, field, " names axis ", axis, ", but ", describe(grid), " has no such axis");
    bool& is_set = extents[static_cast<std::size_t>(axis)].*flag;
    if (is_set) fail(invalid, field, " repeats axis ", axis, " of ", describe(grid));
    is_set = true;
  }
}

Patch place_grid(const Grid& grid, std::int64_t offset, std::int64_t n, bool is_sharded) {
  Patch patch{offset, 1};
  for (const std::int64_t size : grid.shape) patch.extents.push_back({size, grid.axes.empty(), false});
  flag_axes(grid, grid.axes, "axes", &Extent::is_spatial, patch.extents);
  flag_axes(grid, grid.periodic, "periodic", &Extent::wraps, patch.extents);

  int spatial = 0;
  double size = 1;  // exact up to any n
  for (int axis = 0; axis < static_cast<int>(grid.shape.size()); ++axis) {
    const Extent& extent = patch.extents[static_cast<std::size_t>(axis)];
    if (extent.wraps && !extent.is_spatial)
      fail(invalid, "axis ", axis, " of ", describe(grid), " is periodic, but is not among its spatial axes");
    if (extent.is_spatial && spatial++ == 0 && is_sharded) patch.cut = axis;
    const int least = axis == patch.cut ? 0 : 1;
    if (extent.size < least)
      fail(invalid, "axis ", axis, " of ", describe(grid), " must have a size of at least ", least);
    size *= static_cast<double>(extent.size);
  }
  if (spatial < 1 || spatial > kernels::Level::max_spatial_axes) {
    fail(invalid, describe(grid), " has ", spatial,
         " spatial axes, but must have 1 to 4; name them in axes, and the others are components or batches");
  }
  if (offset < 0 || !(size <= static_cast<double>(n - offset))) {
    fail(invalid, describe(grid), " does not fit x: it has ", size, " values from offset ", offset,
         ", but n is ", n);
  }
  patch.size = static_cast<std::int64_t>(size);
  return patch;
}

void add_loose_patches(std::vector<Patch>& patches, std::int64_t n, bool may_be_loose) {
  std::vector<std::pair<std::int64_t, std::int64_t>> taken{{n, n}};
  for (const Patch& patch : patches) {
    if (patch.size > 0) taken.emplace_back(patch.offset, patch.offset + patch.size);
  }
  std::sort(taken.begin(), taken.end());
  std::int64_t covered = 0;
  for (const auto& [begin, end] : taken) {
    if (begin < covered)
      fail(invalid, "variable ", begin, " is in two grids, or in a grid and among the points or cells");
    if (begin > covered && !may_be_loose) {
      fail(invalid, "the grids do not fit x: their shapes have ", covered, " values, but n is ", n,
           "; give a grid an offset if the other variables are loose");
    }
    if (begin > covered) patches.push_back({covered, begin - covered, {{begin - covered, false, false}}});
    covered = end;
  }
}

// One gather serves all grids.
void join_slabs(std::vector<Patch>& patches, const mesh::Peers& peers) {
  mesh::Message mine;
  for (const Patch& patch : patches) {
    if (patch.cut != Patch::uncut) mesh::write(mine, patch.extents[patch.cut].size);
  }
  if (mine.empty()) return;
  const std::vector<mesh::Message> all = peers.broadcast(mine);
  for (std::size_t grid = 0; grid < mine.size(); ++grid) {
    Patch& patch = patches[grid];
    patch.cuts = {0};
    for (const mesh::Message& planes : all)
      patch.cuts.push_back(patch.cuts.back() + static_cast<std::int64_t>(planes[grid]));
    patch.extents[patch.cut].size = patch.cuts.back();
    if (patch.cuts.back() == 0) fail(invalid, "a grid is empty on every rank");
  }
}

// The set-up of the sparse levels can fail on one rank alone, which then tells the others.
template <class Build>
std::shared_ptr<mesh::SparsePyramid> build_together(const mesh::Peers& peers, Build build) {
  const auto report = [&](const std::exception& error) {
    Agreement(peers.communicator).report(concatenate("to set up its levels: ", error.what()));
  };
  try {
    auto pyramid = std::make_shared<mesh::SparsePyramid>(build());
    peers.gather(0);
    return pyramid;
  } catch (const Error& error) {
    if (error.code() == invalid) report(error);
    throw;
  } catch (const std::bad_alloc& error) {
    report(error);
    throw;
  }
}

void join_rows(Patch& patch, const Options& options, const mesh::Peers& peers) {
  const std::vector<double> all = peers.gather(static_cast<double>(patch.extents.back().size));
  const double most = *std::max_element(all.begin(), all.end());
  const char* what = options.cells ? "node" : "point";
  if (most == 0) fail(invalid, "no rank has a ", what);
  if (std::any_of(all.begin(), all.end(), [&](double each) { return each != 0 && each != most; }))
    fail(invalid, "the ranks' ", what, "s must have the same number of components");
  const auto components = static_cast<std::int64_t>(most);
  patch.extents.clear();
  if (!options.cells) {
    patch.frame = lay_grid(*options.points, options.communicator);
    for (const int size : patch.frame->sizes) patch.extents.push_back({size, true, false});
  }
  patch.extents.push_back({components, false, false});
  const int threads = options.threads > 0 ? options.threads : cpu::default_threads();
  patch.sparse = build_together(peers, [&] {
    if (patch.frame) return mesh::place_on_grid(*options.points, *patch.frame, peers, threads);
    return mesh::follow_cells(*options.cells, options.points ? &*options.points : nullptr,
                              static_cast<mesh::Index>(*patch.rows), components, peers, threads);
  });
}

// The communicator of a program that was compiled before release 1.3 has no such function.
mesh::Peers find_peers(const Options& options) {
  mesh::Peers peers{options.communicator};
  if (peers.size() == 1 || peers.sum(options.release < 130 ? 1 : 0) > 0) return peers;
  peers.has_exchange = peers.sum(peers.communicator->exchange(nullptr, nullptr, nullptr, 0) ? 0 : 1) == 0;
  return peers;
}

template <class... Fields>
void add(Crc32& crc, const Fields&... fields) {
  (crc.add(&fields, sizeof fields), ...);
}

}  // namespace

std::vector<Patch> find_patches(std::int64_t n, const Options& options, bool is_sharded) {
  std::vector<Patch> patches;
  if (!has_geometry(options)) return patches;
  bool may_be_loose = options.points || options.cells;
  std::int64_t next = 0;
  for (const Grid& grid : options.grids) {
    patches.push_back(place_grid(grid, grid.offset.value_or(next), n, is_sharded));
    next = patches.back().offset + patches.back().size;
    may_be_loose = may_be_loose || grid.offset;
  }
  if (options.points || options.cells) patches.push_back(place_rows(options, n, is_sharded));
  add_loose_patches(patches, n, may_be_loose);
  return patches;
}

void join_patches(std::vector<Patch>& patches, const Options& options) {
  const mesh::Peers peers = find_peers(options);
  join_slabs(patches, peers);
  for (Patch& patch : patches) {
    patch.has_exchange = peers.has_exchange;
    if (patch.rows) join_rows(patch, options, peers);
  }
}

std::uint32_t shape_fingerprint(const std::vector<Patch>& patches, const Options& options) {
  Crc32 crc;
  add(crc, options.points ? options.points->dimensions : 0);
  if (options.cells) add(crc, true);
  for (std::size_t grid = 0; grid < options.grids.size(); ++grid) {
    int axis = 0;
    for (const Extent& extent : patches[grid].extents) {
      add(crc, axis, axis == patches[grid].cut ? 0 : extent.size, extent.is_spatial, extent.wraps);
      ++axis;
    }
  }
  return crc.value();
}

std::uint32_t place_fingerprint(const std::vector<Patch>& patches, const Options& options) {
  Crc32 crc;
  add(crc, shape_fingerprint(patches, options));
  for (const Patch& patch : patches) {
    add(crc, patch.offset, patch.size);
    for (const Extent& extent : patch.extents) add(crc, extent.size);
    for (const std::int64_t cut : patch.cuts) add(crc, cut);
    if (patch.sparse && !patch.frame) add(crc, patch.sparse->fingerprint);
  }
  if (options.points) {
    const std::vector<double>& coordinates = options.points->coordinates;
    crc.add(coordinates.data(), coordinates.size() * sizeof(double));
  }
  return crc.value();
}

std::vector<double> gather_all(const std::vector<double>& mine, Communicator* communicator) {
  if (communicator == nullptr || communicator->size() == 1) return mine;
  std::vector<double> all(mine.size() * static_cast<std::size_t>(communicator->size()));
  communicator->all_gather(mine.data(), all.data(), mine.size());
  return all;
}

}  // namespace steadyqn::detail
