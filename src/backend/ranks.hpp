#pragma once

#include "src/backend/arena.hpp"

namespace steadyqn::detail {

/// Brings together the partial results that the ranks have in the backend's memory, inside an iteration.
class Ranks {
 public:
  explicit Ranks(Arena& arena) : arena_(arena) {}

  /// Every rank's `count` values, in the backend's memory, until the next call with that destination.
  kernels::Gathered share(const double* mine, int count, std::size_t destination);
  kernels::Gathered share(const double* mine, int count) {
    return share(mine, count, arena_.layout().gathered);
  }
  /// The same on the host, until the next call. It waits for the backend.
  kernels::Gathered fetch(const double* mine, int count);
  /// Communicator::exchange, in the backend's memory. What arrives is put right after what is sent.
  void exchange(double* sent, const std::vector<Neighbour>& neighbours);

  /// The InitialMemory::shared_doubles that leave room to stage so many values of an exchange.
  static std::int64_t shared_doubles_for_exchange(const Setup& setup, std::int64_t doubles) {
    return setup.options.backend == Backend::cuda ? divide_up<std::int64_t>(doubles, setup.ranks + 1) : 0;
  }

 private:
  bool gather_on_stream(const double* mine, int count, double* all);
  const double* gather_through_host(const double* mine, int count);
  std::size_t bytes_of_all(int count) const;

  Arena& arena_;
};

}  // namespace steadyqn::detail
