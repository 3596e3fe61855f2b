// The augmented Lagrangian, one row at a time, for the host and the device. With a multiplier λ and a penalty
// ρ,
//
//     z = c + λ/ρ,    w = ρ·(z − clip(z, low, high)),    merit = f + ½·Σ(w² − λ²)/ρ,    gradient = g + Jᵀw.
//
// A row with ρ = 0 has w = λ, which SQP chooses.
#pragma once

#include "kernels/any_precision.hpp"
#include "kernels/rows/passes.hpp"

namespace steadyqn::kernels {

struct RowArrays {
  const double* low;
  const double* high;
  double* multipliers;
  double* penalties;
  double* norms;    // ‖row‖₂, or what is typical of its constraint
  double* changes;  // (w − λ)/ρ at the last update
  double* values;
};

/// How far c is from where a multiplier of this sign allows it to be.
STEADYQN_INLINE double residual(double c, double multiplier, double low, double high) {
  return c - (multiplier > 0 ? high : multiplier < 0 ? low : smaller(high, larger(low, c)));
}

STEADYQN_INLINE double weight_of(const RowArrays& rows, std::int64_t i, double c) {
  const double lambda = rows.multipliers[i];
  const double rho = rows.penalties[i];
  if (rho == 0) return lambda;
  return larger(lambda + rho * (c - rows.high[i]), 0.0) + smaller(lambda + rho * (c - rows.low[i]), 0.0);
}

STEADYQN_INLINE double norm_or_one(const RowArrays& rows, std::int64_t i) {
  return rows.norms[i] > 0 ? rows.norms[i] : 1;
}

/// From ±½ to ±1, by a multiplicative hash.
STEADYQN_INLINE double random_weight(std::int64_t row) {
  std::uint64_t bits = static_cast<std::uint64_t>(row + 1) * 0x9e3779b97f4a7c15U;
  for (int round = 0; round < 2; ++round) bits = (bits ^ bits >> 31) * 0xbf58476d1ce4e5b9U;
  return (bits >> 63 != 0 ? 1 : -1) * (0.5 + static_cast<double>(bits >> 32 & 0xffffU) * 0x1p-17);
}

/// A number with a row's index in place of its last bits, so that one maximum finds both.
struct Tagged {
  static constexpr std::uint64_t index_mask = (std::uint64_t{1} << 40) - 1;

  STEADYQN_INLINE static double make(double value, std::int64_t index) {
    value = smaller(value, DBL_MAX);
    std::uint64_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    bits = (bits & ~index_mask) | static_cast<std::uint64_t>(index);
    memcpy(&value, &bits, sizeof bits);
    return value;
  }
  static std::int64_t index(double tagged) {
    return static_cast<std::int64_t>(detail::bit_cast<std::uint64_t>(tagged) & index_mask);
  }
};

/// The places of Assess's results. A row's shortfall is (w − λ)/(ρ·‖row‖), a distance in x.
namespace assessment {
enum Field {
  penalty,         // the merit's terms of the rows with ρ > 0; NaN if any c is not finite
  linear_term,     // λᵀ(c − limit) of the others
  push,            // Σ((w − λ)·‖row‖)²
  force,           // Σ(w·‖row‖)²
  shortfall,       // Σ shortfall²
  overlap,         // Σ shortfall·(that of the last update)
  last_shortfall,  // Σ(that)²
  max_shortfall,
  row_size,  // the largest |c| + |its nearer limit| + ‖row‖
  violation,
  worst,      // the largest violation over its tolerance, tagged; 0 if all are within it
  unsettled,  // the largest residual over its tolerance
  size
};
constexpr int sums = max_shortfall;
}  // namespace assessment

/// A row's tolerance is `fixed`, or else per_norm·‖row‖ + per_value·|c|.
struct Tolerance {
  const double* each;  // overrides the rest, unless it is null
  double fixed;        // negative if none is given
  double per_norm;
  double per_value;
};

/// Forms w from c, and sums up how the rows stand.
struct Assess {
  std::int64_t elements;
  RowArrays rows;
  Block given;  // c as the objective wrote it, if it is not in `rows` yet
  Tolerance tolerance;
  double scatter;    // w gains this times a random number over ‖row‖
  bool takes_signs;  // that is ±1. Otherwise the sizes vary too, so that no two rows cancel.
  std::int64_t seed;
  Block weights;
  double* results;
};

template <class Types>
STEADYQN_INLINE void run_row(const Assess& args, std::int64_t i, double* totals) {
  namespace field = assessment;
  const RowArrays& rows = args.rows;
  if (args.given.count > 0) rows.values[i] = read_as<Types, double>(args.given.data, i, args.given.precision);
  const double c = rows.values[i];
  const double lambda = rows.multipliers[i];
  const double rho = rows.penalties[i];
  const double norm = norm_or_one(rows, i);
  const double w = magnitude(c) <= DBL_MAX ? weight_of(rows, i, c) : 0;
  const double random = args.scatter != 0 ? random_weight(args.seed + i) : 0;
  const double noise = args.scatter * (args.takes_signs ? copysign(1.0, random) : random) / norm;
  write_any<Types>(args.weights.data, i, args.weights.precision, w + noise);

  const double r = residual(c, w, rows.low[i], rows.high[i]);
  totals[field::penalty] += 0 * c;
  totals[field::force] += (w * norm) * (w * norm);
  if (rho > 0) {
    const double change = w != 0 ? r : -lambda / rho;  // (w − λ)/ρ, without its cancellation
    totals[field::penalty] += change * (lambda + rho * change / 2);
    totals[field::push] += (rho * change * norm) * (rho * change * norm);
    totals[field::shortfall] += (change / norm) * (change / norm);
    totals[field::overlap] += (change / norm) * (rows.changes[i] / norm);
    totals[field::last_shortfall] += (rows.changes[i] / norm) * (rows.changes[i] / norm);
    totals[field::max_shortfall] = larger(magnitude(change) / norm, totals[field::max_shortfall]);
  } else if (w != 0) {
    totals[field::linear_term] += w * r;
  }

  const Tolerance& rule = args.tolerance;
  const double tolerance = rule.each != nullptr ? rule.each[i]
                           : rule.fixed >= 0    ? rule.fixed
                                             : rule.per_norm * rows.norms[i] + rule.per_value * magnitude(c);
  const double violation = magnitude(residual(c, 0, rows.low[i], rows.high[i]));
  const double limit = smaller(magnitude(rows.low[i]), magnitude(rows.high[i]));
  if (limit <= DBL_MAX)
    totals[field::row_size] = larger(magnitude(c) + limit + rows.norms[i], totals[field::row_size]);
  totals[field::violation] = larger(violation, totals[field::violation]);
  if (violation > tolerance)
    totals[field::worst] = larger(Tagged::make(violation / tolerance, i), totals[field::worst]);
  totals[field::unsettled] = larger(larger(magnitude(r), violation) / tolerance, totals[field::unsettled]);
}

/// λ = w, and ρ is multiplied by factor·(1 + growth·min(shortfall/full_shortfall, 1)).
struct UpdateMultipliers {
  std::int64_t elements;
  RowArrays rows;
  double factor;
  double growth;
  double full_shortfall;
};

template <class Types>
STEADYQN_INLINE void run_row(const UpdateMultipliers& args, std::int64_t i, double* /*totals*/) {
  const RowArrays& rows = args.rows;
  const double rho = rows.penalties[i];
  if (rho == 0) return;
  const double w = weight_of(rows, i, rows.values[i]);
  rows.changes[i] = (w - rows.multipliers[i]) / rho;
  const double shortfall = magnitude(rows.changes[i]) / norm_or_one(rows, i);
  rows.multipliers[i] = w;
  rows.penalties[i] *= args.factor;
  if (args.growth > 0) rows.penalties[i] *= 1 + args.growth * smaller(shortfall / args.full_shortfall, 1.0);
}

/// Rows that have no penalty yet get λ = 0 and ρ = stiffness/‖row‖².
struct StartPenalties {
  std::int64_t elements;
  RowArrays rows;
  double stiffness;
  double length;         // a typical ‖step‖₂
  double extent;         // and ‖x‖∞
  const double* spared;  // unless it is null, not 0 for the rows that stay with SQP
};

/// A row whose limits seem ten steps away may have a gradient that vanishes by accident, as x² has at 0. Its
/// norm is then guessed from its distance, and generously: a penalty that is too small is the quicker to
/// mend.
template <class Types>
STEADYQN_INLINE void run_row(const StartPenalties& args, std::int64_t i, double* /*totals*/) {
  const RowArrays& rows = args.rows;
  if (rows.penalties[i] > 0 || (args.spared != nullptr && args.spared[i] != 0)) return;
  const double distance =
      smaller(magnitude(rows.values[i] - rows.low[i]), magnitude(rows.values[i] - rows.high[i]));
  const bool is_far = distance > 10 * args.length * rows.norms[i] && distance <= DBL_MAX;
  const double norm = is_far ? 10 * distance / args.extent : norm_or_one(rows, i);
  if (rows.norms[i] < FLT_EPSILON * norm) rows.norms[i] = norm;
  rows.multipliers[i] = 0;
  rows.changes[i] = residual(rows.values[i], 0, rows.low[i], rows.high[i]);
  rows.penalties[i] = larger(args.stiffness / norm / norm, DBL_MIN);
}

/// out = factor·source, or the factor itself if there is no source.
struct Scale {
  std::int64_t elements;
  Block out;
  Block source;
  double factor;
};

template <class Types>
STEADYQN_INLINE void run_row(const Scale& args, std::int64_t i, double* /*totals*/) {
  const double source =
      args.source.count > 0 ? read_as<Types, double>(args.source.data, i, args.source.precision) : 1;
  write_any<Types>(args.out.data, i, args.out.precision, args.factor * source);
}

/// out = A·in, or out += A·in, for compressed rows. Each sum is a gather in a fixed order.
struct SparseProduct {
  std::int64_t elements;
  const std::int64_t* starts;
  const std::int64_t* indices;
  const double* entries;
  Block in;
  Block out;
  bool adds;
};

template <class Types>
STEADYQN_INLINE void run_row(const SparseProduct& args, std::int64_t i, double* /*totals*/) {
  double sum = args.adds ? read_as<Types, double>(args.out.data, i, args.out.precision) : 0;
  STEADYQN_NO_UNROLL
  for (std::int64_t k = args.starts[i]; k < args.starts[i + 1]; ++k)
    sum += args.entries[k] * read_as<Types, double>(args.in.data, args.indices[k], args.in.precision);
  write_any<Types>(args.out.data, i, args.out.precision, sum);
}

/// out = ‖row‖₂ of A.
struct SparseNorms : SparseProduct {};

template <class Types>
STEADYQN_INLINE void run_row(const SparseNorms& args, std::int64_t i, double* /*totals*/) {
  double sum = 0;
  STEADYQN_NO_UNROLL
  for (std::int64_t k = args.starts[i]; k < args.starts[i + 1]; ++k) sum += args.entries[k] * args.entries[k];
  write_any<Types>(args.out.data, i, args.out.precision, sqrt(sum));
}

}  // namespace steadyqn::kernels
