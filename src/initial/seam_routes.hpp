// Where a seam's partial sums lie on their way between the ranks. A *slot* has those of one entry.
//
// With an exchange between neighbours, the message has this rank's offer, then what it sends to each
// neighbour, and then what it receives. Without one it has only the offer, and all ranks' are gathered.
#pragma once

#include "src/setup/seam.hpp"
#include "steadyqn/communicator.hpp"

namespace steadyqn::detail {

class SeamRoutes {
 public:
  /// Throws if a message would be too long.
  SeamRoutes(Seam seam, int rank, bool has_exchange);

  bool exists = false;  // on any rank
  std::vector<Neighbour> neighbours;
  std::int64_t offered = 0;  // slots; the most of any rank, if they are gathered
  std::int64_t packed = 0;   // the slots that this rank fills
  std::int64_t slots = 0;    // of the message
  std::int64_t targets = 0;  // the entries that get a sum
  std::int64_t terms = 0;

  /// Those of kernels::PackSeam and kernels::SumSeam.
  struct Tables {
    std::vector<std::int64_t> packed, targets, starts, terms;
  };
  Tables tables() const;

 private:
  void route_to_neighbours(std::vector<Seam::Link> sends, int rank);

  std::vector<Run> packed_;
  std::vector<Seam::Link> receipts_;  // with their slots as positions
};

}  // namespace steadyqn::detail
