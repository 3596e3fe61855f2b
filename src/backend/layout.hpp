#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "src/setup/setup.hpp"

namespace steadyqn::detail {

/// What a kind of H₀ needs in the workspace.
struct InitialMemory {
  bool keeps_remainder = false;  // r cannot be formed again, so it needs a vector of its own
  bool has_diagonal = false;
  bool learns_diagonal = false;    // so it has b too, and a checkpoint keeps both
  std::size_t bytes = 0;           // for its own use
  std::size_t saved_bytes = 0;     // the first of those, which a checkpoint keeps
  std::size_t shared_doubles = 0;  // the most that it sends to the other ranks at once
};

/// Where everything lies in the workspace. It depends on the setup alone, never on the hardware.
struct Layout {
  static constexpr std::size_t alignment = 256;
  static constexpr std::size_t cublas_workspace_bytes = std::size_t{4} << 20;

  /// The offset of a vector that this setup does not need.
  static constexpr std::size_t absent = SIZE_MAX;

  explicit Layout(const Setup& setup);

  /// An odd number of 256-byte units, so that equal indices of different vectors fall in different cache
  /// sets.
  static std::size_t skewed(std::size_t bytes);

  std::int64_t length;      // of every vector, with padding
  std::int64_t stride = 0;  // of the history, in elements
  std::int64_t parts;       // the CPU's segments, or the batches of a GEMV
  std::int64_t part_length;
  std::int64_t max_blocks;  // of a CUDA kernel that reduces
  bool assembles = false;   // d is stored, so that a trial needs no column

  // Offsets in bytes from the aligned start, where the history lies.
  std::array<std::size_t, 2> x{};
  std::array<std::size_t, 3> gradient{};
  std::size_t rounded_x = absent;
  std::size_t remainder = absent;  // without it, r takes the trial's place until the trial is formed
  std::size_t diagonal = absent;
  std::size_t change_sums = absent;
  std::size_t lower = absent;
  std::size_t upper = absent;
  std::size_t l1 = absent;
  struct Placed {
    std::size_t offset;
    Precision type;
  };
  std::vector<Placed> vectors;  // all of the above
  std::size_t initial = 0;      // InitialMemory::bytes
  std::size_t rows = 0;         // RowLayout::bytes

  struct Twice {
    std::size_t fp64 = 0;
    std::size_t fp32 = 0;
  };
  std::size_t pairs = 0;
  std::size_t first_loop = 0;
  Twice column_weights;
  Twice direction;
  std::size_t value = 0;
  std::size_t record = 0;
  std::size_t reduction = 0;  // this rank's dots
  std::size_t gathered = 0;   // the records or dots of all ranks
  std::size_t extents = 0;    // ‖d‖∞ of all ranks
  struct Scratch {
    std::size_t partials = 0;
    std::size_t ticket = 0;
    std::size_t batch_sums = 0;
    std::size_t cublas_scalars = 0;
    std::size_t cublas_workspace = 0;
  } scratch;

  std::size_t used_bytes = 0;
  std::size_t staging_doubles = 0;
  std::size_t shared_doubles = 0;  // the most that a rank sends at once

  /// With room to align a caller's pointer.
  std::size_t bytes() const { return used_bytes + alignment; }

 private:
  std::size_t take(std::size_t bytes);
  void place_vectors(const Setup& setup, const InitialMemory& for_initial);
};

template <class Integer>
constexpr Integer divide_up(Integer value, Integer divisor) {
  return (value + divisor - 1) / divisor;
}

template <class Integer>
constexpr Integer round_up(Integer value, Integer unit) {
  return divide_up(value, unit) * unit;
}

}  // namespace steadyqn::detail
