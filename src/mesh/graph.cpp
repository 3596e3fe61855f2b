#include "src/mesh/graph.hpp"

namespace steadyqn::mesh {

void Graph::complete_ghosts() {
  nodes.fetch(keys);
  if (!has_positions) return;
  positions.resize(nodes.size());
  nodes.fetch(
      [&](Index node, Message& message) {
        message.insert(message.end(), positions[node].begin(), positions[node].end());
      },
      [&](Index ghost, Reader& reader) {
        for (double& coordinate : positions[ghost]) coordinate = reader.number();
      });
}

void Graph::limit_degrees(int threads) {
  std::int64_t degree = 0;
  for (Index node = 0; node < nodes.owned(); ++node) degree = std::max(degree, edges[node].size());
  if (nodes.peers().max(static_cast<double>(degree)) <= max_degree) return;

  using Order = std::pair<float, std::uint64_t>;  // the same from both ends
  const auto order_of = [&](Index node, const Entry& edge) {
    return Order{edge.value, scramble(keys[node] + keys[edge.column])};
  };
  Array<Order> least(nodes.size());
  for_each_row(nodes.owned(), threads, [&](Index node) {
    const Range<Entry> row = edges.edit(node);
    if (row.size() <= max_degree) return;
    Entry* last = row.begin() + max_degree - 1;
    std::nth_element(row.begin(), last, row.end(), [&](const Entry& a, const Entry& b) {
      return a.value != b.value ? a.value > b.value : order_of(node, a) > order_of(node, b);
    });
    least[node] = order_of(node, *last);
  });
  nodes.fetch([&](Index node, Message& message) { write(message, least[node].first, least[node].second); },
              [&](Index ghost, Reader& reader) {
                least[ghost] = Order{static_cast<float>(reader.number()), reader.integer()};
              });
  edges = make_rows(
      nodes.owned(), 0, edges.entries.size(), threads, [&](Index node, RowSum&, Array<Entry>& kept) {
        for (const Entry& edge : edges[node]) {
          const float limit = std::max(least[node].first, least[edge.column].first);
          if (edge.value != limit ? edge.value > limit
                                  : order_of(node, edge) >= std::max(least[node], least[edge.column]))
            kept.push_back(edge);
        }
      });
}

Graph Graph::whole() const {
  Message mine;
  for (Index node = 0; node < nodes.owned(); ++node) {
    write(mine, keys[node]);
    if (has_positions) mine.insert(mine.end(), positions[node].begin(), positions[node].end());
    nodes.write_row(mine, edges[node]);
  }
  Graph all{Numbering(Peers{}, static_cast<Index>(nodes.total()))};
  all.has_positions = has_positions;
  for (const Message& message : nodes.peers().broadcast(mine)) {
    for (Reader reader(message); !reader.at_end(); all.edges.end_row()) {
      all.keys.push_back(reader.integer());
      if (has_positions) all.positions.push_back({reader.number(), reader.number(), reader.number()});
      all.nodes.read_row(reader, all.edges.entries);
    }
  }
  return all;
}

}  // namespace steadyqn::mesh
