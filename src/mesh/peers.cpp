#include "src/mesh/peers.hpp"

#include <algorithm>
#include <numeric>

#include "src/session/agreement.hpp"

namespace steadyqn::mesh {
namespace {

// Calls use(rank, first, values, count) for each piece of each rank's message. The pieces bound the memory.
template <class Use>
void gather_in_pieces(const Peers& peers, const Message& mine, Use use) {
  constexpr std::size_t buffer_doubles = std::size_t{1} << 20;
  const std::vector<double> lengths = peers.gather(static_cast<double>(mine.size()));
  const auto longest = static_cast<std::size_t>(*std::max_element(lengths.begin(), lengths.end()));
  const std::size_t piece = std::min(longest, buffer_doubles / lengths.size() + 1);
  Message sent(piece);
  Message all(piece * lengths.size());
  for (std::size_t first = 0; first < longest; first += piece) {
    const auto left_of = [&](std::size_t length) {
      return std::min(piece, length - std::min(length, first));
    };
    if (first < mine.size()) std::copy_n(&mine[first], left_of(mine.size()), sent.begin());
    peers.communicator->all_gather(sent.data(), all.data(), piece);
    for (std::size_t r = 0; r < lengths.size(); ++r)
      use(r, first, &all[r * piece], left_of(static_cast<std::size_t>(lengths[r])));
  }
}

}  // namespace

std::vector<double> Peers::gather(double mine) const {
  detail::Agreement agreement(communicator);
  std::vector<double> all;
  for (const detail::Agreement::Row& row : agreement.meet("the set-up of the levels", {mine}))
    all.push_back(row.values[0]);
  return all;
}

double Peers::sum(double mine) const {
  const std::vector<double> all = gather(mine);
  return std::accumulate(all.begin(), all.end(), 0.0);
}

double Peers::max(double mine) const {
  const std::vector<double> all = gather(mine);
  return *std::max_element(all.begin(), all.end());
}

std::vector<Message> Peers::broadcast(const Message& mine) const {
  if (size() == 1) return {mine};
  std::vector<Message> all(size());
  gather_in_pieces(*this, mine, [&](std::size_t r, std::size_t, const double* values, std::size_t count) {
    all[r].insert(all[r].end(), values, values + count);
  });
  return all;
}

std::vector<Message> Peers::deliver(const std::vector<Message>& sent) const {
  std::vector<Message> received(size());
  if (size() == 1) return received;
  Message joined;
  Message starts{0};
  for (const Message& message : sent) {
    joined.insert(joined.end(), message.begin(), message.end());
    write(starts, joined.size());
  }
  const std::vector<Message> all_starts = broadcast(starts);
  const auto start = [&](std::size_t sender, int receiver) {
    return static_cast<std::size_t>(all_starts[sender][receiver]);
  };
  const int me = rank();

  if (!has_exchange) {
    gather_in_pieces(*this, joined,
                     [&](std::size_t r, std::size_t first, const double* values, std::size_t count) {
                       const auto place = [&](int receiver) {
                         return std::clamp(start(r, receiver), first, first + count) - first;
                       };
                       received[r].insert(received[r].end(), values + place(me), values + place(me + 1));
                     });
    return received;
  }
  std::vector<Neighbour> neighbours;
  std::size_t total = 0;
  for (int r = 0; r < size(); ++r) {
    const Neighbour neighbour{r, sent[r].size(), start(r, me + 1) - start(r, me)};
    if (neighbour.sends + neighbour.receives > 0) neighbours.push_back(neighbour);
    total += neighbour.receives;
  }
  Message arrived(total);
  communicator->exchange(joined.data(), arrived.data(), neighbours.data(), neighbours.size());
  const double* next = arrived.data();
  for (const Neighbour& neighbour : neighbours) {
    received[neighbour.rank].assign(next, next + neighbour.receives);
    next += neighbour.receives;
  }
  return received;
}

}  // namespace steadyqn::mesh
