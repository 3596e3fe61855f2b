// Multilinear interpolation from the grid that is laid over a cloud, as a sparse P.
#include <numeric>

#include "src/mesh/sparse_pyramid.hpp"

namespace steadyqn::mesh {
namespace {

using detail::Frame;

// A point lies in the cell whose lowest corner is `node`.
struct Location {
  Index node;
  float fractions[3];
};

Location locate(const Frame& frame, const Points& points, Index point, float& ramp) {
  const Frame::Triple place = frame.locate(points, point);
  Location location{};
  double fall = 0;
  for (std::size_t axis = 0; axis < 3; ++axis) {
    const int size = frame.sizes[axis];
    const int cell = std::clamp(static_cast<int>(place[axis]), 0, std::max(size - 2, 0));
    location.node = location.node * size + cell;
    location.fractions[axis] = static_cast<float>(std::clamp(place[axis] - cell, 0.0, 1.0));
    if (size > 1) fall = detail::ramp_weight * (cell + 0.5) / size + detail::ramp_ratio * fall;
  }
  ramp = static_cast<float>(1 - fall);
  return location;
}

void set_corners(Transfer& transfer, Index row, const Location& location, const Frame& frame) {
  Entry corners[8] = {{location.node, 1}};
  int count = 1;
  Index stride = 1;
  for (std::size_t axis = 3; axis-- > 0; stride *= frame.sizes[axis]) {
    if (frame.sizes[axis] == 1) continue;
    for (int k = 0; k < count; ++k) {
      corners[count + k] = {corners[k].column + stride, corners[k].value * location.fractions[axis]};
      corners[k].value *= 1 - location.fractions[axis];
    }
    count *= 2;
  }
  transfer.set_row(row, {corners, corners + count});
}

}  // namespace

// The points are sorted by cell, so that those of a node lie near each other in memory.
SparsePyramid place_on_grid(const Points& points, const Frame& frame, const Peers& peers, int threads) {
  const auto count = static_cast<Index>(points.coordinates.size() / points.dimensions);
  const auto [first, second, third] = frame.sizes;
  const Index grid_nodes = first * second * third;
  SparsePyramid pyramid;
  Array<float>& ramp = pyramid.tables.ramp;
  ramp.resize(count);
  Array<Location> locations(count);
  for_each_row(count, threads,
               [&](Index point) { locations[point] = locate(frame, points, point, ramp[point]); });

  Array<Index> ends(grid_nodes);
  for (const Location& location : locations) ++ends[location.node];
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  Array<Index>& places = pyramid.tables.places;
  places.resize(count);
  for (Index point = count; point-- > 0;) places[point] = --ends[locations[point].node];
  pyramid.is_renumbered = true;

  Transfer transfer(count, std::min({first, second, third}) > 1 ? 2 : 1);
  for_each_row(count, threads,
               [&](Index point) { set_corners(transfer, places[point], locations[point], frame); });
  transfer.transpose(count, grid_nodes);
  SparseLevel level;
  level.counted = count;
  level.is_cut = peers.size() > 1;
  if (level.is_cut) level.coarse_seam = seam_of_whole_level(transfer, peers);
  pyramid.add_level(std::move(transfer), std::move(level));
  return pyramid;
}

}  // namespace steadyqn::mesh
