// The vector operations of one iteration, as plain arguments that every backend takes.
//
// Vectors are aligned to 256 bytes and padded with zeros to `length`, a multiple of 128, so no kernel
// has a tail. The history W is column-major: pair p has s in column 2p and ȳ in column 2p + 1.
// A tilde marks a vector times a power of two that brings its largest entry near 2^14.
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
#define STEADYQN_UNROLL_BY_2 _Pragma("unroll 2")
#define STEADYQN_UNROLL_BY_4 _Pragma("unroll 4")
#else
#define STEADYQN_UNROLL_BY_2
#define STEADYQN_UNROLL_BY_4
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
  int columns;          // in use
};

/// d = length·(Σ cⱼ·Wⱼ + c·g̃), with |cⱼ|, |c| ≤ 1. Each array holds c, the length, and then the cⱼ.
struct Direction {
  static constexpr int gradient = 0;
  static constexpr int length = 1;
  static constexpr int first_column = 2;
  double* fp64;
  float* fp32;  // a copy; its length is unused

  template <class A>
  STEADYQN_INLINE const A* coefficients() const {
    if constexpr (std::is_same_v<A, double>) {
      return fp64;
    } else {
      return fp32;
    }
  }
};

/// rounded = x in the evaluation precision.
struct Round {
  std::int64_t length;
  Precision evaluation;
  const void* x;
  void* rounded;
};

/// trial = x + α·d, and its copy in a narrower evaluation precision. Moves 2m + 3 words.
struct Combine {
  std::int64_t length;
  Precision evaluation;
  History history;
  Direction direction;
  double alpha;
  double gradient_scale;
  const void* x;
  const void* gradient;
  void* trial;
  void* rounded;  // null in the working precision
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
};

/// What `probe` finds, with h = g₊ and e = r − s: sums, then maxima, then what it only passes on.
namespace record {
enum Field { gs, hs, ss, hh, ry, yy, gr, rr, ee, max_r, max_y, max_h, value, signals, size };
constexpr int sums = max_r;
constexpr int reduced = value;
}  // namespace record

/// Reduces a step to a record. The sums are of scaled vectors; the maxima are not. Moves 4 words.
struct Probe {
  Step step;
  double step_scale;
  double gradient_scale;
  const double* value_in_memory;  // f, unless it is null
  double value;
  double signals;
  double* record;
};

/// Stores s̃ = step_scale·r and ỹ = change_weight·y + step_weight·s̃ in pair `slot`, unless that is no_slot.
/// Then dots[3j + k] is column j times s̃, ỹ and g̃₊ for k = 0, 1, 2, as stored. Moves 2m + 4 words.
struct Project {
  Step step;
  History history;
  int slot;
  double step_scale;
  double change_weight;
  double step_weight;
  double gradient_scale;
  double* dots;
};

/// Updates the Gram matrix from the dots of all ranks, and finds the direction. Moves no vector.
struct Recurse {
  const double* dots;  // 6·pairs for each rank
  int ranks;
  int memory;
  int pairs;
  int newest;
  bool newest_is_new;
  double new_curvature_unit;
  double mu;
  double fallback_curvature;  // d = −g / (this + μ) when no pair is usable
  double gradient_scale;
  double* gram;            // WᵀW, 2m × 2m
  double* curvature_unit;  // κ for each pair: (s, ȳ) is a multiple of (s̃, κ·ỹ)
  Direction direction;
};

}  // namespace steadyqn::kernels
