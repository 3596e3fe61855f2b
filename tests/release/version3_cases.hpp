// The solves whose checkpoints are in tests/data/version3. It compiles against release 1.2 too.
#pragma once

#include "version2_cases.hpp"

namespace release {

/// A case with the options that release 1.2 added.
struct Version3Case : Version2Case {
  enum class Geometry { none, grid, periodic_grid, grid_and_points, line, plane, space };
  Geometry geometry = Geometry::none;
  bool has_fixed = false;
};

inline std::size_t variables_of(const Version3Case& each, int rank) {
  return each.geometry == Version3Case::Geometry::none ? size_on(rank)
                                                       : 12 * (9 + static_cast<std::size_t>(rank));
}

inline bool is_fixed(const Version3Case& each, std::size_t i) { return each.has_fixed && i % 7 == 3; }

/// Scattered and in no order, with the same bits everywhere. The ranks' points are mixed in space.
inline steadyqn::Points scattered(std::size_t count, int dimensions, int rank) {
  steadyqn::Points points;
  points.dimensions = dimensions;
  const std::size_t strides[] = {389, 617, 241};
  for (std::size_t i = 0; i < count; ++i) {
    for (int axis = 0; axis < dimensions; ++axis) {
      const std::size_t cell = (i + 200 * static_cast<std::size_t>(rank)) * strides[axis] % 1021;
      points.coordinates.push_back(static_cast<double>(cell) / 1024 * (1 + axis));
    }
  }
  return points;
}

inline steadyqn::Options options_of(const Version3Case& each, steadyqn::Communicator& communicator) {
  using Geometry = Version3Case::Geometry;
  steadyqn::Options o = options_of(static_cast<const Version2Case&>(each), communicator);
  const int rank = communicator.rank();
  const std::size_t n = variables_of(each, rank);
  const auto rows = static_cast<std::int64_t>(n / 12);
  if (each.geometry != Geometry::none && each.has(Version2Case::bounds)) o.lower = lower_bound;
  switch (each.geometry) {
    case Geometry::none: break;
    case Geometry::grid: o.grids = {{{rows, 12}}}; break;
    case Geometry::periodic_grid: o.grids = {{{rows, 6, 2}, {0, 1}, {0, 1}}}; break;
    case Geometry::grid_and_points:  // and `rows` loose variables
      o.grids = {{{rows, 5}, {}, {}, 0}};
      o.points = scattered(n / 4, 2, rank);
      o.points->components = 2;
      o.points->offset = 5 * rows;
      break;
    case Geometry::line: o.points = scattered(n, 1, rank); break;
    case Geometry::plane: o.points = scattered(n, 2, rank); break;
    case Geometry::space: o.points = scattered(n / 3, 3, rank); break;
  }
  return o;
}

inline std::vector<Version3Case> version3_cases() {
  using C = Version2Case;
  using G = Version3Case::Geometry;
  constexpr auto fp64 = Precision::fp64, fp32 = Precision::fp32, fp16 = Precision::fp16;
  const auto adaptive = [&](int evaluations, int ranks = 1, bool waits_for_rise = false) {
    return Case{Method::adaptive, fp64, {fp64}, fp64, ranks, evaluations, waits_for_rise};
  };
  return {
      {{adaptive(1), C::plain}},
      {{adaptive(12), C::plain}},
      {{adaptive(5, 1, true), C::plain}},
      {{adaptive(12), C::given_operator}},
      {{adaptive(12), C::bounds}},
      {{adaptive(12, 2), C::l1}},
      {{{Method::adaptive, fp64, {fp16, fp64}, fp32, 1, 8}, C::plain}},
      {{{Method::paper, fp64, {fp64}, fp64, 1, 12}, C::bounds}},
      {{adaptive(14), C::plain}, G::grid},
      {{adaptive(14), C::plain}, G::grid, true},
      {{adaptive(14, 3), C::bounds}, G::grid},
      {{adaptive(14, 2), C::plain}, G::periodic_grid},
      {{adaptive(14), C::plain}, G::grid_and_points},
      {{adaptive(14, 2), C::plain}, G::grid_and_points},
      {{adaptive(14), C::plain}, G::line},
      {{adaptive(1), C::plain}, G::plane},
      {{adaptive(14), C::bounds}, G::plane, true},
      {{adaptive(14, 3), C::plain}, G::plane},
      {{adaptive(14), C::plain}, G::space},
      {{{Method::adaptive, fp32, {fp32}, fp16, 2, 14}, C::plain}, G::space},
      {{{Method::lbfgs, fp64, {fp64}, fp64, 1, 14}, C::plain}, G::plane},
  };
}

}  // namespace release
