// The graph of the user's cells or matrix.
#include <cfloat>
#include <cmath>
#include <numeric>

#include "src/mesh/graph.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::mesh {
namespace {

// The user's cells with local indices. An entry of a matrix is a cell of two nodes, so it counts both ways:
// one triangle may be all that is stored.
class LocalCells {
 public:
  LocalCells(const Cells& given, Numbering& nodes) : width_(given.is_matrix ? 2 : given.width) {
    // A cell of k nodes has k² edges. A wider one than a cubic hexahedron becomes a chain of such cells.
    constexpr std::int64_t widest = 64;
    if (width_ > widest) width_ = 0;
    const auto start = [&](std::size_t cell) {
      return given.starts.empty() ? static_cast<std::int64_t>(cell) * given.width
                                  : given.starts[cell] - given.base;
    };
    const std::size_t count =
        given.starts.empty() ? given.nodes.size() / std::max(given.width, 1) : given.starts.size() - 1;
    nodes_.reserve(given.nodes.size() * (given.is_matrix ? 2 : 1));
    for (std::size_t cell = 0; cell < count; ++cell) {
      for (std::int64_t k = start(cell), end = start(cell + 1); k < end; ++k) {
        const std::int64_t node = given.nodes[k];
        if (node < given.base || node - given.base >= nodes.total()) refuse(given, cell, node, nodes.total());
        if (given.is_matrix) nodes_.push_back(static_cast<Index>(cell));
        if (width_ == 0 && static_cast<std::int64_t>(nodes_.size()) - starts_.back() == widest) {
          end_cell();
          nodes_.push_back(Index{nodes_.back()});
        }
        nodes_.push_back(nodes.local(node - given.base));
      }
      if (width_ == 0) end_cell();
    }
    if (size() > UINT32_MAX)
      detail::fail(ErrorCode::invalid_argument, "a rank has 2^32 cells or more; use more ranks");
  }

  std::size_t size() const { return width_ > 0 ? nodes_.size() / width_ : starts_.size() - 1; }
  Range<const Index> operator[](std::size_t cell) const {
    const Index* first =
        nodes_.data() + (width_ > 0 ? static_cast<std::int64_t>(cell) * width_ : starts_[cell]);
    return {first, width_ > 0 ? first + width_ : nodes_.data() + starts_[cell + 1]};
  }

 private:
  [[noreturn]] static void refuse(const Cells& given, std::size_t cell, std::int64_t node,
                                  std::int64_t total) {
    detail::fail(ErrorCode::invalid_argument, given.is_matrix ? "row " : "cell ", cell + given.base,
                 " names node ", node, ", but the nodes are numbered from ", given.base, " to ",
                 total - 1 + given.base);
  }
  void end_cell() { starts_.push_back(static_cast<std::int64_t>(nodes_.size())); }

  std::int64_t width_;  // or 0, with starts
  Array<std::int64_t> starts_{0};
  Array<Index> nodes_;
};

// The cells of each node, by a counting sort. Each thread reads all cells, and files those of its own nodes.
struct Incidence {
  Array<std::int64_t> starts;
  Array<std::uint32_t> cells;

  Incidence(const LocalCells& all, Index nodes, int threads) : starts(nodes + std::size_t{1}) {
    const auto for_each_corner = [&](auto use) {
      share_rows(nodes, threads, [&](std::int64_t /*part*/, Index first, Index end) {
        for (std::size_t cell = all.size(); cell-- > 0;) {
          for (const Index node : all[cell]) {
            if (first <= node && node < end) use(node, static_cast<std::uint32_t>(cell));
          }
        }
      });
    };
    for_each_corner([&](Index node, std::uint32_t /*cell*/) { ++starts[node]; });
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    cells.resize(starts.back());
    for_each_corner([&](Index node, std::uint32_t cell) { cells[--starts[node]] = cell; });
  }
};

// Off the diagonal, which may hold a huge penalty. `first` is the node of the first row.
double largest_weight(const Cells& cells, std::int64_t first) {
  double largest = 0;
  for (std::size_t k = 0, row = 0; k < cells.weights.size(); ++k) {
    while (cells.starts[row + 1] - cells.base <= static_cast<std::int64_t>(k)) ++row;
    if (cells.nodes[k] != first + static_cast<std::int64_t>(row) + cells.base)
      largest = std::max(largest, std::abs(cells.weights[k]));
  }
  return largest;
}

// `largest` is that of all ranks' weights, or 0 if there are none: each edge then weighs 1.
Rows find_edges(const Cells& given, double largest, Numbering& nodes, int threads) {
  const LocalCells cells(given, nodes);
  const Index named = nodes.size();
  const Incidence incidence(cells, named, threads);
  const std::int64_t corners = incidence.starts.back();
  const auto merge = [&](Index first, Index end, const Rows& from_others) {
    const auto expected = static_cast<std::size_t>(incidence.starts[end] - incidence.starts[first]) * 5 / 4;
    return make_rows(
        end - first, nodes.size(), expected, threads, [&](Index row, RowSum& sum, Array<Entry>& edges) {
          const Index node = first + row;
          for (std::int64_t k = incidence.starts[node]; k < incidence.starts[node + 1]; ++k) {
            __builtin_prefetch(cells[incidence.cells[std::min(k + 32, corners - 1)]].first);
            const std::uint32_t cell = incidence.cells[k];
            const double weight =
                given.weights.empty() ? 1 : std::abs(given.weights[cell]) / std::max(largest, DBL_MIN);
            for (const Index other : cells[cell]) sum.add(other, weight);
          }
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
  Graph graph{Numbering(peers, nodes)};
  const std::int64_t first = nodes > 0 ? graph.nodes.global(0) : 0;
  const double largest = peers.max(largest_weight(cells, first));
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
