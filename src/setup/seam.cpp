#include "src/setup/seam.hpp"

namespace steadyqn::detail {

void Seam::append(const Seam& other, int rank, std::int64_t offset, std::int64_t scale) {
  if (other.offer_lengths.empty()) return;
  offer_lengths.resize(other.offer_lengths.size());
  const auto moved = [&](Run run) { return Run{offset + run.first * scale, run.length * scale}; };
  for (const Run& run : other.offer) offer.push_back(moved(run));
  for (const Link& link : other.sends)
    sends.push_back({link.rank, offer_lengths[rank] + link.position * scale, moved(link.run)});
  for (const Link& link : other.receipts)
    receipts.push_back({link.rank, offer_lengths[link.rank] + link.position * scale, moved(link.run)});
  for (std::size_t r = 0; r < offer_lengths.size(); ++r) offer_lengths[r] += other.offer_lengths[r] * scale;
}

void add_run(std::vector<Run>& runs, Run run) {
  if (!runs.empty() && runs.back().first + runs.back().length == run.first) {
    runs.back().length += run.length;
  } else {
    runs.push_back(run);
  }
}

Seam whole_seam(const std::vector<std::vector<Run>>& offers, int rank) {
  Seam seam;
  seam.offer = offers[rank];
  const auto add_links = [](std::vector<Seam::Link>& links, int other, const std::vector<Run>& runs) {
    std::int64_t position = 0;
    for (const Run& run : runs) {
      links.push_back({other, position, run});
      position += run.length;
    }
    return position;
  };
  for (int other = 0; other < static_cast<int>(offers.size()); ++other) {
    seam.offer_lengths.push_back(add_links(seam.receipts, other, offers[other]));
    if (other != rank) add_links(seam.sends, other, seam.offer);
  }
  return seam;
}

}  // namespace steadyqn::detail
