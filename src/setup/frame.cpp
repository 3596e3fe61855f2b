// Lays a grid over a cloud of points: along the coordinate axes or, if that is much finer, along the
// cloud's principal axes, so that a tilted sheet or rod wastes no nodes.
#include <algorithm>
#include <cmath>

#include "src/setup/geometry.hpp"

namespace steadyqn::detail {
namespace {

using Triple = Frame::Triple;
using Matrix = std::array<Triple, 3>;

constexpr Matrix identity{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
constexpr double most_nodes = 0x1p30;
// Every rank holds the whole grid, and sends its sums on it in each iteration.
constexpr double most_shared_nodes = 0x1p16;

std::size_t count_of(const Points& points) {
  return points.coordinates.size() / static_cast<std::size_t>(points.dimensions);
}

struct Box {
  Triple low;
  Triple high;
};

// Of all ranks' points, as the frame locates them.
Box find_box(const Points& points, const Frame& frame, Communicator* communicator) {
  std::vector<double> ends(6, HUGE_VAL);  // the least of each coordinate, and of its negative
  for (std::size_t point = 0; point < count_of(points); ++point) {
    const Triple place = frame.locate(points, point);
    for (std::size_t i = 0; i < 6; ++i) ends[i] = std::min(ends[i], i < 3 ? place[i] : -place[i - 3]);
  }
  const std::vector<double> all = gather_all(ends, communicator);
  for (std::size_t i = 0; i < all.size(); ++i) ends[i % 6] = std::min(ends[i % 6], all[i]);
  return {{ends[0], ends[1], ends[2]}, {-ends[3], -ends[4], -ends[5]}};
}

struct Moments {
  double count;
  Matrix covariance;
};

Moments find_moments(const Points& points, const Frame& frame, Communicator* communicator) {
  std::vector<double> mine(16);  // the sums of v·vᵀ for v = (place, 1)
  for (std::size_t point = 0; point < count_of(points); ++point) {
    const Triple place = frame.locate(points, point);
    const std::array<double, 4> v{place[0], place[1], place[2], 1};
    for (std::size_t i = 0; i < 16; ++i) mine[i] += v[i / 4] * v[i % 4];
  }
  const std::vector<double> all = gather_all(mine, communicator);
  std::array<double, 16> sums{};
  for (std::size_t i = 0; i < all.size(); ++i) sums[i % 16] += all[i];
  Moments moments{sums[15], {}};
  for (std::size_t i = 0; i < 3; ++i) {
    for (std::size_t j = 0; j < 3; ++j)
      moments.covariance[i][j] = sums[4 * i + j] - sums[12 + i] * sums[12 + j] / sums[15];
  }
  return moments;
}

// The eigenvectors, as rows, by Jacobi's rotations.
Matrix principal_axes(Matrix a) {
  Matrix axes = identity;
  for (std::size_t turn = 0; turn < 30; ++turn) {
    const std::size_t p = turn % 3;
    const std::size_t q = (p + 1) % 3;
    const double angle = a[p][q] == 0 ? 0 : std::atan(2 * a[p][q] / (a[p][p] - a[q][q])) / 2;
    const auto rotate = [cosine = std::cos(angle), sine = std::sin(angle)](double& u, double& v) {
      const double turned = cosine * u + sine * v;
      v = cosine * v - sine * u;
      u = turned;
    };
    for (Triple& row : a) rotate(row[p], row[q]);
    for (std::size_t k = 0; k < 3; ++k) {
      rotate(a[p][k], a[q][k]);
      rotate(axes[p][k], axes[q][k]);
    }
  }
  return axes;
}

// A side shorter than half the spacing gets one node.
double nodes_along(const Box& box, std::size_t axis, double spacing) {
  return std::round((box.high[axis] - box.low[axis]) / spacing) + 1;
}

// The least that needs no more than so many nodes. The box lies within a radius of √3.
double find_spacing(const Box& box, double nodes) {
  double too_fine = 1 / most_nodes;
  double spacing = 8;
  for (int halving = 0; halving < 40; ++halving) {
    const double middle = std::sqrt(too_fine * spacing);
    const bool fits =
        nodes_along(box, 0, middle) * nodes_along(box, 1, middle) * nodes_along(box, 2, middle) <= nodes;
    (fits ? spacing : too_fine) = middle;
  }
  return spacing;
}

}  // namespace

Triple Frame::locate(const Points& points, std::size_t point) const {
  const auto dimensions = static_cast<std::size_t>(points.dimensions);
  Triple place{-first[0], -first[1], -first[2]};
  for (std::size_t d = 0; d < dimensions; ++d) {
    const double coordinate = (points.coordinates[point * dimensions + d] - centre[d]) / radius;
    for (std::size_t axis = 0; axis < 3; ++axis) place[axis] += rows[axis][d] * coordinate;
  }
  return place;
}

Frame lay_grid(const Points& points, Communicator* communicator) {
  Frame frame;
  frame.rows = identity;
  const Box given = find_box(points, frame, communicator);
  double radius = 0;
  for (std::size_t axis = 0; axis < 3; ++axis) {
    frame.centre[axis] = given.low[axis] / 2 + given.high[axis] / 2;
    radius = std::max(radius, given.high[axis] / 2 - given.low[axis] / 2);
  }
  if (radius > 0) frame.radius = radius;

  const Moments moments = find_moments(points, frame, communicator);
  const bool is_shared = communicator != nullptr && communicator->size() > 1;
  const double nodes = std::clamp(moments.count / 2, 1.0, is_shared ? most_shared_nodes : most_nodes);
  Frame turned = frame;
  turned.rows = principal_axes(moments.covariance);
  Box box = find_box(points, frame, communicator);
  if (const Box other = find_box(points, turned, communicator);
      find_spacing(other, nodes) < 0.8 * find_spacing(box, nodes)) {
    frame = turned;
    box = other;
  }

  const double spacing = find_spacing(box, nodes);
  for (std::size_t axis = 0; axis < 3; ++axis) {
    const double size = nodes_along(box, axis, spacing);
    const double scale = size > 1 ? (size - 1) / (box.high[axis] - box.low[axis]) : 0;
    frame.sizes[axis] = static_cast<int>(size);
    frame.first[axis] = scale * box.low[axis];
    for (double& entry : frame.rows[axis]) entry *= scale;
  }
  return frame;
}

}  // namespace steadyqn::detail
