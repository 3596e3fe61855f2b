// A sparse P and its transpose, in the form that the passes read.
#pragma once

#include "kernels/sparse_rows.hpp"
#include "src/mesh/rows.hpp"

namespace steadyqn::mesh {

struct Packs {
  Array<kernels::PackedNodes> nodes;
  Array<kernels::PackedWeights> weights;

  void resize(std::size_t count) {
    nodes.resize(count);
    weights.resize(count);
  }
  /// Calls use(node, weight) for the entries of the packs from `first` to below `end`.
  template <class Use>
  void for_each(std::int64_t first, std::int64_t end, Use use) const {
    for (std::int64_t pack = first; pack < end; ++pack) {
      for (int k = 0; k < kernels::pack_entries; ++k) {
        if (weights[pack].of[k] != 0)
          use(nodes[pack].of[k], weights[pack].of[k] / double{kernels::unit_weight});
      }
    }
  }
};

struct Transfer {
  Transfer() = default;
  Transfer(Index fine_nodes, int packs_in_a_row);

  Index nodes = 0;
  int packs = 0;  // in each row of P
  Packs parents;
  Array<std::uint32_t> starts;  // of each coarse node's packs in `children`, and the end
  Packs children;

  /// Scales the entries to sum to 1. The row may be empty.
  void set_row(Index node, Range<const Entry> row);
  /// Makes Pᵀ, of the first `owned` rows.
  void transpose(Index owned, Index coarse_nodes);

  template <class Use>
  void for_each_parent(Index node, Use use) const {
    parents.for_each(std::int64_t{node} * packs, (node + std::int64_t{1}) * packs, use);
  }
  template <class Use>
  void for_each_child(Index coarse, Use use) const {
    if (coarse + std::size_t{1} < starts.size()) children.for_each(starts[coarse], starts[coarse + 1], use);
  }
  bool has_children(Index coarse) const { return starts[coarse + 1] > starts[coarse]; }
};

}  // namespace steadyqn::mesh
