// One level of a mesh's pyramid, while it is built.
#pragma once

#include <array>

#include "src/mesh/numbering.hpp"
#include "steadyqn/geometry.hpp"

namespace steadyqn::mesh {

using Position = std::array<double, 3>;

/// It bounds the cost of a node, and frees the mesh from a hub that all nodes touch. A node among hexahedra
/// has 26 neighbours.
constexpr std::int64_t max_degree = 32;

/// A key and a degree together fit a double.
constexpr int key_bits = 46;

struct Graph {
  Numbering nodes;
  Rows edges{};  // of the owned nodes, with positive weights
  /// Random bits for each node, all different. They follow from the user's global index, and break all
  /// ties: so the pyramid depends neither on the threads nor on the ranks.
  Array<std::uint64_t> keys{};
  bool has_positions = false;
  Array<Position> positions{};

  /// Collective. Gives the ghosts their keys and positions.
  void complete_ghosts();
  /// Collective. Keeps each node's heaviest edges, if the other end keeps them too.
  void limit_degrees(int threads);
  /// Collective. All ranks' nodes, for one rank alone.
  Graph whole() const;
};

/// A permutation of the keys.
inline std::uint64_t scramble(std::uint64_t key) {
  constexpr std::uint64_t mask = (std::uint64_t{1} << key_bits) - 1;
  for (int round = 0; round < 3; ++round) {
    key = (key + 1) * 0x9e3779b97f4a7c15U & mask;
    key ^= key >> key_bits / 2;
  }
  return key;
}

/// Collective. Level 0, with this rank's `nodes` nodes. Throws for an index out of range.
Graph graph_of(const Cells& cells, const Points* points, Index nodes, const Peers& peers, int threads);

}  // namespace steadyqn::mesh
