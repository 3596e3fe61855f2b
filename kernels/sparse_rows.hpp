// How the rows of a sparse P, or of its transpose, are stored: in packs of four entries, of which the spare
// ones weigh 0. A weight is a multiple of 2⁻¹⁵, so that a row of P sums to exactly 1 and takes 24 bytes.
#pragma once

#include <cstdint>

namespace steadyqn::kernels {

constexpr int pack_entries = 4;
constexpr int unit_weight = 1 << 15;

struct alignas(16) PackedNodes {
  std::int32_t of[pack_entries];
};

struct alignas(8) PackedWeights {
  std::uint16_t of[pack_entries];
};

struct RowPack {
  PackedNodes nodes;
  PackedWeights weights;
};

}  // namespace steadyqn::kernels
