// What the ranks send each other for the levels. They are threads, so that there can be many.
#include "tests/support/meshes.hpp"
#include "tests/support/threads.hpp"

namespace rig {
namespace {

struct Traffic {
  std::int64_t calls = 0;
  std::int64_t doubles = 0;  // sent and received, without the gathers of a few sums
};

// A rank reads its neighbours' buffers, whose addresses it has gathered.
class MeteredRank final : public Communicator {
 public:
  MeteredRank(Communicator& inner, bool exchanges) : inner_(inner), exchanges_(exchanges) {}
  int rank() const override { return inner_.rank(); }
  int size() const override { return inner_.size(); }

  void all_gather(const double* mine, double* all, std::size_t count) override {
    ++traffic.calls;
    traffic.doubles += count > 40 ? static_cast<std::int64_t>(count) * (size() + 1) : 0;
    inner_.all_gather(mine, all, count);
  }

  bool exchange(const double* sent, double* received, const Neighbour* neighbours,
                std::size_t count) override {
    was_asked = true;
    if (!exchanges_) return false;
    ++traffic.calls;
    struct Post {
      const double* values;
      std::size_t count;
    };
    const std::size_t ranks = size();
    std::vector<Post> mine(ranks);
    std::vector<Post> all(ranks * ranks);
    for (std::size_t i = 0; i < count; sent += neighbours[i++].sends)
      mine[neighbours[i].rank] = {sent, neighbours[i].sends};
    const auto meet = [&](std::size_t doubles) {
      inner_.all_gather(reinterpret_cast<double*>(mine.data()), reinterpret_cast<double*>(all.data()),
                        doubles);
    };
    meet(2 * ranks);
    for (std::size_t i = 0; i < count; ++i) {
      const Post post = all[neighbours[i].rank * ranks + rank()];
      EXPECT_EQ(post.count, neighbours[i].receives);
      received = std::copy_n(post.values, std::min(post.count, neighbours[i].receives), received);
      traffic.doubles += static_cast<std::int64_t>(neighbours[i].sends + neighbours[i].receives);
    }
    meet(0);
    return true;
  }

  Traffic traffic;
  bool was_asked = false;

 private:
  Communicator& inner_;
  bool exchanges_;
};

struct Measured {
  Traffic traffic{INT64_MAX};  // of the second rank, in an iteration with one trial
  Values x;
  bool was_asked = false;
};

Measured measure(int ranks, bool exchanges, std::size_t each,
                 const std::function<void(Options&, int rank)>& place) {
  Measured measured;
  on_ranks(ranks, [&](Communicator& inner) {
    MeteredRank rank(inner, exchanges);
    Options options = for_five_iterations({});
    options.communicator = &rank;
    options.threads = 1;
    options.max_iterations = 8;
    place(options, rank.rank());
    options.callback = [&](const Progress& progress) {
      const Traffic traffic = std::exchange(rank.traffic, {});
      if (rank.rank() == 1 && traffic.calls < measured.traffic.calls && progress.iteration > 4)
        measured.traffic = traffic;
      return Next::proceed;
    };
    std::vector<std::size_t> indices(each);
    std::iota(indices.begin(), indices.end(), each * rank.rank());
    const Outcome outcome = solve(wavy_quadratic(indices), Values(each), options);
    if (rank.rank() == 1) std::tie(measured.x, measured.was_asked) = std::tie(outcome.x, rank.was_asked);
  });
  return measured;
}

void expect_steady_traffic(std::size_t each,
                           const std::function<void(Options&, int rank, int ranks)>& place) {
  const auto on = [&](int ranks, bool exchanges) {
    return measure(ranks, exchanges, each, [&](Options& options, int rank) { place(options, rank, ranks); });
  };
  const Measured many = on(12, true);
  const Measured gathered = on(12, false);
  // More ranks make the whole larger, so it has one more level.
  EXPECT_LE(many.traffic.doubles, 1.5 * on(4, true).traffic.doubles);
  EXPECT_LT(many.traffic.doubles, gathered.traffic.doubles);
  EXPECT_EQ(many.x, gathered.x);
}

TEST(Seams, ARanksTrafficOnAGridDoesNotGrowWithTheRanks) {
  expect_steady_traffic(12000, [](Options& options, int, int) { options.grids = {{{24, 500}, {}, {0}}}; });
}

TEST(Seams, ARanksTrafficOnAMeshDoesNotGrowWithTheRanks) {
  expect_steady_traffic(4000, [](Options& options, int rank, int ranks) {
    options.cells = rank == 0 ? sheet(std::int64_t{40} * ranks, 100).cells : Cells{};
  });
}

TEST(Seams, ManyGridsTakeNoMoreCollectivesThanOne) {
  for (const bool exchanges : {false, true}) {
    const auto calls = [&](std::size_t grids) {
      return measure(2, exchanges, 32 * grids,
                     [&](Options& options, int) { options.grids.assign(grids, {{4, 8}}); })
          .traffic.calls;
    };
    EXPECT_EQ(calls(100), calls(1));
  }
}

TEST(Seams, AnOldProgramsCommunicatorIsNeverAskedToExchange) {
  for (const int release : {120, 130}) {
    const auto place = [&](Options& options, int) {
      options.grids = {{{4, 8}}};
      options.release = release;
    };
    EXPECT_EQ(measure(2, true, 32, place).was_asked, release == 130);
  }
}

}  // namespace
}  // namespace rig
