#include "src/mesh/transfer.hpp"

namespace steadyqn::mesh {

using kernels::pack_entries;

Transfer::Transfer(Index fine_nodes, int packs_in_a_row) : nodes(fine_nodes), packs(packs_in_a_row) {
  parents.resize(static_cast<std::size_t>(nodes) * packs);
}

// The running sum is rounded, so the weights sum to exactly 1. Spare entries repeat a node that is in the
// cache anyway.
void Transfer::set_row(Index node, Range<const Entry> row) {
  double total = 0;
  for (const Entry& entry : row) total += entry.value;
  if (total == 0) return;
  const double scale = kernels::unit_weight / total;
  double running = 0.5;
  for (int k = 0; k < packs * pack_entries; ++k) {
    const Entry entry = k < row.size() ? row.first[k] : Entry{row.first->column, 0};
    const auto before = static_cast<int>(running);
    running += scale * entry.value;
    const std::int64_t pack = std::int64_t{node} * packs + k / pack_entries;
    parents.nodes[pack].of[k % pack_entries] = entry.column;
    parents.weights[pack].of[k % pack_entries] =
        static_cast<std::uint16_t>(static_cast<int>(running) - before);
  }
}

void Transfer::transpose(Index owned, Index coarse_nodes) {
  Array<std::int64_t> next(coarse_nodes);  // the entries of each row, and then its next free one
  for (Index node = 0; node < owned; ++node)
    for_each_parent(node, [&](Index parent, double) { ++next[parent]; });
  starts.assign(coarse_nodes + std::size_t{1}, 0);
  for (Index coarse = 0; coarse < coarse_nodes; ++coarse) {
    starts[coarse + 1] =
        starts[coarse] + static_cast<std::uint32_t>((next[coarse] + pack_entries - 1) / pack_entries);
    next[coarse] = std::int64_t{starts[coarse]} * pack_entries;
  }
  children = {};
  children.resize(starts.back());
  const auto put = [&](std::uint64_t place, Index node, double weight) {
    children.nodes[place / pack_entries].of[place % pack_entries] = node;
    children.weights[place / pack_entries].of[place % pack_entries] =
        static_cast<std::uint16_t>(weight * kernels::unit_weight);
  };
  for (Index node = 0; node < owned; ++node)
    for_each_parent(node, [&](Index parent, double weight) { put(next[parent]++, node, weight); });
  for (std::int64_t place : next) {
    for (; place % pack_entries != 0; ++place) put(place, children.nodes[place / pack_entries].of[0], 0);
  }
}

}  // namespace steadyqn::mesh
