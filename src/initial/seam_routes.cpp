#include "src/initial/seam_routes.hpp"

#include <algorithm>
#include <climits>
#include <map>
#include <tuple>

#include "kernels/levels.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

using Link = Seam::Link;
constexpr std::int64_t fields = kernels::restricted::size;

bool comes_before(const Link& a, const Link& b) {
  return std::tie(a.rank, a.position, a.run.first) < std::tie(b.rank, b.position, b.run.first);
}

std::int64_t entries_covered(std::vector<Link> links) {
  std::sort(links.begin(), links.end(),
            [](const Link& a, const Link& b) { return a.run.first < b.run.first; });
  std::int64_t entries = 0;
  std::int64_t reached = 0;
  for (const Link& link : links) {
    const std::int64_t end = std::max(reached, link.run.first + link.run.length);
    entries += end - std::max(reached, link.run.first);
    reached = end;
  }
  return entries;
}

}  // namespace

SeamRoutes::SeamRoutes(Seam seam, int rank, bool has_exchange)
    : packed_(std::move(seam.offer)), receipts_(std::move(seam.receipts)) {
  const std::vector<std::int64_t>& lengths = seam.offer_lengths;
  const std::int64_t longest = lengths.empty() ? 0 : *std::max_element(lengths.begin(), lengths.end());
  exists = longest > 0;
  if (!exists) return;
  if (longest > INT_MAX / fields) {
    fail(ErrorCode::invalid_argument, "the ranks would exchange ", fields * longest,
         " values of a level at once, but at most ", INT_MAX,
         " fit a message; order the axes of a grid so that the first spatial one is the longest");
  }
  std::sort(receipts_.begin(), receipts_.end(), comes_before);
  packed = lengths[rank];
  slots = offered = has_exchange ? packed : longest;
  if (has_exchange) {
    route_to_neighbours(std::move(seam.sends), rank);
  } else {
    for (Link& receipt : receipts_) receipt.position += receipt.rank * longest;
  }
  targets = entries_covered(receipts_);
  for (const Link& receipt : receipts_) terms += receipt.run.length;
}

void SeamRoutes::route_to_neighbours(std::vector<Link> sends, int rank) {
  std::map<int, Neighbour> by_rank;
  std::sort(sends.begin(), sends.end(), comes_before);
  for (const Link& send : sends) {
    packed_.push_back(send.run);
    packed += send.run.length;
    by_rank[send.rank].sends += fields * send.run.length;
  }
  slots = packed;
  Link last{rank, 0, {}};
  for (Link& receipt : receipts_) {
    if (receipt.rank == rank) continue;
    // A rank that holds a periodic plane twice receives it once.
    if (receipt.rank != last.rank || receipt.position != last.position) {
      slots += receipt.run.length;
      by_rank[receipt.rank].receives += fields * receipt.run.length;
    }
    last = receipt;
    receipt.position = slots - receipt.run.length;
  }
  for (const auto& [other, counts] : by_rank) neighbours.push_back({other, counts.sends, counts.receives});
}

SeamRoutes::Tables SeamRoutes::tables() const {
  Tables made;
  for (const Run& run : packed_) {
    for (std::int64_t k = 0; k < run.length; ++k) made.packed.push_back(run.first + k);
  }
  std::vector<std::tuple<std::int64_t, int, std::int64_t>> all;  // the entry, the sender and the slot
  for (const Link& receipt : receipts_) {
    for (std::int64_t k = 0; k < receipt.run.length; ++k)
      all.emplace_back(receipt.run.first + k, receipt.rank, receipt.position + k);
  }
  std::sort(all.begin(), all.end());
  for (const auto& [entry, sender, slot] : all) {
    if (made.targets.empty() || made.targets.back() != entry) {
      made.targets.push_back(entry);
      made.starts.push_back(static_cast<std::int64_t>(made.terms.size()));
    }
    made.terms.push_back(slot);
  }
  made.starts.push_back(terms);
  return made;
}

}  // namespace steadyqn::detail
