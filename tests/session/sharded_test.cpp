// Runs under mpirun. Every rank runs every test, with a communicator that the platform supplies.
#include <numeric>

#include "steadyqn/mpi.hpp"
#include "tests/support/checkpoints.hpp"
#include "tests/support/communicators.hpp"
#include "tests/support/quadratics.hpp"

namespace rig {
namespace {

constexpr std::size_t total_size = 301;

class Counting final : public Communicator {
 public:
  explicit Counting(std::shared_ptr<Communicator> inner) : inner_(std::move(inner)) {}
  int rank() const override { return inner_->rank(); }
  int size() const override { return inner_->size(); }
  void all_gather(const double* mine, double* all, std::size_t count) override {
    ++collectives;
    inner_->all_gather(mine, all, count);
  }
  bool all_gather_on_stream(const double* mine, double* all, std::size_t count,
                            CUstream_st* stream) override {
    const bool queued = inner_->all_gather_on_stream(mine, all, count, stream);
    collectives += queued ? 1 : 0;
    return queued;
  }
  bool wait(CUstream_st* stream) override { return inner_->wait(stream); }

  std::int64_t collectives = 0;

 private:
  std::shared_ptr<Communicator> inner_;
};

// Separable, and not quadratic.
Function slice_from(std::size_t first) {
  return [first](const Values& x, Values& g) {
    double f = 0;
    for (std::size_t i = 0; i < x.size(); ++i) {
      const double error = x[i] - std::sin(static_cast<double>(first + i));
      f += weight(first + i) * error * error * (1 + error * error);
      g[i] = weight(first + i) * error * (2 + 4 * error * error);
    }
    return f;
  };
}

class Sharded : public OnEveryTarget {
 protected:
  Sharded() { options.communicator = &communicator; }

  // Uneven slices. From three ranks on, rank 1 has none.
  std::size_t boundary(int r) const {
    if (r == 1 && ranks > 2) r = 2;
    return total_size * static_cast<std::size_t>(r * r) / static_cast<std::size_t>(ranks * ranks);
  }

  void expect_equal_on_all_ranks(const Values& mine) {
    Values all(mine.size() * static_cast<std::size_t>(ranks));
    communicator.all_gather(mine.data(), all.data(), mine.size());
    for (std::size_t i = 0; i < all.size(); ++i) EXPECT_EQ(all[i], mine[i % mine.size()]);
  }

  void expect_all_end(const Result& result, Reason reason) {
    EXPECT_STREQ(name(result.reason), name(reason));
    expect_equal_on_all_ranks(
        {static_cast<double>(result.evaluations), static_cast<double>(result.iterations)});
  }

  // The last rank does `mischief` from its evaluation number `from` on.
  Function misbehaving(int from, const std::function<void(Values&)>& mischief) const {
    return [=, calls = 0](const Values& x, Values& g) mutable {
      const double f = function(x, g);
      if (is_last && ++calls >= from) mischief(g);
      return f;
    };
  }

  Counting communicator{world_communicator()};
  int rank = communicator.rank();
  int ranks = communicator.size();
  bool is_last = rank == ranks - 1;
  Values x0 = Values(boundary(rank + 1) - boundary(rank));
  Function function = slice_from(boundary(rank));
  Folder folder;
};

TEST_P(Sharded, GivesOneRanksSolutionAndTheSameDecisionsEverywhere) {
  const Outcome whole = solve(slice_from(0), Values(total_size), GetParam().options());
  Values decisions;
  options.callback = [&](const Progress& p) {
    decisions.insert(decisions.end(), {p.f, p.gradient_norm, p.alpha, p.mu});
    return Next::proceed;
  };
  const Outcome part = solve(function, x0, options);
  expect_all_end(part, Reason::converged);
  EXPECT_NEAR(static_cast<double>(part.evaluations), static_cast<double>(whole.evaluations), 3);
  EXPECT_LE(max_difference(
                part.x, Values(whole.x.begin() + static_cast<std::ptrdiff_t>(boundary(rank)), whole.x.end())),
            1e-5);
  expect_equal_on_all_ranks(decisions);
}

TEST_P(Sharded, AnIterationTakesThreeCollectivesWhateverTheMemory) {
  options.max_iterations = 25;
  options.gradient_tolerance = 0;
  options.check_projection = false;  // which measures in some iterations
  for (const int memory : {1, 20}) {
    options.memory = memory;
    std::int64_t collectives = 0;
    std::int64_t evaluations = 0;
    options.callback = [&](const Progress& p) {
      const std::int64_t rejected = p.evaluations - evaluations - 1;
      EXPECT_TRUE(p.iteration == 1 || communicator.collectives - collectives <= 3 + rejected);
      collectives = communicator.collectives;
      evaluations = p.evaluations;
      return Next::proceed;
    };
    EXPECT_EQ(solve(function, x0, options).iterations, 25);
  }
}

TEST_P(Sharded, ConstraintsAndPreconditionersGiveOneRanksIterates) {
  const auto solve_from = [&](std::size_t first, std::size_t n, Options o, int kind) {
    Values lower(n), diagonal(n);
    for (std::size_t i = 0; i < n; ++i) {
      lower[i] = first + i >= 250 ? -0.3 : -HUGE_VAL;
      diagonal[i] = std::sqrt(1 / weight(first + i));
    }
    const Array bounds(backend, lower), entries(backend, diagonal);
    if (first + n > 250) o.lower = bounds.view();  // the other ranks have no bounds at all
    if (kind == 0) o.l1 = 2.0;
    if (kind == 1) o.diagonal_preconditioner = entries.view();
    if (kind == 2)
      o.preconditioner = on_host(backend, [&](Values q) {
        for (std::size_t i = 0; i < n; ++i) q[i] *= diagonal[i];
        return q;
      });
    o.max_step = 0.2;
    o.max_iterations = 12;
    const Array x(backend, Values(n)), product(backend, diagonal);
    Solver solver(static_cast<std::int64_t>(n), Precision::fp64, o);
    solver.start(x.view());
    const Result result = run(solver, slice_from(first));
    solver.apply_inverse_hessian(product.view(), product.view());
    return Outcome{result, x.values(), product.values()};
  };
  for (const int kind : {0, 1, 2}) {
    const Outcome whole = solve_from(0, total_size, GetParam().options(), kind);
    const Outcome part = solve_from(boundary(rank), x0.size(), options, kind);
    const auto mine = [&](const Values& all) {
      return Values(all.begin() + static_cast<std::ptrdiff_t>(boundary(rank)), all.end());
    };
    EXPECT_LE(max_difference(part.x, mine(whole.x)), 1e-6) << kind;
    EXPECT_LE(max_difference(part.gradient, mine(whole.gradient)), 1e-6) << kind;
    EXPECT_NEAR(part.f, whole.f, 1e-6 * whole.f);
    EXPECT_EQ(part.variables_on_bound, whole.variables_on_bound);
    EXPECT_GT(part.variables_on_bound, 0);
  }
}

TEST_P(Sharded, ABadBoundOrPreconditionerOnOneRankEndsAll) {
  int calls = 0;
  options.preconditioner = on_host(backend, [&](const Values& q) {
    if (is_last && ++calls == 3) throw std::domain_error("mine");
    return q;
  });
  EXPECT_THAT([&] { solve(function, x0, options); },
              testing::ThrowsMessage<std::exception>(testing::HasSubstr(is_last ? "mine" : "another rank")));
  if (is_last) options.lower = NAN;
  EXPECT_THAT([&] { solve(function, x0, options); },
              is_last ? Fails(ErrorCode::invalid_argument, "lower bound is")
                      : Fails(ErrorCode::communication, "failed to check"));
}

TEST_P(Sharded, ANanOnOneRankIsSeenByAll) {
  const auto poison = [](Values& g) { g[0] = NAN; };
  expect_all_end(solve(misbehaving(1, poison), x0, options), Reason::nonfinite_start);
  expect_all_end(solve(misbehaving(6, poison), x0, options), Reason::nonfinite_trials);
}

TEST_P(Sharded, AStopOrTimeLimitOnOneRankEndsAll) {
  const Array x(backend, x0);
  Solver solver(x.view().size, Precision::fp64, options);
  solver.start(x.view());
  const Result stopped = run(solver, misbehaving(5, [&](Values&) { solver.request_stop(); }));
  expect_all_end(stopped, Reason::cancelled);
  EXPECT_EQ(stopped.evaluations, 5);

  options.callback = [&](const Progress& p) {
    return is_last && p.iteration == 3 ? Next::stop : Next::proceed;
  };
  expect_all_end(solve(function, x0, options), Reason::cancelled);
  if (is_last) options.max_seconds = 0;
  expect_all_end(solve(function, x0, options), Reason::time_limit);
}

TEST_P(Sharded, AnExceptionOnOneRankEndsAll) {
  for (const bool from_callback : {false, true}) {
    options.callback = [&](const Progress& p) {
      if (from_callback && is_last && p.iteration == 3) throw std::domain_error("mine");
      return Next::proceed;
    };
    const Array x(backend, x0);
    Solver solver(x.view().size, Precision::fp64, options);
    solver.start(x.view());
    const Function throwing =
        misbehaving(from_callback ? 99 : 5, [](Values&) { throw std::domain_error("mine"); });
    EXPECT_THAT([&] { run(solver, throwing); }, testing::ThrowsMessage<std::exception>(
                                                    testing::HasSubstr(is_last ? "mine" : "another rank")));
    expect_all_end(solver.finish(), Reason::objective_failed);
  }
}

TEST_P(Sharded, BadArgumentsOnOneRankFailAll) {
  const auto create = [&] { Solver(10, Precision::fp64, options); };
  options.memory = is_last ? 0 : 10;
  EXPECT_THAT(create, is_last ? Fails(ErrorCode::invalid_argument, "memory is 0")
                              : Fails(ErrorCode::communication, "failed to"));
  if (ranks == 1) return;
  options.memory = is_last ? 9 : 10;
  EXPECT_THAT(create, Fails(ErrorCode::invalid_argument, "options must be equal, but memory differs"));
  options.memory = 10;
  if (is_last) options.diagonal_preconditioner = 2.0;
  EXPECT_THAT(create, Fails(ErrorCode::invalid_argument, "has a diagonal preconditioner"));
}

TEST_P(Sharded, TheCallersFailureTakesThePlaceOfTheOthersCall) {
  Communicator& world = *options.communicator;
  agree_on_failure(world);
  const auto names_the_last =
      Fails(ErrorCode::communication, "rank " + std::to_string(ranks - 1) + " failed with no mesh");
  EXPECT_THAT([&] { agree_on_failure(world, is_last ? "no mesh" : nullptr); }, names_the_last);
  const auto fail_or_create = [&] {
    if (is_last) agree_on_failure(world, "no mesh");
    Solver(10, Precision::fp64, options);
  };
  EXPECT_THAT(fail_or_create, names_the_last);
  if (ranks == 1) return;
  EXPECT_THAT([&] { is_last ? agree_on_failure(world) : check_checkpoint_path(folder / "state", &world); },
              Fails(ErrorCode::communication, "must make the same calls"));
  EXPECT_THAT([&] { check_checkpoint_path(folder / (is_last ? "typo/state" : "state"), &world); },
              Fails(is_last ? ErrorCode::checkpoint : ErrorCode::communication, "typo/state"));
}

TEST_P(Sharded, CheckpointsResumeAndAMixedSetIsRefused) {
  for (const int iterations : {5, 6}) {
    options.max_iterations = iterations;
    solve_and_save(function, x0, options, folder / std::to_string(iterations));
  }
  options.max_iterations = 12;
  expect_same_run(resume(function, x0.size(), options, folder / "5"), solve(function, x0, options));
  if (ranks == 1) return;
  EXPECT_THAT([&] { resume(function, x0.size(), options, folder / (is_last ? "6" : "5")); },
              Fails(ErrorCode::checkpoint, "different saves"));
  EXPECT_THAT([&] { resume(function, 1, GetParam().options(), folder / "5"); },
              Fails(ErrorCode::checkpoint, "rank count"));

  const std::string before = contents(folder / "5");
  EXPECT_THROW(solve_and_save(function, x0, options, folder / (is_last ? "missing/5" : "5")), Error);
  EXPECT_EQ(contents(folder / "5"), before);
}

TEST_P(Sharded, TheGradientCheckerSpansTheRanks) {
  const Array x(backend, x0);
  const auto passes = [&](const Function& candidate) {
    return check_gradient([&](const Evaluation& e) { return answer(backend, candidate, e); },
                          static_cast<const double*>(x.view().data), x.view().size, options)
        .passed();
  };
  EXPECT_TRUE(passes(function));
  EXPECT_FALSE(passes(misbehaving(1, [](Values& g) { g[0] += 50; })));
}

RUN_ON_EVERY_TARGET(Sharded);

}  // namespace
}  // namespace rig

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  testing::InitGoogleTest(&argc, argv);
  const int status = RUN_ALL_TESTS();
  MPI_Finalize();
  return status;
}
