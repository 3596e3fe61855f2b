#include "src/initial/level_plan.hpp"

#include <algorithm>
#include <climits>
#include <cmath>
#include <numeric>

#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

std::int64_t nodes_of(const Frame& frame) {
  return std::int64_t{frame.sizes[0]} * frame.sizes[1] * frame.sizes[2];
}
std::int64_t points_of(const Patch& patch) { return patch.size / patch.extents.back().size; }

kernels::Place find_place(const Frame& frame, const Points& points, std::size_t point) {
  const Frame::Triple place = frame.locate(points, point);
  kernels::Place found{};
  for (std::size_t axis = 0; axis < 3; ++axis) {
    const int cell = std::clamp(static_cast<int>(place[axis]), 0, std::max(frame.sizes[axis] - 2, 0));
    found.node = found.node * frame.sizes[axis] + cell;
    found.fractions[axis] = static_cast<float>(std::clamp(place[axis] - cell, 0.0, 1.0));
  }
  return found;
}

template <class T>
void upload_to(Arena& arena, T* to, const std::vector<T>& values) {
  if (!values.empty()) arena.backend().copy_and_wait(to, values.data(), values.size() * sizeof(T));
}

}  // namespace

LevelPlan::LevelPlan(const Setup& setup) {
  std::int64_t entries = 0;
  for (const Patch& patch : setup.patches) pyramids.emplace_back(patch, setup.rank, setup.ranks, entries);
  array_bytes_ = Layout::skewed(static_cast<std::size_t>(entries) * sizeof(float));
  take(setup.ranks > 1 ? 8 : 7, array_bytes_);
  memory.saved_bytes = kernels::CoarseArrays::lasting * array_bytes_;
  memory.has_diagonal = memory.learns_diagonal = memory.keeps_remainder = true;

  std::int64_t message = 0;
  for (std::size_t p = 0; p < pyramids.size(); ++p) {
    levels_.push_back(take(static_cast<std::int64_t>(pyramids[p].storeys.size()), sizeof(kernels::Level)));
    slots_.emplace_back();
    for (const Pyramid::Storey& storey : pyramids[p].storeys) {
      slots_.back().push_back(take(static_cast<std::int64_t>(storey.slots.size()), sizeof(kernels::Slot)));
      message = std::max(message, kernels::Seam::fields * storey.seam.elements);
    }
    if (const Patch& patch = setup.patches[p]; patch.frame) {
      places_ = take(points_of(patch), sizeof(kernels::Place));
      cell_starts_ = take(nodes_of(*patch.frame) + 1, sizeof(std::int64_t));
      by_cell_ = take(points_of(patch), sizeof(std::int64_t));
    }
  }
  if (message > INT_MAX) {
    fail(ErrorCode::invalid_argument, "the ranks would exchange ", message,
         " values of a grid at once, but at most ", INT_MAX,
         " fit a collective; order the axes so that the first spatial one is the longest");
  }
  sums_ = take(std::int64_t{2} * kernels::level_sums, sizeof(double));
  message_ = take(message, sizeof(double));
  take(kernels::Level::overread, sizeof(double));
  memory.shared_doubles = static_cast<std::size_t>(message);
}

std::size_t LevelPlan::take(std::int64_t count, std::size_t bytes_each) {
  return std::exchange(
      memory.bytes, memory.bytes + round_up(static_cast<std::size_t>(count) * bytes_each, Layout::alignment));
}

void LevelPlan::upload(Arena& arena) const {
  for (std::size_t p = 0; p < pyramids.size(); ++p) {
    std::vector<kernels::Level> levels;
    for (const Pyramid::Storey& storey : pyramids[p].storeys) {
      upload_to(arena, at<kernels::Slot>(arena, slots_[p][levels.size()]), storey.slots);
      levels.push_back(storey.level);
    }
    upload_to(arena, at<kernels::Level>(arena, levels_[p]), levels);
    if (const Patch& patch = arena.setup().patches[p]; patch.frame) upload_points(arena, patch);
  }
}

// A counting sort by cell. The coordinates are on the host anyway.
void LevelPlan::upload_points(Arena& arena, const Patch& patch) const {
  std::vector<kernels::Place> places(static_cast<std::size_t>(points_of(patch)));
  std::vector<std::int64_t> starts(static_cast<std::size_t>(nodes_of(*patch.frame)) + 1);
  for (std::size_t point = 0; point < places.size(); ++point) {
    places[point] = find_place(*patch.frame, *arena.setup().options.points, point);
    ++starts[static_cast<std::size_t>(places[point].node)];
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<std::int64_t> by_cell(places.size());
  for (std::size_t point = places.size(); point-- > 0;) {
    by_cell[static_cast<std::size_t>(--starts[static_cast<std::size_t>(places[point].node)])] =
        static_cast<std::int64_t>(point);
  }
  upload_to(arena, at<kernels::Place>(arena, places_), places);
  upload_to(arena, at<std::int64_t>(arena, cell_starts_), starts);
  upload_to(arena, at<std::int64_t>(arena, by_cell_), by_cell);
}

kernels::CoarseArrays LevelPlan::coarse_arrays(const Arena& arena) const {
  const auto array = [&](std::size_t index) { return at<float>(arena, index * array_bytes_); };
  return {array(0), array(1), array(2), array(3),
          array(4), array(5), array(6), arena.setup().ranks > 1 ? array(7) : nullptr};
}

const kernels::Level* LevelPlan::level(const Arena& arena, std::size_t patch, std::size_t storey) const {
  return at<kernels::Level>(arena, levels_[patch]) + storey;
}

kernels::Seam LevelPlan::seam(const Arena& arena, std::size_t patch, std::size_t storey) const {
  kernels::Seam seam = pyramids[patch].storeys[storey].seam;
  seam.coarse = coarse_arrays(arena);
  seam.table = at<kernels::Slot>(arena, slots_[patch][storey]);
  seam.message = at<double>(arena, message_);
  return seam;
}

kernels::PointPass LevelPlan::point_pass(const Arena& arena, std::size_t patch) const {
  const Patch& rows = arena.setup().patches[patch];
  kernels::PointPass pass{};
  pass.components = rows.extents.back().size;
  pass.offset = rows.offset;
  pass.coarse_offset = pyramids[patch].storeys[1].level.offset;
  std::copy(rows.frame->sizes.begin(), rows.frame->sizes.end(), pass.sizes);
  pass.places = at<kernels::Place>(arena, places_);
  pass.cell_starts = at<std::int64_t>(arena, cell_starts_);
  pass.by_cell = at<std::int64_t>(arena, by_cell_);
  return pass;
}

}  // namespace steadyqn::detail
