#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "src/setup/setup.hpp"

namespace steadyqn::detail {

/// Where everything lies in the workspace. It depends on the setup alone, never on the hardware.
struct Layout {
  static constexpr std::size_t alignment = 256;
  static constexpr std::size_t cublas_workspace_bytes = std::size_t{4} << 20;

  explicit Layout(const Setup& setup);

  std::int64_t length;  // of every vector, with padding
  std::int64_t stride;  // of the history, in elements
  /// A reduction has one partial sum per part: a CPU segment, a GEMM batch, or at most that many blocks.
  std::int64_t parts;
  std::int64_t part_length;

  // Offsets in bytes from the aligned start.
  std::array<std::size_t, 2> x{};
  std::array<std::size_t, 3> gradient{};
  std::size_t rounded_x = 0;
  std::size_t history = 0;
  std::size_t recursion = 0;  // what a checkpoint keeps: Gram matrix, curvature units, direction
  std::size_t direction_fp32 = 0;
  std::size_t value = 0;
  std::size_t reduction = 0;  // this rank's record or dots
  std::size_t gathered = 0;   // those of all ranks
  struct Scratch {
    std::size_t partials = 0;
    std::size_t ticket = 0;
    std::size_t gemm_operand = 0;  // cuBLAS engine: s̃, ỹ and g̃₊ as three columns
    std::size_t gemm_scalars = 0;
    std::size_t cublas_workspace = 0;
  } scratch;

  std::size_t used_bytes = 0;
  std::size_t staging_doubles = 0;
  std::size_t reduction_doubles = 0;

  /// With room to align a caller's pointer.
  std::size_t bytes() const { return used_bytes + alignment; }
};

constexpr std::size_t recursion_doubles(int memory) {
  const auto m = static_cast<std::size_t>(memory);
  return 4 * m * m + m + (2 * m + 2);
}

template <class Integer>
constexpr Integer divide_up(Integer value, Integer divisor) {
  return (value + divisor - 1) / divisor;
}

template <class Integer>
constexpr Integer round_up(Integer value, Integer unit) {
  return divide_up(value, unit) * unit;
}

}  // namespace steadyqn::detail
