// A rank *owns* the planes of the cut axis that it counts in sums, and *holds* all that interpolation to
// its own slab needs, which reaches a plane or two further. Once a level is small, every rank holds it whole.
#include "src/initial/pyramid.hpp"

#include <algorithm>

#include "kernels/level_taps.hpp"

namespace steadyqn::detail {
namespace {

using kernels::Span;

constexpr std::int64_t small_entries = 2048;
constexpr std::int64_t whole_entries = 4096;
constexpr std::int64_t whole_planes = 4;

// A size of 2 becomes 1 with equal weights, as if it wrapped around.
bool wraps(const Extent& extent) { return extent.wraps || extent.size == 2; }

struct Shape {
  std::vector<Extent> extents;
  int cut = Patch::uncut;
  std::vector<std::int64_t> cuts{};  // what the ranks own
  std::vector<Span> held{};

  bool is_cut() const { return cut != Patch::uncut; }
  int axes() const { return static_cast<int>(extents.size()); }
  const Extent& operator[](int axis) const { return extents[static_cast<std::size_t>(axis)]; }

  Span span(int axis, int rank) const {
    return axis == cut ? held[static_cast<std::size_t>(rank)]
                       : Span{(*this)[axis].size, 0, (*this)[axis].size};
  }
  std::int64_t entries(int rank, int first_axis, int end_axis) const {
    std::int64_t product = 1;
    for (int axis = first_axis; axis < end_axis; ++axis) product *= span(axis, rank).count;
    return product;
  }
  std::int64_t entries(int rank) const { return entries(rank, 0, axes()); }
  bool has_coarser() const {
    return std::any_of(extents.begin(), extents.end(),
                       [](const Extent& e) { return e.is_spatial && e.size > 1; });
  }
};

Shape shape_of(const Patch& patch) {
  Shape shape{patch.extents, patch.cut, patch.cuts};
  for (std::size_t r = 1; r < patch.cuts.size(); ++r) {
    shape.held.push_back({patch.cuts.back(), patch.cuts[r - 1], patch.cuts[r] - patch.cuts[r - 1]});
  }
  return shape;
}

Shape coarser(const Shape& fine) {
  Shape coarse{fine.extents};
  for (Extent& extent : coarse.extents) {
    if (extent.is_spatial) extent.size = wraps(extent) ? (extent.size + 1) / 2 : extent.size / 2 + 1;
  }
  if (!fine.is_cut()) return coarse;
  const std::int64_t planes = coarse[fine.cut].size;
  if (planes <= whole_planes || coarse.entries(0) <= whole_entries) return coarse;

  coarse.cut = fine.cut;
  for (const std::int64_t cut : fine.cuts)
    coarse.cuts.push_back(cut == fine.cuts.back() ? planes : (cut + 1) / 2);
  for (const Span& span : fine.held) {
    const std::int64_t first = span.first / 2;
    coarse.held.push_back({planes, first, span.count == 0 ? 0 : (span.first + span.count) / 2 + 1 - first});
  }
  return coarse;
}

// Makes the row's axis the slowest of a node's entries, and the axis before it the row's.
void fold_into_nodes(kernels::Level& level) {
  const kernels::Level before = level;
  const kernels::Axis& axis = before.row();
  --level.outer;
  level.inner *= static_cast<int>(axis.fine.count);
  level.coarse_inner *= static_cast<int>(axis.coarse.count);
  for (int i = 0; i < level.inner; ++i) {
    std::fill_n(level.mix[i], kernels::Level::max_inner, 0.0F);
    for (const int side : {-1, 0, 1}) {
      const kernels::Tap tap = kernels::parent(axis, i / before.inner, side);
      for (int j = 0; tap.weight > 0 && j < before.coarse_inner; ++j)
        level.mix[i][tap.node * before.coarse_inner + j] += tap.weight * before.mix[i % before.inner][j];
    }
  }
}

// Axes that do not halve are merged, and short ones at the end are folded, so that rows are long.
kernels::Level describe(const Shape& fine, const Shape& coarse, int rank) {
  kernels::Level level{};
  level.has_coarser = fine.has_coarser();
  level.fan = 1;
  int count = 0;
  int cut = 0;
  const auto plain = [](std::int64_t size) {
    return kernels::Axis{{size, 0, size}, {size, 0, size}, 0, size, false, false};
  };
  for (int a = 0; a < fine.axes(); ++a) {
    const Span span = fine.span(a, rank);
    if (level.has_coarser && fine[a].is_spatial && (span.size > 1 || a == fine.cut)) {
      const auto r = static_cast<std::size_t>(rank);
      if (a == fine.cut) cut = count;
      level.axes[count++] = {span,
                             coarse.span(a, rank),
                             a == fine.cut ? fine.cuts[r] : 0,
                             a == fine.cut ? fine.cuts[r + 1] : span.size,
                             true,
                             wraps(fine[a])};
      level.fan *= span.size > 1 ? 2 : 1;
    } else if (count > 0 && !level.axes[count - 1].halves) {
      level.axes[count - 1] = plain(level.axes[count - 1].fine.count * span.count);
    } else if (span.count != 1) {
      level.axes[count++] = plain(span.count);
    }
  }
  if (count == 0) level.axes[count++] = plain(1);
  level.outer = count - 1;
  level.inner = level.coarse_inner = 1;
  level.mix[0][0] = 1;
  while (level.outer > 0 && level.outer != cut &&
         level.row().fine.count * level.inner <= kernels::Level::max_inner) {
    fold_into_nodes(level);
  }
  return level;
}

// Each rank sends its first and last `edge` planes, which are all that another can hold too. A level that
// is held whole counts as one plane.
void add_seam(Pyramid::Storey& storey, const Shape& shape, int edge, int rank, int ranks) {
  kernels::Seam& seam = storey.seam;
  seam.offset = storey.level.offset;
  seam.rank = rank;
  seam.ranks = ranks;
  if (!shape.is_cut()) {
    seam.slots = 1;
    seam.planes = 1;
    seam.elements = seam.inner = shape.entries(rank);
    storey.slots.assign(static_cast<std::size_t>(ranks), {0, 0});
    return;
  }
  seam.slots = 2 * edge;
  seam.planes = shape.span(shape.cut, rank).count;
  seam.inner = shape.entries(rank, shape.cut + 1, shape.axes());
  seam.elements = seam.slots * shape.entries(rank, 0, shape.cut) * seam.inner;
  for (const Span& span : shape.held) {
    for (int slot = 0; slot < seam.slots; ++slot) {
      const std::int64_t local =
          slot < edge ? slot : std::max<std::int64_t>(span.count - seam.slots, 0) + slot;
      storey.slots.push_back(local < span.count ? kernels::Slot{(span.first + local) % span.size, local}
                                                : kernels::Slot{-1, -1});
    }
  }
}

}  // namespace

Pyramid::Pyramid(const Patch& patch, int rank, int ranks, std::int64_t& used) {
  if (patch.frame) storeys.push_back({});
  bool is_below_cut = patch.frame && ranks > 1;
  for (Shape shape = shape_of(patch);;) {
    const bool is_finest = storeys.empty();
    const Shape next = coarser(shape);
    Storey storey{describe(shape, next, rank), {}, {}};
    storey.level.counts = is_finest || shape.is_cut() || rank == 0;
    storey.level.offset = is_finest ? patch.offset : used;
    if (!is_finest) used += shape.entries(rank);
    storey.level.coarse_offset = used;
    if (is_below_cut) add_seam(storey, shape, storeys.size() == 1 ? 1 : 2, rank, ranks);
    storeys.push_back(storey);
    if (is_finest || shape.is_cut() || shape.entries(rank) > small_entries) first_small = storeys.size();
    if (!shape.has_coarser()) break;
    is_below_cut = shape.is_cut();
    shape = next;
  }
  first_small = std::max<std::size_t>(first_small, 1);
}

}  // namespace steadyqn::detail
