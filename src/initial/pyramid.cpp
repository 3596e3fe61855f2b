// A rank *owns* the planes of the cut axis that it counts in sums, and *holds* all that interpolation to
// its own slab needs, which reaches a plane or two further. Once a level is small, every rank holds it whole.
#include "src/initial/pyramid.hpp"

#include <algorithm>

#include "kernels/level_taps.hpp"
#include "src/mesh/sparse_pyramid.hpp"

namespace steadyqn::detail {
namespace {

using kernels::Span;

// One block of a GPU takes the levels from this size down, which saves their launches.
constexpr std::int64_t small_entries = 2048;
// With fewer planes, the ones that a rank holds could wrap around onto each other.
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
      // Not 2: the top levels are mostly edge, and a reach that is overrated makes their D grow without
      // cause.
      level.fan *= static_cast<float>(span.size) / static_cast<float>(coarse[a].size);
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

// The level is an array of (outer, planes, inner) on each rank.
class SeamOfPlanes {
 public:
  SeamOfPlanes(const Shape& fine, const Shape& coarse, int rank)
      : fine_(fine),
        coarse_(coarse),
        rank_(rank),
        ranks_(static_cast<int>(fine.held.size())),
        outer_(coarse.entries(rank, 0, fine.cut)),
        inner_(coarse.entries(rank, fine.cut + 1, coarse.axes())) {}

  Seam of_whole_level() const {
    const std::int64_t size = span(rank_).size;
    std::vector<std::vector<Run>> offers(ranks_);
    for (int r = 0; r < ranks_; ++r) {
      const auto [first, end] = touched(r);
      for (std::int64_t o = 0; first < end && o < outer_; ++o) {
        if (end > size && first > 0) add_run(offers[r], run(o, 0));
        add_run(offers[r], {run(o, first).first, (std::min(end, size) - first) * inner_});
      }
    }
    return whole_seam(offers, rank_);
  }

  // Each rank offers of its first and last `edge` planes, which are all that another can hold too.
  Seam of_cut_level(std::int64_t edge) const {
    Seam seam;
    for (int sender = 0; sender < ranks_; ++sender) {
      const Span held = span(sender);
      const auto [first, end] = touched(sender);
      std::int64_t position = 0;
      for (std::int64_t local = 0; local < held.count; ++local) {
        if (local == edge) local = std::max(local, held.count - edge);
        const std::int64_t plane = held.first + local;
        if (plane < first || plane >= end) continue;
        for (const std::int64_t mine : copies(plane % held.size, rank_))
          link(seam.receipts, sender, position, mine);
        for (std::int64_t o = 0; sender == rank_ && o < outer_; ++o) seam.offer.push_back(run(o, local));
        for (int receiver = 0; sender == rank_ && receiver < ranks_; ++receiver) {
          if (receiver != rank_ && !copies(plane % held.size, receiver).empty())
            link(seam.sends, receiver, position, local);
        }
        position += outer_ * inner_;
      }
      seam.offer_lengths.push_back(position);
    }
    return seam;
  }

 private:
  Span span(int rank) const { return coarse_.span(fine_.cut, rank); }
  Run run(std::int64_t outer, std::int64_t local) const {
    return {(outer * span(rank_).count + local) * inner_, inner_};
  }

  // The coarse planes that a rank's own fine ones restrict to. Plane `size` is plane 0.
  std::pair<std::int64_t, std::int64_t> touched(int rank) const {
    const std::int64_t begin = fine_.cuts[rank];
    const std::int64_t end = fine_.cuts[rank + 1];
    return {begin / 2, begin < end ? end / 2 + 1 : begin / 2};
  }

  // Where a rank holds a plane.
  std::vector<std::int64_t> copies(std::int64_t plane, int rank) const {
    const Span held = span(rank);
    std::vector<std::int64_t> found;
    for (const std::int64_t local : {plane - held.first, plane + held.size - held.first}) {
      if (local >= 0 && local < held.count) found.push_back(local);
    }
    return found;
  }

  void link(std::vector<Seam::Link>& links, int other, std::int64_t position, std::int64_t local) const {
    for (std::int64_t o = 0; o < outer_; ++o) links.push_back({other, position + o * inner_, run(o, local)});
  }

  const Shape& fine_;
  const Shape& coarse_;
  int rank_;
  int ranks_;
  std::int64_t outer_;
  std::int64_t inner_;
};

}  // namespace

Pyramid::Pyramid(const Patch& patch, int rank, std::int64_t& used) {
  if (patch.sparse) add_sparse_levels(patch, rank, used);
  if (!patch.sparse || patch.frame) add_grid_levels(patch, rank, used);
}

void Pyramid::add_sparse_levels(const Patch& patch, int rank, std::int64_t& used) {
  const std::int64_t components = patch.extents.back().size;
  for (const mesh::SparseLevel& held : patch.sparse->levels) {
    kernels::SparseLevel level{};
    level.offset = sparse.empty() ? patch.offset : used;
    if (!sparse.empty()) used += held.nodes * components;
    level.coarse_offset = used;
    level.components = static_cast<std::int32_t>(components);
    level.nodes = held.nodes;
    level.counted = held.counted;
    level.coarse_nodes = held.coarse_nodes;
    level.packs = held.packs;
    level.fan = held.fan;
    sparse.push_back(level);
    seams.emplace_back().append(held.coarse_seam, rank, used, components);
    if (held.is_cut || held.nodes * components > small_entries) first_small = size();
  }
}

void Pyramid::add_grid_levels(const Patch& patch, int rank, std::int64_t& used) {
  for (Shape shape = shape_of(patch);;) {
    const bool is_finest = size() == 0;
    const Shape next = coarser(shape);
    kernels::Level level = describe(shape, next, rank);
    level.counts = is_finest || shape.is_cut() || rank == 0;
    level.offset = is_finest ? patch.offset : used;
    if (!is_finest) used += shape.entries(rank);
    level.coarse_offset = used;
    grids.push_back(level);
    if (shape.is_cut() || shape.entries(rank) > small_entries) first_small = size();
    if (!shape.has_coarser()) return;
    if (shape.is_cut()) {
      const SeamOfPlanes planes(shape, next, rank);
      seams.emplace_back().append(
          next.is_cut() ? planes.of_cut_level(is_finest ? 1 : 2) : planes.of_whole_level(), rank, used);
    }
    shape = next;
  }
}

}  // namespace steadyqn::detail
