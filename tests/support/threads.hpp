// Ranks as threads of one process. It needs only the public headers, of any release.
#pragma once

#include <algorithm>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "steadyqn/communicator.hpp"

namespace rig {

class ThreadRank final : public steadyqn::Communicator {
 public:
  struct World {
    int size;
    std::vector<const double*> offers;
    std::mutex mutex{};
    std::condition_variable changed{};
    int arrivals = 0;
  };

  ThreadRank(World& world, int rank) : world_(world), rank_(rank) {}
  int rank() const override { return rank_; }
  int size() const override { return world_.size; }
  void all_gather(const double* mine, double* all, std::size_t count) override {
    world_.offers[static_cast<std::size_t>(rank_)] = mine;
    meet();
    for (const double* offer : world_.offers) all = std::copy_n(offer, count, all);
    meet();
  }

 private:
  void meet() {
    std::unique_lock lock(world_.mutex);
    const int goal = (world_.arrivals++ / world_.size + 1) * world_.size;
    world_.changed.notify_all();
    world_.changed.wait(lock, [&] { return world_.arrivals >= goal; });
  }

  World& world_;
  int rank_;
};

inline void on_ranks(int size, const std::function<void(steadyqn::Communicator&)>& work) {
  ThreadRank::World world{size, std::vector<const double*>(static_cast<std::size_t>(size))};
  std::vector<std::thread> threads(static_cast<std::size_t>(size));
  for (int rank = 0; rank < size; ++rank) {
    threads[static_cast<std::size_t>(rank)] = std::thread([&, rank] {
      ThreadRank me(world, rank);
      work(me);
    });
  }
  for (std::thread& thread : threads) thread.join();
}

}  // namespace rig
