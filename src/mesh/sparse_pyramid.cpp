#include "src/mesh/sparse_pyramid.hpp"

#include <map>
#include <numeric>

#include "src/checkpoint/crc32.hpp"
#include "src/mesh/coarsening.hpp"

namespace steadyqn::mesh {
namespace {

using detail::Run;
using detail::Seam;

Array<Index> first_indices(Index count) {
  Array<Index> indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  return indices;
}

// The rows of the nodes that this rank holds, with their columns as column_of(coarse node) numbers them.
template <class Column>
Transfer select_rows(const Transfer& all, const Array<Index>& held, Column column_of) {
  Transfer selected(static_cast<Index>(held.size()), 1);
  for (Index node = 0; node < selected.nodes; ++node) {
    Entry row[kernels::pack_entries];
    Entry* end = row;
    all.for_each_parent(held[node], [&](Index parent, double weight) {
      *end++ = {column_of(parent), static_cast<float>(weight)};
    });
    selected.set_row(node, {row, end});
  }
  return selected;
}

// Each rank tells the owners which of their nodes it holds, and its position for each in its offer. The
// owners tell that to all holders. `places` has each node's place among the held ones, or −1.
Seam seam_of_cut_level(Numbering& nodes, const Array<Index>& places, const Transfer& transfer) {
  constexpr std::int64_t offers_nothing = -1;
  constexpr std::int64_t not_held = -2;
  const int rank = nodes.peers().rank();
  Seam seam;
  std::int64_t length = 0;
  const auto offer = [&](Index place) {
    if (place < 0) return not_held;
    if (!transfer.has_children(place)) return offers_nothing;
    add_run(seam.offer, {place, 1});
    return length++;
  };
  using Holders = std::map<int, std::int64_t>;  // their positions, by rank
  std::map<Index, Holders> shared;
  nodes.send([&](Index ghost, Message& message) { write(message, offer(places[ghost])); },
             [&](Index node, Reader& reader, int sender) {
               if (const std::int64_t position = reader.integer(); position != not_held)
                 shared[node][sender] = position;
             });
  const auto link = [&](Index place, const Holders& holders) {
    const std::int64_t mine = holders.at(rank);
    for (const auto& [holder, position] : holders) {
      if (position >= 0) seam.receipts.push_back({holder, position, {place, 1}});
      if (mine >= 0 && holder != rank) seam.sends.push_back({holder, mine, {place, 1}});
    }
  };
  for (auto& [node, holders] : shared) {
    holders[rank] = offer(node);
    link(node, holders);
  }
  nodes.fetch(
      [&](Index node, Message& message) {
        const Holders& holders = shared[node];
        write(message, holders.size());
        for (const auto& [holder, position] : holders) write(message, holder, position);
      },
      [&](Index ghost, Reader& reader) {
        Holders holders;
        for (std::int64_t left = reader.integer(); left > 0; --left) {
          const auto holder = static_cast<int>(reader.integer());
          holders[holder] = reader.integer();
        }
        if (places[ghost] >= 0) link(places[ghost], holders);
      });
  for (const double each : nodes.peers().gather(static_cast<double>(length)))
    seam.offer_lengths.push_back(static_cast<std::int64_t>(each));
  return seam;
}

// Keeps what this rank holds of a step from a level that is cut. `held` becomes the coarse level's.
Seam keep_held_part(Coarsening& step, Array<Index>& held, Index owned, std::int64_t components) {
  Numbering& coarse = step.coarse.nodes;
  if (coarse.total() <= detail::whole_entries / components) {
    step.transfer =
        select_rows(step.transfer, held, [&](Index node) { return static_cast<Index>(coarse.global(node)); });
    held = first_indices(static_cast<Index>(coarse.total()));
    step.transfer.transpose(owned, static_cast<Index>(held.size()));
    Seam seam = seam_of_whole_level(step.transfer, coarse.peers());
    step.coarse = step.coarse.whole();
    return seam;
  }
  Array<Index> coarse_held = first_indices(coarse.owned());
  Array<Index> places = coarse_held;
  places.resize(coarse.size(), -1);
  step.transfer = select_rows(step.transfer, held, [&](Index node) {
    if (places[node] >= 0) return places[node];
    places[node] = static_cast<Index>(coarse_held.size());
    coarse_held.push_back(node);
    return places[node];
  });
  held = std::move(coarse_held);
  step.transfer.transpose(owned, static_cast<Index>(held.size()));
  return seam_of_cut_level(coarse, places, step.transfer);
}

}  // namespace

void SparsePyramid::add_level(Transfer transfer, SparseLevel level) {
  level.nodes = transfer.nodes;
  level.coarse_nodes = transfer.starts.empty() ? 0 : static_cast<Index>(transfer.starts.size() - 1);
  level.packs = level.coarse_nodes > 0 ? transfer.packs : 0;
  level.child_packs = static_cast<std::int64_t>(transfer.children.nodes.size());
  if (level.packs == 0) transfer = {};
  levels.push_back(std::move(level));
  tables.transfers.push_back(std::move(transfer));
}

Seam seam_of_whole_level(const Transfer& transfer, const Peers& peers) {
  std::vector<Run> runs;
  for (Index node = 0; node + std::size_t{1} < transfer.starts.size(); ++node) {
    if (transfer.has_children(node)) add_run(runs, {node, 1});
  }
  Message mine;
  for (const Run& run : runs) write(mine, run.first, run.length);
  std::vector<std::vector<Run>> offers;
  for (const Message& message : peers.broadcast(mine)) {
    offers.emplace_back();
    for (Reader reader(message); !reader.at_end();)
      offers.back().push_back({reader.integer(), reader.integer()});
  }
  return detail::whole_seam(offers, peers.rank());
}

SparsePyramid follow_cells(const Cells& cells, const Points* points, Index nodes, std::int64_t components,
                           const Peers& peers, int threads) {
  SparsePyramid pyramid;
  Graph graph = graph_of(cells, points, nodes, peers, threads);
  pyramid.tables.places = graph.nodes.places();
  pyramid.is_renumbered = !pyramid.tables.places.empty();
  Array<Index> held = first_indices(nodes);
  for (;;) {
    const Peers& sharing = graph.nodes.peers();
    SparseLevel level;
    level.is_cut = sharing.size() > 1;
    level.counted = level.is_cut || peers.rank() == 0 ? graph.nodes.owned() : 0;
    if (sharing.max(static_cast<double>(graph.edges.entries.size())) == 0) {
      pyramid.add_level(Transfer(level.is_cut ? static_cast<Index>(held.size()) : graph.nodes.size(), 0),
                        level);
      break;
    }
    Coarsening step = coarsen(graph, threads);
    level.fan = static_cast<float>(graph.nodes.total()) / static_cast<float>(step.coarse.nodes.total());
    if (level.is_cut) level.coarse_seam = keep_held_part(step, held, graph.nodes.owned(), components);
    pyramid.add_level(std::move(step.transfer), std::move(level));
    graph = std::move(step.coarse);
  }

  detail::Crc32 crc;
  for (const Transfer& transfer : pyramid.tables.transfers)
    crc.add(transfer.parents.nodes.data(), transfer.parents.nodes.size() * sizeof(kernels::PackedNodes));
  pyramid.fingerprint = crc.value();
  return pyramid;
}

}  // namespace steadyqn::mesh
