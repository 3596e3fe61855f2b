#include "src/mesh/coarsening.hpp"

#include <cstring>
#include <utility>

#include "src/mesh/linear_precision.hpp"

namespace steadyqn::mesh {
namespace {

// An edge is strong for a node if it has this share of the node's heaviest. So stretched cells are coarsened
// across their short side only.
constexpr float strong_share = 0.25F;
// The damping of the Jacobi sweep that smooths P.
constexpr double damping = 0.67;

// Each row's strong edges are moved to its front.
class StrongEdges {
 public:
  StrongEdges(Rows& edges, int threads) : edges_(edges), counts_(edges.size()) {
    for_each_row(edges.size(), threads, [&](Index node) {
      const Range<Entry> row = edges.edit(node);
      float heaviest = 0;
      for (const Entry& edge : row) heaviest = std::max(heaviest, edge.value);
      Index count = 0;
      for (Entry& edge : row) {
        const bool is_strong = edge.value >= strong_share * heaviest;
        std::swap(edge, row.first[count]);
        count += is_strong ? 1 : 0;
      }
      counts_[node] = count;
    });
  }
  Range<const Entry> operator[](Index node) const {
    const Entry* first = edges_[node].first;
    return {first, first + counts_[node]};
  }

 private:
  const Rows& edges_;
  Array<Index> counts_;
};

// As bits, so that a node can gather its neighbours' without a branch.
enum State : std::uint8_t { is_fine = 0, is_undecided = 1, is_coarse = 2 };

// Nodes with few edges go first, so that the boundary keeps its coarse nodes. But the centre of a star goes
// before all, or every leaf would stay: that is a node with over twice its neighbours' edges, on average.
Array<std::uint64_t> find_priorities(Graph& graph, int threads) {
  Numbering& nodes = graph.nodes;
  Array<std::uint8_t> degrees(nodes.size());
  for (Index node = 0; node < nodes.owned(); ++node)
    degrees[node] = static_cast<std::uint8_t>(graph.edges[node].size());
  nodes.fetch(degrees);
  Array<std::uint64_t> priorities(nodes.size());
  for_each_row(nodes.owned(), threads, [&](Index node) {
    const int degree = degrees[node];
    int around = 0;
    for (const Entry& edge : graph.edges[node]) around += degrees[edge.column];
    const std::uint64_t turn = degree * degree > 2 * around ? max_degree : max_degree - degree;
    priorities[node] = turn << key_bits | graph.keys[node];
  });
  nodes.fetch(priorities);
  return priorities;
}

// A maximal independent set: in the order of their priorities, nodes become coarse unless a strong neighbour
// has. That has one outcome, in whatever order threads and ranks find it.
Array<std::uint8_t> choose_coarse_nodes(Graph& graph, const StrongEdges& strong, int threads) {
  Numbering& nodes = graph.nodes;
  const Array<std::uint64_t> priorities = find_priorities(graph, threads);
  Array<std::uint8_t> states(nodes.size());
  Array<Index> open;
  open.reserve(nodes.owned());
  for (Index node = 0; node < nodes.owned(); ++node) {
    if (graph.edges[node].size() == 0) continue;
    states[node] = is_undecided;
    open.push_back(node);
  }
  const auto decide = [&](Index place) {
    const Index node = open[place];
    unsigned ahead = 0;
    for (const Entry& edge : strong[node]) {
      const unsigned state = __atomic_load_n(&states[edge.column], __ATOMIC_RELAXED);
      ahead |= state * static_cast<unsigned>(priorities[edge.column] > priorities[node]);
    }
    const State state = ahead >= is_coarse ? is_fine : ahead == 0 ? is_coarse : is_undecided;
    __atomic_store_n(&states[node], state, __ATOMIC_RELAXED);
  };
  do {
    nodes.fetch(states);
    for (std::size_t before = 0; before != open.size();) {
      before = open.size();
      for_each_row(static_cast<Index>(before), threads, decide);
      open.erase(
          std::remove_if(open.begin(), open.end(), [&](Index node) { return states[node] != is_undecided; }),
          open.end());
    }
  } while (nodes.peers().max(static_cast<double>(open.size())) > 0);
  return states;
}

// The coarse graph's nodes, with their keys. `index` gets each fine node's place among them, or −1.
Graph number_coarse_nodes(Graph& fine, const Array<std::uint8_t>& states, Array<Index>& index) {
  Array<std::uint64_t> keys;
  index.assign(fine.nodes.size(), -1);
  for (Index node = 0; node < fine.nodes.owned(); ++node) {
    if (states[node] != is_coarse) continue;
    index[node] = static_cast<Index>(keys.size());
    keys.push_back(scramble(fine.keys[node]));
  }
  Graph coarse{Numbering(fine.nodes.peers(), static_cast<Index>(keys.size())), {}, std::move(keys)};
  fine.nodes.fetch(
      [&](Index node, Message& message) {
        write(message, index[node] < 0 ? -1 : coarse.nodes.global(index[node]));
      },
      [&](Index ghost, Reader& reader) {
        if (const std::int64_t global = reader.integer(); global >= 0)
          index[ghost] = coarse.nodes.local(global);
      });
  return coarse;
}

// A coarse node takes its own value, and any other the weighted mean of its strong coarse neighbours'.
Rows interpolate_directly(Index owned, const StrongEdges& strong, const Array<Index>& index, int threads) {
  return make_rows(owned, 0, std::size_t{3} * owned, threads,
                   [&](Index node, RowSum&, Array<Entry>& entries) {
                     if (index[node] >= 0) return entries.push_back({index[node], 1});
                     const std::size_t first = entries.size();
                     double total = 0;
                     for (const Entry& edge : strong[node]) {
                       if (index[edge.column] < 0) continue;
                       entries.push_back({index[edge.column], edge.value});
                       total += edge.value;
                     }
                     for (std::size_t k = first; k < entries.size(); ++k)
                       entries[k].value = static_cast<float>(entries[k].value / total);
                   });
}

// The largest entries of a row, in falling order. Their sort has no branch: it is of integers that have the
// value's bits, then those of the column's key, and then the entry's place.
class LargestEntries {
 public:
  void add(Entry entry, std::uint64_t key) {
    std::uint32_t bits = 0;
    std::memcpy(&bits, &entry.value, sizeof bits);
    std::uint64_t order = std::uint64_t{bits} << 32 | (key * room & UINT32_MAX) | count_;
    entries_[count_++] = entry;
    for (std::uint64_t& kept : orders_) {
      const std::uint64_t larger = std::max(kept, order);
      order ^= kept ^ larger;
      kept = larger;
    }
  }
  void drain_into(Transfer& transfer, Index node) {
    Entry row[kernels::pack_entries];
    for (int k = 0; k < kernels::pack_entries; ++k) row[k] = entries_[std::exchange(orders_[k], 0) % room];
    transfer.set_row(node,
                     {row, row + std::min<std::uint64_t>(std::exchange(count_, 0), kernels::pack_entries)});
  }

 private:
  static constexpr std::uint64_t room = 2048;
  static_assert(room > max_degree * (max_degree + 1));
  Entry entries_[room] = {};
  std::uint64_t orders_[kernels::pack_entries] = {};
  std::uint64_t count_ = 0;
};

// One Jacobi sweep, after which each row keeps its largest entries.
Transfer smooth(const Graph& fine, const StrongEdges& strong, const Rows& direct, const Graph& coarse,
                int threads) {
  Transfer transfer(fine.nodes.size(), 1);
  share_rows(fine.nodes.owned(), threads, [&](std::int64_t /*part*/, Index first, Index end) {
    RowSum sum(coarse.nodes.size());
    LargestEntries largest;
    for (Index node = first; node < end; ++node) {
      double total = 0;
      for (const Entry& edge : strong[node]) {
        total += edge.value;
        for (const Entry& entry : direct[edge.column])
          sum.add(entry.column, double{edge.value} * entry.value);
      }
      for (const Entry& entry : direct[node])
        sum.add(entry.column, (1 - damping) / damping * total * entry.value);
      sum.drain([&](Entry entry) { largest.add(entry, coarse.keys[entry.column]); });
      largest.drain_into(transfer, node);
    }
  });
  return transfer;
}

void fetch_rows(Transfer& transfer, Numbering& fine, Numbering& coarse) {
  Array<Entry> row;
  fine.fetch(
      [&](Index node, Message& message) {
        row.clear();
        transfer.for_each_parent(
            node, [&](Index parent, double weight) { row.push_back({parent, static_cast<float>(weight)}); });
        coarse.write_row(message, {row.data(), row.data() + row.size()});
      },
      [&](Index ghost, Reader& reader) {
        row.clear();
        coarse.read_row(reader, row);
        transfer.set_row(ghost, {row.data(), row.data() + row.size()});
      });
}

// −PᵀLP off the diagonal, without its negative entries. L is the weighted Laplacian.
Rows coarse_edges(const Graph& fine, const Transfer& transfer, Numbering& coarse, int threads) {
  const Index owned = fine.nodes.owned();
  const Packs& parents = transfer.parents;
  const std::size_t expected = fine.edges.entries.size();
  const Rows product =  // −LP
      make_rows(
          owned, coarse.size(), 2 * expected, threads, [&](Index node, RowSum& sum, Array<Entry>& entries) {
            const auto add_row = [&](Index row, double factor) {
              for (int k = 0; k < kernels::pack_entries; ++k)
                sum.add(parents.nodes[row].of[k], factor / kernels::unit_weight * parents.weights[row].of[k]);
            };
            double total = 0;
            for (const Entry& edge : fine.edges[node]) {
              add_row(edge.column, edge.value);
              total += edge.value;
            }
            add_row(node, -total);
            sum.drain([&](Entry entry) { entries.push_back(entry); });
          });
  const auto restrict_rows = [&](Index first, Index end, const Rows& from_others) {
    const bool is_complete = first < coarse.owned();
    return make_rows(end - first, coarse.size(), is_complete ? expected : 0, threads,
                     [&](Index row, RowSum& sum, Array<Entry>& edges) {
                       transfer.for_each_child(first + row, [&](Index child, double weight) {
                         for (const Entry& entry : product[child])
                           sum.add(entry.column, weight * entry.value);
                       });
                       for (const Entry& edge : from_others[row]) sum.add(edge.column, edge.value);
                       sum.drain([&](Entry edge) {
                         if (edge.column != first + row && (is_complete ? edge.value > 0 : edge.value != 0))
                           edges.push_back(edge);
                       });
                     });
  };
  return restrict_rows(0, coarse.owned(), coarse.send_rows(restrict_rows(coarse.owned(), coarse.size(), {})));
}

}  // namespace

Coarsening coarsen(Graph& fine, int threads) {
  const StrongEdges strong(fine.edges, threads);
  Array<Index> index;
  Graph coarse = number_coarse_nodes(fine, choose_coarse_nodes(fine, strong, threads), index);
  Rows direct = interpolate_directly(fine.nodes.owned(), strong, index, threads);
  fine.nodes.fetch_rows(direct, coarse.nodes);
  coarse.complete_ghosts();
  Transfer transfer = smooth(fine, strong, direct, coarse, threads);
  direct = {};
  if (fine.has_positions) fit_linear_functions(fine, transfer, coarse, threads);

  fetch_rows(transfer, fine.nodes, coarse.nodes);
  transfer.transpose(fine.nodes.owned(), coarse.nodes.size());
  coarse.edges = coarse_edges(fine, transfer, coarse.nodes, threads);
  coarse.complete_ghosts();
  coarse.limit_degrees(threads);
  return {std::move(coarse), std::move(transfer)};
}

}  // namespace steadyqn::mesh
