// The two loops of L-BFGS as two triangular solves, for the host and the device. No vector moves.
//
// The shifted pair (s, ȳ + μs) is a multiple of (s̃, κ·ŷ), with ŷ = ỹ + t·s̃ and t = μ/κ. R is the upper
// triangle of S̃ᵀŶ, oldest pair first. Then H·ṽ = γ·r + S̃·c, where
//
//     R·a = S̃ᵀṽ,    r = D·(ṽ − Ŷa),    Rᵀc = diag(R)·a/κ − γ·Ŷᵀr.
//
// A Team has rank(), size() and sync(). Its members share the loops, and its size changes no bit.
#pragma once

#include "kernels/element.hpp"

namespace steadyqn::kernels {

/// What is known of the pairs, by slot. A checkpoint keeps all of `data`.
struct Pairs {
  double* data;
  int memory;
  int count;
  int newest;

  STEADYQN_INLINE static constexpr int doubles(int m) { return (2 * m + 1 + projection::metrics) * m; }
  /// s̃ᵢᵀỹⱼ and s̃ᵢᵀs̃ⱼ, where pair i is no newer than pair j.
  STEADYQN_INLINE double& sy(int i, int j) const { return data[j * memory + i]; }
  STEADYQN_INLINE double& ss(int i, int j) const { return data[(memory + j) * memory + i]; }
  /// κ
  STEADYQN_INLINE double& unit(int j) const { return data[2 * memory * memory + j]; }
  /// With D as it was when the pair was stored.
  STEADYQN_INLINE double& metric(int which, int j) const {
    return data[(2 * memory + 1 + which) * memory + j];
  }

  /// Place 0 is the oldest pair's.
  STEADYQN_INLINE int slot(int place) const {
    const int unwrapped = newest + 1 + place;
    return unwrapped < count ? unwrapped : unwrapped - count;
  }
  /// Rounding to the history's type can undo a small positive curvature.
  STEADYQN_INLINE bool usable(int j) const { return sy(j, j) > 0; }
};

/// A reduction's results from all ranks, `count` from each.
struct Gathered {
  const double* values;
  int count;
  int ranks;

  STEADYQN_INLINE double total(int field, bool is_maximum = false) const {
    double result = values[field];
    STEADYQN_NO_UNROLL
    for (std::int64_t rank = 1; rank < ranks; ++rank) {
      const double value = values[rank * count + field];
      result = is_maximum ? larger(value, result) : result + value;
    }
    return result;
  }
};

/// Files the dots of a projection, and finds a and the coefficients of Precondition's columns.
struct FirstLoop {
  Gathered dots;
  Pairs pairs;
  int slot;         // of the pair that the dots belong to, or no_slot
  bool only_steps;  // they come from ProjectSteps, so nothing is solved
  bool with_steps;
  double unit;
  double mu;
  double* a;
  Coefficients coefficients;
};

/// Finds γ, c and so the direction, and reports to the record.
struct SecondLoop {
  Gathered dots;
  Pairs pairs;
  double mu;
  const double* a;
  bool from_operator;         // r is the user's, so it is checked and the pairs do not give γ
  double gamma;               // for the user's operator; 0 if it is not known yet
  double fallback_curvature;  // with no other γ, d is as long as −v/(this + μ)
  double gradient_max;        // ‖ṽ‖∞, to make it so; 0 takes γ = 1/(fallback_curvature + μ)
  double gradient_scale;
  double remainder_scale;
  Coefficients direction;
  double* record;
};

/// The team's shared memory. R is staged a panel at a time, so the serial steps touch nothing else.
struct Triangle {
  static constexpr int panel_width = 32;
  static constexpr int batch = 10;  // entries that a member reads before it uses any
  double panel[panel_width * max_memory];
  double shift[max_memory];       // t, by place like the rest
  double reciprocal[max_memory];  // of R's diagonal; 0 leaves out a pair that is not usable
  double right[max_memory];
  double gamma;

  STEADYQN_INLINE double entry(const Pairs& pairs, int older, int newer) const {
    const int i = pairs.slot(older);
    const int j = pairs.slot(newer);
    return shifted(pairs.sy(i, j), pairs.ss(i, j), shift[newer]);
  }

  /// Without a shift, sᵀs may be unknown.
  STEADYQN_INLINE static double shifted(double sy, double ss, double t) { return t > 0 ? sy + t * ss : sy; }

  template <class Team>
  STEADYQN_INLINE void prepare(const Pairs& pairs, double mu, Team team) {
    for (int p = team.rank(); p < pairs.count; p += team.size()) {
      const int j = pairs.slot(p);
      const double sy = pairs.sy(j, j);
      const double ss = pairs.ss(j, j);
      shift[p] = mu / pairs.unit(j);
      reciprocal[p] = sy > 0 ? 1 / shifted(sy, ss, shift[p]) : 0;
    }
    team.sync();
  }

  /// Eliminates from the oldest pair on for Rᵀ, and from the newest for R. Then z = right·reciprocal.
  template <bool Transposed, class Team>
  STEADYQN_INLINE void solve(const Pairs& pairs, Team team) {
    const int count = pairs.count;
    const auto place = [count](int turn) { return Transposed ? turn : count - 1 - turn; };
    for (int first = 0; first < count; first += panel_width) {
      const int end = smaller(first + panel_width, count);
      for (int later = first + 1 + team.rank(); later < count; later += team.size()) {
        const int last = smaller(end, later) - 1;
        for (int turn = first; turn <= last; turn += batch) {
          double values[batch];
          STEADYQN_UNROLL
          for (int k = 0; k < batch; ++k) {
            const int mine = place(smaller(turn + k, last));
            values[k] = Transposed ? entry(pairs, mine, later) : entry(pairs, place(later), mine);
          }
          STEADYQN_UNROLL
          for (int k = 0; k < batch; ++k) {
            const int row = smaller(turn + k, last);
            panel[(row - first) * count + later] = values[k] * reciprocal[place(row)];
          }
        }
      }
      team.sync();
      for (int turn = first; turn < end; ++turn) {
        for (int later = turn + 1 + team.rank(); later < count; later += team.size()) {
          right[place(later)] -= panel[(turn - first) * count + later] * right[place(turn)];
        }
        team.sync();
      }
    }
  }
};

template <class Team>
STEADYQN_INLINE void file_dots(const FirstLoop& args, Team team) {
  const Pairs& pairs = args.pairs;
  const int dots = projection::operands * pairs.count;
  for (int i = pairs.count + team.rank(); i < dots + projection::metrics; i += team.size()) {
    const bool is_step = i >= projection::s * pairs.count && i < dots;
    if (is_step ? !args.with_steps : args.only_steps) continue;
    double& place = i >= dots ? pairs.metric(i - dots, args.slot)
                    : is_step ? pairs.ss(i - projection::s * pairs.count, args.slot)
                              : pairs.sy(i - projection::y * pairs.count, args.slot);
    place = args.dots.total(i);
  }
  if (!args.only_steps && team.rank() == 0) pairs.unit(args.slot) = args.unit;
  team.sync();
}

template <class Team>
STEADYQN_INLINE void run_loop(const FirstLoop& args, Triangle& triangle, Team team) {
  const Pairs& pairs = args.pairs;
  if (args.slot != no_slot) file_dots(args, team);
  if (args.only_steps) return;
  for (int p = team.rank(); p < pairs.count; p += team.size()) {
    triangle.right[p] = args.dots.total(projection::v * pairs.count + pairs.slot(p));
  }
  triangle.prepare(pairs, args.mu, team);
  triangle.solve<false>(pairs, team);
  for (int p = team.rank(); p < pairs.count; p += team.size()) {
    const double a = triangle.right[p] * triangle.reciprocal[p];
    args.a[p] = a;
    const int j = pairs.slot(p);
    args.coefficients.set(args.mu > 0 ? 2 * j + 1 : j, -a);
    if (args.mu > 0) args.coefficients.set(2 * j, -a * triangle.shift[p]);
  }
}

/// γ = sᵀŷ / ŷᵀDŷ of the newest usable pair, in the units of x and g.
STEADYQN_INLINE double choose_gamma(const SecondLoop& args, const Triangle& triangle, double max_remainder) {
  const Pairs& pairs = args.pairs;
  if (args.gamma > 0) return args.gamma;
  for (int p = pairs.count - 1; p >= 0 && !args.from_operator; --p) {
    const int j = pairs.slot(p);
    if (!pairs.usable(j)) continue;
    const double t = triangle.shift[p];
    const double ydy = pairs.metric(projection::yDy, j) +
                       t * (2 * pairs.metric(projection::sDy, j) + t * pairs.metric(projection::sDs, j));
    return triangle.entry(pairs, p, p) / ydy / pairs.unit(j);
  }
  const double stretch = args.gradient_max > 0 && max_remainder > 0 ? args.gradient_max / max_remainder : 1;
  return stretch / (args.fallback_curvature + args.mu);
}

/// Turns H·ṽ = γ·r + S̃·c into d = −H·v, with coefficients that FP32 holds.
template <class Team>
STEADYQN_INLINE void write_direction(const SecondLoop& args, const Triangle& triangle, bool failed,
                                     Team team) {
  const Pairs& pairs = args.pairs;
  double largest = triangle.gamma / args.remainder_scale;
  for (int p = 0; p < pairs.count; ++p) {
    largest = larger(magnitude(triangle.right[p] * triangle.reciprocal[p]), largest);
  }
  const double scale = largest > 0 ? -1 / largest : 0;
  for (int p = team.rank(); p < pairs.count; p += team.size()) {
    args.direction.set(direction::first_column + pairs.slot(p),
                       triangle.right[p] * triangle.reciprocal[p] * scale);
  }
  if (team.rank() != 0) return;
  args.direction.set(direction::weight, triangle.gamma * scale);
  args.direction.fp64[direction::length] = failed ? 0 : largest / args.gradient_scale;
}

template <class Team>
STEADYQN_INLINE void run_loop(const SecondLoop& args, Triangle& triangle, Team team) {
  const Pairs& pairs = args.pairs;
  const int columns = args.dots.count - remainder::size;
  const double qq = args.dots.total(columns + remainder::qq);
  const double qr = args.dots.total(columns + remainder::qr);
  const bool failed = args.from_operator && qq <= DBL_MAX && !(qr <= DBL_MAX && (qr > 0 || qq == 0));
  triangle.prepare(pairs, args.mu, team);
  if (team.rank() == 0) {
    const double max_remainder = args.dots.total(columns + remainder::max_r, true) / args.remainder_scale;
    triangle.gamma = choose_gamma(args, triangle, max_remainder);
    args.record[record::gamma] = triangle.gamma;
    args.record[record::max_remainder] = max_remainder;
    args.record[record::indefinite] = !failed ? 0 : magnitude(qr) <= DBL_MAX ? 1 : 2;
  }
  team.sync();
  for (int p = team.rank(); p < pairs.count; p += team.size()) {
    const int j = pairs.slot(p);
    const double yr = args.mu > 0 ? args.dots.total(2 * j + 1) + triangle.shift[p] * args.dots.total(2 * j)
                                  : args.dots.total(j);
    triangle.right[p] =
        triangle.entry(pairs, p, p) * args.a[p] / pairs.unit(j) - triangle.gamma / args.remainder_scale * yr;
  }
  team.sync();
  triangle.solve<true>(pairs, team);
  write_direction(args, triangle, failed, team);
}

}  // namespace steadyqn::kernels
