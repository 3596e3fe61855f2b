// The vector operations of one iteration, as plain arguments that every backend takes.
//
// Vectors are aligned to 256 bytes and padded with zeros to `length`, a multiple of 128, so no kernel
// has a tail. The history is column-major: pair p has s in column 2p and ȳ in column 2p + 1.
// A tilde marks a vector times a power of two, which keeps it and its sums in range.
#pragma once

#include <cstdint>
#include <type_traits>

#include "steadyqn/vector.hpp"

#ifdef __CUDACC__
#define STEADYQN_INLINE __host__ __device__ __forceinline__
#else
#define STEADYQN_INLINE inline __attribute__((always_inline))
#endif

#if defined(__CUDA_ARCH__) || defined(__clang__)
#define STEADYQN_UNROLL _Pragma("unroll")
#elif defined(__CUDACC__)
#define STEADYQN_UNROLL
#else
#define STEADYQN_UNROLL _Pragma("GCC unroll 16")
#endif

#ifdef __CUDA_ARCH__
#define STEADYQN_NO_UNROLL _Pragma("unroll 1")
#else
#define STEADYQN_NO_UNROLL
#endif

namespace steadyqn::kernels {

constexpr int max_memory = 128;
constexpr int padding_unit = 128;
constexpr int no_slot = -1;

/// The arithmetic of the passes over a history of type H. FP32 sums are short, and end in FP64.
template <class H>
using Arithmetic = std::conditional_t<std::is_same_v<H, double>, double, float>;

struct History {
  void* data;
  std::int64_t stride;  // elements from one column to the next
  int pairs;            // in use

  template <class H>
  STEADYQN_INLINE H* s(int slot) const {
    return static_cast<H*>(data) + 2 * stride * slot;
  }
  template <class H>
  STEADYQN_INLINE H* y(int slot) const {
    return s<H>(slot) + stride;
  }
};

/// Small numbers in the backend's memory, with a copy for the passes that compute in FP32.
struct Coefficients {
  double* fp64;
  float* fp32;

  template <class A>
  STEADYQN_INLINE const A* in() const {
    if constexpr (std::is_same_v<A, double>) {
      return fp64;
    } else {
      return fp32;
    }
  }
  STEADYQN_INLINE void set(int index, double value) const {
    fp64[index] = value;
    fp32[index] = static_cast<float>(value);
  }
};

/// The places of a direction's coefficients: d = length·(weight·r + Σ cⱼ·s̃ⱼ), with |cⱼ| ≤ 1.
namespace direction {
enum Field { weight, length, first_column };
}

/// A vector in the working precision or, if that is null, one number for all variables.
struct Field {
  const void* data;
  double value;

  template <class T>
  STEADYQN_INLINE T at(std::int64_t i) const {
    return data != nullptr ? static_cast<const T*>(data)[i] : static_cast<T>(value);
  }
};

/// The box and the weights of the L1 term. All three read as 0 in the padding.
struct Bounds {
  bool active;
  bool holds;  // false only clips: no variable is held, as a check of the gradient needs
  std::int64_t size;
  Field lower;
  Field upper;
  Field l1;
};

/// The two ends of a step. s = x₊ − x, and y = g₊ − g. In a narrower evaluation precision, r is the
/// step between the rounded points, where g and g₊ were taken; otherwise r = s.
struct Step {
  std::int64_t length;
  Precision evaluation;
  const void* x;
  const void* trial;
  const void* gradient;
  const void* trial_gradient;
  Bounds bounds;
};

/// What the host reads after an evaluation. h is the projected gradient at x₊, and e = r − s.
namespace record {
enum Field {
  // The probe's sums and maxima
  gs,
  hs,
  ss,
  hh,
  ry,
  yy,
  gr,
  rr,
  ee,
  l1_term,
  on_bound,
  max_r,
  max_y,
  max_h,
  // What it passes on
  value,
  signals,
  // What the search for the direction left there
  gamma,
  max_remainder,
  indefinite,
  max_direction,
  size
};
constexpr int sums = max_r;
constexpr int reduced = value;
}  // namespace record

/// Reduces a step to a record. The products are of scaled vectors; the rest is not scaled. Moves 4 words.
struct Probe {
  Step step;
  double step_scale;
  double gradient_scale;
  const double* value_in_memory;  // f, unless it is null
  double value;
  double signals;
  double* record;
};

/// The initial matrix is γD. D² = a/b for running sums a of s² and b of ȳ², so D and b give a.
struct Diagonal {
  float* entries;         // null if D = I
  float* change_sums;     // b; null unless D is learnt
  double step_weight;     // n/s̃ᵀs̃ of the new pair
  double change_weight;   // n/ỹᵀỹ
  bool relearns = false;  // the sums forget quickly
};

/// The places of Project's results: `pairs` dots for each operand, and then the new pair's metric.
namespace projection {
enum Operand { v, y, s, operands };
enum Metric { yDy, sDy, sDs, metrics };
STEADYQN_INLINE constexpr int count(int pairs) { return operands * pairs + metrics; }
}  // namespace projection

/// Unless `slot` is no_slot, stores s̃ = step_scale·r and ỹ = change_weight·y + step_weight·s̃ there, and
/// learns D from them. Takes the dots of S with ṽ = gradient_scale·h, ỹ and s̃. Moves m + 7 words.
struct Project {
  Step step;
  History history;
  int slot;
  bool with_steps;  // false lets an engine leave out Sᵀs̃
  double step_scale;
  double change_weight;
  double step_weight;
  double gradient_scale;
  Diagonal diagonal;
  void* projected;  // receives ṽ unless it is null; it may be any vector of `step`
  double* dots;
};

/// Takes Sᵀs̃ for a stored pair, which Project left out. The dots have the same places.
struct ProjectSteps {
  std::int64_t length;
  History history;
  int slot;
  double* dots;
};

/// The places of Precondition's results, after the dots of its columns.
namespace remainder {
enum Field { qq, qr, max_r, size };
}

/// q = ṽ − Ŷa and r = D·q, then the dots of the columns of Ŷ with remainder_scale·r. Moves m + 2.5 words.
/// Ŷ = Y + S·t, so the columns are those of Y or, if μ > 0, the whole history's.
struct Precondition {
  enum class Part {
    whole,
    vector,  // only r
    dots,    // only the dots: r is there already, and the source is q, which may be overwritten
  };
  Part part;
  std::int64_t length;
  History history;
  int columns;
  Coefficients coefficients;
  const void* source;  // ṽ = source_scale·source
  Precision source_precision;
  double source_scale;
  const float* diagonal;
  void* remainder;  // r, which may be the source
  double remainder_scale;
  double* dots;

  /// For a caller that has turned q into r.
  void take_dots_only(void* q, Precision working) {
    part = Part::dots;
    source = q;
    source_precision = working;
    source_scale = 1;
  }

  STEADYQN_INLINE bool is_shifted() const { return columns > history.pairs; }
  STEADYQN_INLINE std::int64_t column_stride() const {
    return is_shifted() ? history.stride : 2 * history.stride;
  }
  template <class H>
  STEADYQN_INLINE const H* column(int index) const {
    return (is_shifted() ? history.s<H>(0) : history.y<H>(0)) + index * column_stride();
  }
};

/// trial = x + α·d within the bounds, and its copy in a narrower evaluation precision.
/// Moves m + 3 words. With α = 0 it only clips and rounds x.
struct Combine {
  std::int64_t length;
  Precision evaluation;
  History history;
  Coefficients direction;  // null if `remainder` is d
  const void* remainder;
  bool assembled;  // `remainder` is d/length
  double alpha;
  double max_step;
  const double* extents;  // ‖d‖∞ on each rank; null without a limit on the step
  int ranks;
  Bounds bounds;
  const void* x;  // null for 0
  const void* gradient;
  void* trial;    // may be x or the remainder
  void* rounded;  // null in the working precision
};

/// Replaces r with d/length. If `extent` is set, leaves there ‖d‖∞ over the variables that are not held.
/// Moves m + 2 words, and a Combine then needs no column.
struct Assemble {
  std::int64_t length;
  Precision evaluation;
  History history;
  Coefficients direction;
  void* remainder;
  Bounds bounds;
  const void* x;
  const void* gradient;
  double* extent;
};

/// The places of Inspect's results, which are maxima.
namespace inspection {
enum Field { after_first_flaw, max_diagonal, size };
}

/// Checks the bounds and a given diagonal, once for each solve. The flaw at i counts as n − i.
struct Inspect {
  Precision evaluation;
  Bounds bounds;
  Field diagonal;
  double* findings;
};

/// D = scale·given, and b = 1. The given vector is the caller's, with no alignment or padding.
struct ResetDiagonal {
  std::int64_t length;
  std::int64_t size;
  Field given;
  double scale;
  Diagonal diagonal;
};

}  // namespace steadyqn::kernels
