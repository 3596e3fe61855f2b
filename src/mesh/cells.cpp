// The graph of the user's cells or matrix.
#include <cfloat>
#include <cmath>
#include <numeric>

#include "src/mesh/graph.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::mesh {
namespace {

// The cells with local indices, as edges.
class Connectivity {
 public:
  Connectivity(const Cells& cells, Numbering& nodes) : cells_(cells), nodes_(cells.nodes.size()) {
    for (std::int64_t cell = 0; cell < count(); ++cell) {
      for (std::int64_t k = start(cell), end = start(cell + 1); k < end; ++k) {
        const std::int64_t node = cells.nodes[k];
        if (node < cells.base || node - cells.base >= nodes.total()) {
          detail::fail(ErrorCode::invalid_argument, cells.is_matrix ? "row " : "cell ", cell + cells.base,
                       " names node ", node, ", but the nodes are numbered from ", cells.base, " to ",
                       nodes.total() - 1 + cells.base);
        }
        nodes_[k] = nodes.local(node - cells.base);
      }
    }
  }

  /// Calls visit(node, neighbours, k) for the nodes from `first` to below `end`. A matrix has one neighbour
  /// at a time, from its entry k. A node may be among its own neighbours.
  template <class Visit>
  void for_each_edge(Index first, Index end, Visit visit) const {
    // A cell of k nodes would have k² edges. Cubic hexahedra, with 64 nodes, still get them all.
    constexpr std::int64_t reach = 63;
    const Index* nodes = nodes_.data();
    const auto is_mine = [&](Index node) { return first <= node && node < end; };
    for (std::int64_t cell = 0; cell < count(); ++cell) {
      const std::int64_t low = start(cell);
      const std::int64_t high = start(cell + 1);
      for (std::int64_t k = low; k < high; ++k) {
        if (!cells_.is_matrix) {
          if (is_mine(nodes[k]))
            visit(nodes[k], {nodes + std::max(low, k - reach), nodes + std::min(high, k + reach + 1)}, k);
          continue;
        }
        const auto row = static_cast<Index>(cell);  // both ways, since one triangle may be all that is stored
        if (is_mine(row)) visit(row, {nodes + k, nodes + k + 1}, k);
        if (is_mine(nodes[k])) visit(nodes[k], {&row, &row + 1}, k);
      }
    }
  }

 private:
  std::int64_t count() const {
    return static_cast<std::int64_t>(cells_.starts.empty() ? nodes_.size() / std::max(cells_.width, 1)
                                                           : cells_.starts.size() - 1);
  }
  std::int64_t start(std::int64_t cell) const {
    return cells_.starts.empty() ? cell * cells_.width : cells_.starts[cell] - cells_.base;
  }

  const Cells& cells_;
  Array<Index> nodes_;
};

// `largest` is that of all ranks' weights, or 0 if there are none: each edge then weighs 1.
Rows find_edges(const Cells& cells, double largest, Numbering& nodes, int threads) {
  const Connectivity connectivity(cells, nodes);
  const Index named = nodes.size();
  Array<std::int64_t> starts(named + std::size_t{1});
  share_rows(named, threads, [&](std::int64_t /*part*/, Index first, Index end) {
    connectivity.for_each_edge(first, end, [&](Index node, Range<const Index> others, std::int64_t /*k*/) {
      starts[node] += others.size();
    });
  });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  Array<Index> neighbours(starts.back());  // with repeats
  Array<float> weights(cells.weights.empty() ? 0 : neighbours.size());
  share_rows(named, threads, [&](std::int64_t /*part*/, Index first, Index end) {
    connectivity.for_each_edge(first, end, [&](Index node, Range<const Index> others, std::int64_t k) {
      std::int64_t place = starts[node];
      for (const Index other : others) neighbours[--place] = other;
      starts[node] = place;
      if (!weights.empty() && largest > 0)
        weights[place] = static_cast<float>(std::abs(cells.weights[k]) / largest);
    });
  });

  const auto merge = [&](Index first, Index end, const Rows& from_others) {
    const auto expected = static_cast<std::size_t>(starts[end] - starts[first]) / 2;
    return make_rows(end - first, nodes.size(), expected, threads,
                     [&](Index row, RowSum& sum, Array<Entry>& edges) {
                       const Index node = first + row;
                       for (std::int64_t k = starts[node]; k < starts[node + 1]; ++k)
                         sum.add(neighbours[k], weights.empty() ? 1 : weights[k]);
                       for (const Entry& edge : from_others[row]) sum.add(edge.column, edge.value);
                       sum.drain([&](Entry edge) {
                         if (edge.column != node && edge.value > 0)
                           edges.push_back({edge.column, largest > 0 ? edge.value : 1});
                       });
                     });
  };
  return merge(0, nodes.owned(), nodes.send_rows(merge(nodes.owned(), named, {})));
}

// Whether a pass over the rows would jump about in memory: in over a tenth of them, the lowest neighbour is
// more than a page of floats from the row before's.
bool is_scattered(const Rows& edges) {
  Index jumps = 0;
  Index before = 0;
  for (Index node = 0; node < edges.size(); ++node) {
    Index lowest = node;
    for (const Entry& edge : edges[node]) lowest = std::min(lowest, edge.column);
    jumps += std::abs(lowest - before) > 1024 ? 1 : 0;
    before = lowest;
  }
  return jumps > edges.size() / 10;
}

// Numbers the owned nodes breadth first, so that neighbours lie near each other in memory.
void renumber(Graph& graph) {
  const Index owned = graph.nodes.owned();
  const Rows& edges = graph.edges;
  Array<Index> places(owned, -1);
  Array<Index> queue;
  queue.reserve(owned);
  const auto place_of = [&](Index node) {
    if (node >= owned) return node;
    if (places[node] < 0) {
      places[node] = static_cast<Index>(queue.size());
      queue.push_back(node);
    }
    return places[node];
  };
  Rows sorted;
  sorted.starts.reserve(edges.starts.size());
  sorted.entries.reserve(edges.entries.size());
  for (Index seed = 0; sorted.size() < owned; sorted.end_row()) {
    const std::size_t next = sorted.size();
    while (queue.size() == next) place_of(seed++);
    if (next + 16 < queue.size()) {
      __builtin_prefetch(&edges.starts[queue[next + 16]]);
      __builtin_prefetch(edges[queue[next + 8]].begin());
    }
    for (const Entry& edge : edges[queue[next]])
      sorted.entries.push_back({place_of(edge.column), edge.value});
  }
  graph.edges = std::move(sorted);
  graph.nodes.renumber(std::move(places));
}

// Within a cube of side 1, so that no weight overflows.
void place_nodes(Graph& graph, const Points& points) {
  const std::size_t dimensions = points.dimensions;
  const std::vector<double>& given = points.coordinates;
  const Peers& peers = graph.nodes.peers();
  Position centre{};
  double radius = DBL_MIN;
  for (std::size_t axis = 0; axis < dimensions; ++axis) {
    double low = HUGE_VAL;
    double high = -HUGE_VAL;
    for (std::size_t i = axis; i < given.size(); i += dimensions) {
      low = std::min(low, given[i]);
      high = std::max(high, given[i]);
    }
    low = -peers.max(-low) / 2;
    high = peers.max(high) / 2;
    centre[axis] = low + high;
    radius = std::max(radius, high - low);
  }
  const Array<Index>& places = graph.nodes.places();
  graph.has_positions = true;
  graph.positions.resize(graph.nodes.size());
  for (Index node = 0; node < graph.nodes.owned(); ++node) {
    Position& position = graph.positions[places.empty() ? node : places[node]];
    for (std::size_t axis = 0; axis < dimensions; ++axis)
      position[axis] = (given[node * dimensions + axis] - centre[axis]) / radius / 2;
  }
}

// 1/length². An edge between coincident nodes weighs as much as the node's heaviest other one.
void weigh_by_length(Graph& graph, int threads) {
  constexpr double coincident = 1e-14 * 1e-14;  // a hundred roundings of the coordinates
  for_each_row(graph.nodes.owned(), threads, [&](Index node) {
    const Position& here = graph.positions[node];
    float heaviest = 0;
    for (Entry& edge : graph.edges.edit(node)) {
      double square = 0;
      for (std::size_t axis = 0; axis < 3; ++axis) {
        const double side = graph.positions[edge.column][axis] - here[axis];
        square += side * side;
      }
      edge.value = square > coincident ? static_cast<float>(1 / square) : 0;
      heaviest = std::max(heaviest, edge.value);
    }
    for (Entry& edge : graph.edges.edit(node)) {
      if (edge.value == 0) edge.value = heaviest > 0 ? heaviest : 1;
    }
  });
}

}  // namespace

Graph graph_of(const Cells& cells, const Points* points, Index nodes, const Peers& peers, int threads) {
  double largest = 0;
  for (const double weight : cells.weights) largest = std::max(largest, std::abs(weight));
  largest = peers.max(largest);

  Graph graph{Numbering(peers, nodes)};
  const std::int64_t first = nodes > 0 ? graph.nodes.global(0) : 0;
  graph.edges = find_edges(cells, largest, graph.nodes, threads);
  if (is_scattered(graph.edges)) renumber(graph);
  const Array<Index>& places = graph.nodes.places();
  graph.keys.resize(graph.nodes.size());
  for (Index node = 0; node < nodes; ++node)
    graph.keys[places.empty() ? node : places[node]] = scramble(first + node);
  if (points != nullptr) place_nodes(graph, *points);
  graph.complete_ghosts();
  if (points != nullptr && largest == 0) weigh_by_length(graph, threads);
  graph.limit_degrees(threads);
  return graph;
}

}  // namespace steadyqn::mesh
