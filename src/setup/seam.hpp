// Several ranks hold the coarse nodes near a cut, and each has restricted only its own fine nodes to them. A
// seam says who adds up whose partial sums. All holders add the same terms in the same order, so their copies
// agree bit for bit, and the ascent needs no exchange.
#pragma once

#include <cstdint>
#include <vector>

namespace steadyqn::detail {

/// Every rank holds a level of so few entries whole: an exchange on each coarser one would cost more.
constexpr std::int64_t whole_entries = 4096;

/// Consecutive entries of this rank's coarse arrays.
struct Run {
  std::int64_t first;
  std::int64_t length;
};

struct Seam {
  /// A run, and its position in the offer of the rank that sends it.
  struct Link {
    int rank;  // the other one
    std::int64_t position;
    Run run;
  };

  std::vector<Run> offer;                   // this rank's partial sums that others may need
  std::vector<std::int64_t> offer_lengths;  // by rank; empty if there is no seam
  std::vector<Link> sends;
  std::vector<Link> receipts;  // those of its own offer too

  /// Joins another seam to this one, so that one exchange serves both. Each of its entries becomes `scale` of
  /// them, from `offset` on.
  void append(const Seam& other, int rank, std::int64_t offset, std::int64_t scale = 1);
};

/// Joins it to the last run if it can.
void add_run(std::vector<Run>& runs, Run run);

/// For a level that all ranks hold whole, from each rank's offer.
Seam whole_seam(const std::vector<std::vector<Run>>& offers, int rank);

}  // namespace steadyqn::detail
