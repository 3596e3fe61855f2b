// The two-loop recursion on coefficients, for the host and the device.
//
// The recursion's vector q stays in the span of g̃ and the columns of W, so it is enough to follow its
// coefficients and its projections Wᵀq. The shifted pair (s, ȳ + μs) is a multiple of (s̃, κ·ŷ) with
// ŷ = ỹ + t·s̃ and t = μ/κ, so a new μ touches no vector.
//
// A Team has rank(), size() and sync(). Its members share the loops over columns and all compute the
// same scalars, so the result does not depend on its size.
#pragma once

#include "kernels/element.hpp"

namespace steadyqn::kernels {

struct StoredPair {
  int s;  // columns
  int y;
  const double* s_dots;  // rows of the Gram matrix
  const double* y_dots;
  double unit;       // κ
  double shift;      // t
  double curvature;  // s̃ᵀŷ

  STEADYQN_INLINE StoredPair(const Recurse& args, int age) {
    const int slot = (args.newest - age + args.memory) % args.memory;
    const std::int64_t order = 2 * std::int64_t{args.memory};
    s = 2 * slot;
    y = s + 1;
    s_dots = args.gram + s * order;
    y_dots = args.gram + y * order;
    unit = args.curvature_unit[slot];
    shift = args.mu / unit;
    curvature = s_dots[y] + shift * s_dots[s];
  }
  // Rounding to the history's type can undo a small positive curvature.
  STEADYQN_INLINE bool usable() const { return s_dots[y] > 0; }
  // γ = sᵀŷ / ŷᵀŷ in the units of x and g
  STEADYQN_INLINE double inverse_curvature() const {
    return curvature / (y_dots[y] + shift * (s_dots[y] + curvature)) / unit;
  }
};

template <class Team>
STEADYQN_INLINE void absorb_dots(const Recurse& args, double* projection, Team team) {
  const int columns = 2 * args.pairs;
  const std::int64_t order = 2 * std::int64_t{args.memory};
  const int s = 2 * args.newest;
  const int y = s + 1;
  for (int j = team.rank(); j < columns; j += team.size()) {
    double dots[3] = {0, 0, 0};
    for (std::int64_t rank = 0; rank < args.ranks; ++rank) {
      for (int k = 0; k < 3; ++k) dots[k] += args.dots[3 * (rank * columns + j) + k];
    }
    projection[j] = dots[2];
    if (!args.newest_is_new) continue;
    args.gram[s * order + j] = args.gram[j * order + s] = dots[0];
    if (j != s) args.gram[y * order + j] = args.gram[j * order + y] = dots[1];  // s̃ᵀỹ has one writer
  }
  if (args.newest_is_new && team.rank() == 0) args.curvature_unit[args.newest] = args.new_curvature_unit;
  team.sync();
}

// Turns the coefficients of H·g̃ into those of d = −H·g, at most 1 in size so that FP32 holds them.
STEADYQN_INLINE void normalize_direction(const Recurse& args, double gamma) {
  double* coefficient = args.direction.fp64;
  const int end = Direction::first_column + 2 * args.pairs;
  coefficient[Direction::gradient] = gamma;
  coefficient[Direction::length] = 0;
  double largest = 0;
  for (int j = 0; j < end; ++j) largest = larger(magnitude(coefficient[j]), largest);
  const double scale = largest > 0 ? -1 / largest : 0;
  for (int j = 0; j < end; ++j) {
    coefficient[j] *= scale;
    args.direction.fp32[j] = static_cast<float>(coefficient[j]);
  }
  coefficient[Direction::length] = largest / args.gradient_scale;
}

/// `scratch` holds 3m values that the team shares.
template <class Team>
STEADYQN_INLINE void recurse(const Recurse& args, double* scratch, Team team) {
  const int columns = 2 * args.pairs;
  double* projection = scratch;
  double* first_weight = scratch + columns;
  double* coefficient = args.direction.fp64 + Direction::first_column;
  absorb_dots(args, projection, team);

  // Newest to oldest: a = s̃ᵀq / s̃ᵀŷ, q −= a·ŷ.
  double gamma = 0;
  for (int age = 0; age < args.pairs; ++age) {
    const StoredPair pair(args, age);
    if (!pair.usable()) continue;
    if (gamma == 0) gamma = pair.inverse_curvature();
    const double a = projection[pair.s] / pair.curvature;
    team.sync();
    if (team.rank() == 0) first_weight[age] = a;
    for (int j = team.rank(); j < columns; j += team.size()) {
      projection[j] -= a * (pair.y_dots[j] + pair.shift * pair.s_dots[j]);
    }
    team.sync();
  }

  // q = γ·q, with γ from the newest usable pair.
  if (gamma == 0) gamma = 1 / (args.fallback_curvature + args.mu);
  for (int j = team.rank(); j < columns; j += team.size()) {
    projection[j] *= gamma;
    coefficient[j] = 0;
  }
  team.sync();

  // Oldest to newest: q += (a/κ − ŷᵀq / s̃ᵀŷ)·s̃.
  for (int age = args.pairs - 1; age >= 0; --age) {
    const StoredPair pair(args, age);
    if (!pair.usable()) continue;
    const double a = first_weight[age];
    const double b = a / pair.unit - (projection[pair.y] + pair.shift * projection[pair.s]) / pair.curvature;
    team.sync();
    if (team.rank() == 0) {
      coefficient[pair.y] = -gamma * a;
      coefficient[pair.s] = b - gamma * a * pair.shift;
    }
    for (int j = team.rank(); j < columns; j += team.size()) projection[j] += b * pair.s_dots[j];
    team.sync();
  }
  if (team.rank() == 0) normalize_direction(args, gamma);
}

}  // namespace steadyqn::kernels
