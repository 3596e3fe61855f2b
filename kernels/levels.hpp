// The operations of H₀ = γ·(D₀ + P₁(D₁ + P₂(D₂ + …)P₂ᵀ)P₁ᵀ), as plain arguments that every backend takes.
//
// A sweep descends from level 0, the variables, to a level of one node, and ascends again. On its way it
// applies H₀ and learns each D from a pair. It computes in FP32. Every sum is a gather in a fixed order.
#pragma once

#include <variant>

#include "kernels/check_operations.hpp"
#include "kernels/recursion.hpp"
#include "kernels/sparse_rows.hpp"

namespace steadyqn::kernels {

/// This rank holds `count` of an axis's `size` nodes, from `first` on. On an axis that wraps around, the
/// last of them may be node `size`, a copy of node 0.
struct Span {
  std::int64_t size;
  std::int64_t first;
  std::int64_t count;
};

/// One axis of a level and of the next coarser one. If it halves, fine node i lies at i/2.
struct Axis {
  Span fine;
  Span coarse;
  std::int64_t own_begin;  // each fine node counts in the sums of one rank
  std::int64_t own_end;
  bool halves;
  bool wraps;
};

/// A row-major array of nodes. A *row* runs along the last of `axes`, and each of its nodes has `inner`
/// entries, which are the array's last axes if those are short.
struct Level {
  static constexpr int max_spatial_axes = 4;
  static constexpr int max_inner = 8;
  static constexpr int overread = 256;  // the entries that a pass may load after the end of an array

  Axis axes[2 * max_spatial_axes + 1];
  int outer;  // the axes before the row's
  int inner;
  int coarse_inner;  // less if any of those axes halve; P along them is then `mix`
  float mix[max_inner][max_inner];
  std::int64_t offset;  // in the variables on level 0, and else in the coarse arrays
  std::int64_t coarse_offset;
  float fan;  // the nodes for each of the next level's
  bool has_coarser;
  bool counts;  // false on all ranks but one, for a level that each holds whole

  STEADYQN_INLINE const Axis& row() const { return axes[outer]; }
  STEADYQN_INLINE bool mixes() const { return coarse_inner != inner; }
};

/// A negative entry of D₀ marks a fixed variable, whose row of P₁ is 0.
struct FinestArrays {
  Precision working;
  Precision history;
  void* q;  // becomes r
  const void* s;
  const void* y;
  float* entries;
  float* change_sums;
};

/// Each holds all coarse levels. The first three last from one sweep to the next.
struct CoarseArrays {
  static constexpr int lasting = 3;
  float* entries;
  float* change_sums;
  float* reach;  // how far this level and the coarser ones can move a node
  float* q;      // becomes this level's and the coarser ones' part of r
  float* y;
  float* s;
  float* c;        // the part of s that is left to this level and the coarser ones
  float* weights;  // Pᵀ(1/D) of the finer level; null unless ranks add it up
};

/// What Pᵀ sums on the next coarser level: q, ȳ, s, c/D and 1/D.
namespace restricted {
enum Field { q, y, s, pull, weight, size };
}

/// The places of the sums of Stage::measure. Those of Stage::ascend are a projection::Metric.
namespace norms {
enum Field { step, change, size };
}
constexpr int level_sums = projection::metrics;

enum class Stage { descend, measure, ascend };

struct Sweep {
  enum class Mode {
    apply,
    learn,
    reset,  // q is 1, so it descends as each node's volume, from which the coarse levels start
  };
  Mode mode;
  FinestArrays finest;
  CoarseArrays coarse;
  Gathered norms;     // read on the way up
  double total_size;  // n on all ranks
  double* sums;       // each operation adds its own to these
  bool relearns;
};

/// One stage on one level of a grid. On level 0 the three stages move 3.5, 2.5 and 7 words.
struct LevelPass {
  Stage stage;
  Sweep sweep;
  bool is_finest;
  const Level* level;  // on the host
};

/// Descends through the last `count` levels of a pyramid, and ascends again.
struct SmallLevels {
  Sweep sweep;
  const Level* levels;  // in the backend's memory
  int count;
};

/// What a descent needs of a variable, so that a gather fetches one line. `weight` is 1/D. All are 0 if it is
/// fixed.
struct alignas(16) Record {
  float q, y, s, weight;
};

/// What level 1 interpolates to a variable: its part of H₀·q, and of s.
struct alignas(8) Interpolated {
  float product, c;
};

struct PackedRows {
  const PackedNodes* nodes;
  const PackedWeights* weights;
};

/// A level of a mesh, or level 0 of points: an array of (nodes, components) whose P is sparse.
struct SparseLevel {
  std::int64_t offset;  // in the variables on level 0, and else in the coarse arrays
  std::int64_t coarse_offset;
  std::int32_t components;
  std::int32_t nodes;
  std::int32_t counted;  // the first so many count in this rank's sums
  std::int32_t coarse_nodes;
  int packs;  // in each row of P
  float fan;  // the nodes for each of the next level's
  PackedRows parents;
  PackedRows children;          // Pᵀ, of the nodes that this rank owns
  const std::uint32_t* starts;  // of its rows, in packs
  Record* records;              // on level 0, whose nodes may be in another order than the rows of x

  /// They take the records' place on the way up.
  STEADYQN_INLINE Interpolated* interpolated() const { return reinterpret_cast<Interpolated*>(records); }
};

/// One stage on a sparse level. On level 0 it sees only the records.
struct SparsePass {
  Stage stage;
  Sweep sweep;
  bool is_finest;
  SparseLevel level;
};

/// Streams through the variables of a sparse level 0. It writes the records before the descent, and completes
/// the ascent from what has been interpolated. So a poor numbering costs one cache miss each way.
struct RecordPass {
  Stage stage;
  Sweep sweep;
  SparseLevel level;
  const std::int32_t* places;  // the node of each row of x, or null if they are in order
};

/// As SmallLevels.
struct SmallSparseLevels {
  Sweep sweep;
  const SparseLevel* levels;
  int count;
};

/// Writes this rank's partial sums of some coarse entries to a message, which has restricted::size for each.
struct PackSeam {
  std::int64_t elements;
  CoarseArrays coarse;
  const std::int64_t* entries;
  double* message;
};

/// Completes a descent on the entries that several ranks hold, from their partial sums.
struct SumSeam {
  std::int64_t elements;
  CoarseArrays coarse;
  const std::int64_t* entries;
  const std::int64_t* starts;  // of each one's terms
  const std::int64_t* terms;   // their slots in the message
  const double* message;
};

/// Files the sums of an ascent on all ranks as a pair's metric.
struct FileMetric {
  static constexpr std::int64_t elements = projection::metrics;
  Gathered sums;
  Pairs pairs;
  int slot;
};

/// D₀ = 1, b = 1 and q = 1.
struct ResetFinest {
  std::int64_t elements;
  FinestArrays finest;
  bool keeps_fixed;
};

/// From PackSeam on they take one element at a time, and have their number as `elements`.
using LevelOperation = std::variant<LevelPass, SmallLevels, SparsePass, RecordPass, SmallSparseLevels,
                                    PackSeam, SumSeam, FileMetric, ResetFinest, Survey, Nudge>;

}  // namespace steadyqn::kernels
