#include "src/setup/geometry.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/levels.hpp"
#include "src/checkpoint/crc32.hpp"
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

Patch place_points(const Points& points, std::int64_t n, bool is_sharded) {
  const int dimensions = points.dimensions;
  if (dimensions < 1 || dimensions > 3)
    fail(invalid, "points have ", dimensions, " dimensions, but must have 1, 2 or 3");
  const auto values = static_cast<std::int64_t>(points.coordinates.size());
  if (values % dimensions != 0 || (values == 0 && !is_sharded))
    fail(invalid, "points have ", values, " coordinates, but must have one or more rows of ", dimensions);
  const auto flaw = std::find_if(points.coordinates.begin(), points.coordinates.end(),
                                 [](double value) { return !std::isfinite(value); });
  if (flaw != points.coordinates.end()) {
    fail(invalid, "a coordinate of point ", (flaw - points.coordinates.begin()) / dimensions, " is ", *flaw,
         ", but must be finite");
  }
  if (points.offset < 0 || points.offset > n)
    fail(invalid, "the points' offset is ", points.offset, ", but must be from 0 to n, ", n);
  if (points.components && *points.components < 1)
    fail(invalid, "points have ", *points.components, " components, but must have at least 1");

  const std::int64_t count = values / dimensions;
  const std::int64_t room = n - points.offset;
  const std::int64_t most = count > 0 ? room / count : 0;
  const std::int64_t components = count > 0 ? points.components.value_or(most) : 0;
  if (components > most || (count > 0 && most == 0) || (!points.components && count * components != room)) {
    fail(invalid, count, " points do not fit x: its ", room, " values from offset ", points.offset,
         " must make a row for each");
  }
  return {points.offset, count * components, {{components, false, false}}, Patch::uncut, {}, Frame{}};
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
      fail(invalid, "variable ", begin, " is in two grids, or in a grid and among the points");
    if (begin > covered && !may_be_loose) {
      fail(invalid, "the grids do not fit x: their shapes have ", covered, " values, but n is ", n,
           "; give a grid an offset if the other variables are loose");
    }
    if (begin > covered) patches.push_back({covered, begin - covered, {{begin - covered, false, false}}});
    covered = end;
  }
}

void join_slabs(Patch& patch, Communicator* communicator) {
  std::int64_t& planes = patch.extents[static_cast<std::size_t>(patch.cut)].size;
  patch.cuts = {0};
  for (const double each : gather_all({static_cast<double>(planes)}, communicator)) {
    patch.cuts.push_back(patch.cuts.back() + static_cast<std::int64_t>(each));
  }
  planes = patch.cuts.back();
  if (planes == 0) fail(invalid, "a grid is empty on every rank");
}

void join_points(Patch& patch, const Options& options) {
  const std::vector<double> all =
      gather_all({static_cast<double>(patch.extents.back().size)}, options.communicator);
  const double components = *std::max_element(all.begin(), all.end());
  if (components == 0) fail(invalid, "no rank has a point");
  if (std::any_of(all.begin(), all.end(), [&](double each) { return each != 0 && each != components; }))
    fail(invalid, "the ranks' points must have the same number of components");
  patch.frame = lay_grid(*options.points, options.communicator);
  patch.extents.clear();
  for (const int size : patch.frame->sizes) patch.extents.push_back({size, true, false});
  patch.extents.push_back({static_cast<std::int64_t>(components), false, false});
}

template <class... Fields>
void add(Crc32& crc, const Fields&... fields) {
  (crc.add(&fields, sizeof fields), ...);
}

}  // namespace

std::vector<Patch> find_patches(std::int64_t n, const Options& options, bool is_sharded) {
  std::vector<Patch> patches;
  if (!has_geometry(options)) return patches;
  bool may_be_loose = options.points.has_value();
  std::int64_t next = 0;
  for (const Grid& grid : options.grids) {
    patches.push_back(place_grid(grid, grid.offset.value_or(next), n, is_sharded));
    next = patches.back().offset + patches.back().size;
    may_be_loose = may_be_loose || grid.offset;
  }
  if (options.points) patches.push_back(place_points(*options.points, n, is_sharded));
  add_loose_patches(patches, n, may_be_loose);
  return patches;
}

void join_patches(std::vector<Patch>& patches, const Options& options) {
  for (Patch& patch : patches) {
    if (patch.cut != Patch::uncut) join_slabs(patch, options.communicator);
    if (patch.frame) join_points(patch, options);
  }
}

std::uint32_t shape_fingerprint(const std::vector<Patch>& patches, const Options& options) {
  Crc32 crc;
  add(crc, options.points ? options.points->dimensions : 0);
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
