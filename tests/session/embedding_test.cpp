// Ownership of the loop and of memory, reuse, failures of the caller's code, and the gradient checker.
#include <thread>

#include "tests/support/functions.hpp"

namespace rig {
namespace {

using Embedding = OnEveryTarget;
constexpr auto out_of_order = ErrorCode::out_of_order;
constexpr auto invalid = ErrorCode::invalid_argument;

TEST_P(Embedding, CallsOutOfOrderAreRefusedAndHarmless) {
  const Array x(backend, rosenbrock_start());
  Solver solver(2, Precision::fp64, options);
  EXPECT_THAT([&] { solver.ask(); }, Fails(out_of_order, "needs start()"));
  EXPECT_THAT([&] { solver.finish(); }, Fails(out_of_order, "needs start()"));
  solver.start(x.view());
  EXPECT_THAT([&] { solver.tell(0); }, Fails(out_of_order, "must answer an ask()"));
  while (const auto e = solver.ask()) {
    EXPECT_THAT([&] { solver.ask(); }, Fails(out_of_order, "twice"));
    EXPECT_THAT([&] { solver.start(x.view()); }, Fails(out_of_order, "finish()"));
    EXPECT_THAT([&] { solver.save("unused"); }, Fails(out_of_order, "between ask() and tell()"));
    EXPECT_THAT([&] { solver.copy_gradient(x.view()); }, Fails(out_of_order, "has ended"));
    EXPECT_THAT([&] { e->x<float>(); }, Fails(invalid, "takes fp32, but this evaluation is in fp64"));
    write(backend, e->value(), {answer(backend, rosenbrock, *e)}, Precision::fp64);
    solver.tell();
  }
  EXPECT_EQ(x.values(), solve(rosenbrock, rosenbrock_start(), options).x);
  EXPECT_FALSE(solver.ask());
  EXPECT_TRUE(solver.finish().converged());
}

TEST_P(Embedding, AWrongVectorIsRefused) {
  Solver solver(3, Precision::fp64, options);
  EXPECT_THAT([&] { solver.start(Array(backend, Values(4)).view()); },
              Fails(invalid, "4 values, but must have 3"));
  EXPECT_THAT([&] { solver.start(Array(backend, Values(3), Precision::fp32).view()); },
              Fails(invalid, "is in fp32"));
  EXPECT_THAT([&] { solver.start({nullptr, 3, Precision::fp64}); }, Fails(invalid, "null"));
}

TEST_P(Embedding, FinishInMidSolveGivesTheBestPoint) {
  const Array x(backend, rosenbrock_start());
  Solver solver(2, Precision::fp64, options);
  solver.start(x.view());
  while (const auto e = solver.ask()) {
    if (e->index() == 9) break;
    solver.tell(answer(backend, rosenbrock, *e));
  }
  const Result result = solver.finish();
  Values g(2);
  EXPECT_EQ(result.reason, Reason::cancelled);
  EXPECT_LT(result.f, 5);
  EXPECT_EQ(result.f, rosenbrock(x.values(), g));
}

TEST_P(Embedding, ExceptionsPassThroughAndLeaveTheBestPoint) {
  for (const bool from_callback : {false, true}) {
    int calls = 0;
    const auto throw_soon = [&](bool here) {
      if (here && ++calls == 8) throw std::domain_error("mine");
    };
    options.callback = [&](const Progress&) { return throw_soon(from_callback), Next::proceed; };
    const Function function = [&](const Values& x, Values& g) {
      return throw_soon(!from_callback), rosenbrock(x, g);
    };
    const Array x(backend, rosenbrock_start());
    Solver solver(2, Precision::fp64, options);
    solver.start(x.view());
    EXPECT_THROW(run(solver, function), std::domain_error);
    Values g(2);
    const double f = rosenbrock(x.values(), g);
    EXPECT_LT(f, 5);
    EXPECT_EQ(solver.finish().f, f);
    EXPECT_EQ(solver.finish().reason, Reason::objective_failed);
    solver.start(x.view(), Start::warm);
    EXPECT_TRUE(run(solver, function).converged());
  }
}

TEST_P(Embedding, TheCallersUnalignedDirtyWorkspaceSuffices) {
  const Outcome expected = solve(quadratic(), Values(300), options);
  const std::size_t bytes = workspace_bytes(300, Precision::fp64, options);
  EXPECT_EQ(expected.workspace_bytes, bytes);
  const Array memory(backend, Values(bytes / 2, NAN), Precision::fp16, 1);
  options.workspace = memory.view().data;
  options.workspace_size = bytes;
  EXPECT_EQ(solve(quadratic(), Values(300), options).x, expected.x);
  --options.workspace_size;
  EXPECT_THAT([&] { Solver(300, Precision::fp64, options); },
              Fails(ErrorCode::out_of_memory, std::to_string(bytes)));
}

TEST_P(Embedding, TheCallersAllocatorIsAskedOnceForAHundredSolves) {
  std::vector<std::size_t> requests;
  std::shared_ptr<void> held;
  options.allocator = {
      [&](std::size_t bytes) { return requests.push_back(bytes), (held = allocate(backend, bytes)).get(); },
      [&](void* pointer, std::size_t) { held = pointer == held.get() ? nullptr : held; }};
  options.max_iterations = 2;
  {
    const Array x(backend, Values(50));
    Solver solver(50, Precision::fp64, options);
    for (int round = 0; round < 100; ++round) {
      solver.start(x.view(), round % 2 == 0 ? Start::cold : Start::warm);
      run(solver, quadratic());
    }
  }
  EXPECT_THAT(requests, testing::ElementsAre(workspace_bytes(50, Precision::fp64, options)));
  EXPECT_EQ(held, nullptr);
}

TEST_P(Embedding, TooLittleMemorySaysWhatWouldFit) {
  const std::int64_t n = 1000000000000;
  Options leaner = options;
  leaner.memory = 5;
  const auto create = [&] { Solver(n, Precision::fp64, options); };
  const auto needs = [&](const Options& some) {
    return std::to_string(workspace_bytes(n, Precision::fp64, some));
  };
  EXPECT_THAT(create, Fails(ErrorCode::out_of_memory, "needs " + needs(options)));
  EXPECT_THAT(create, Fails(ErrorCode::out_of_memory, "memory 5 would need " + needs(leaner)));
  EXPECT_THAT(create, Fails(ErrorCode::out_of_memory, "history_precision fp16 would need"));
  EXPECT_THAT([&] { Solver(INT64_MAX, Precision::fp64, options); }, Fails(invalid, "overflows"));
}

TEST_P(Embedding, AWarmStartSavesEvaluationsAndAColdOneForgets) {
  Solver solver(8, Precision::fp64, options);
  const auto evaluations = [&](Start kind) {
    const Array x(backend, Values(8));
    solver.start(x.view(), kind);
    return run(solver, quadratic()).evaluations;
  };
  const auto first = evaluations(Start::warm);
  EXPECT_LT(evaluations(Start::warm), first);
  EXPECT_EQ(evaluations(Start::cold), first);
}

TEST_P(Embedding, SolversInDifferentThreadsDoNotInterfere) {
  options.max_iterations = 25;
  const auto solve_size = [&](std::size_t n) { return solve(rosenbrock, rosenbrock_start(n), options).x; };
  std::vector<Values> found(3);
  std::vector<std::thread> threads;
  threads.reserve(found.size());
  for (std::size_t i = 0; i < found.size(); ++i)
    threads.emplace_back([&, i] { found[i] = solve_size(9000 + i); });
  for (std::thread& thread : threads) thread.join();
  for (std::size_t i = 0; i < found.size(); ++i) EXPECT_TRUE(found[i] == solve_size(9000 + i));
}

RUN_ON_EVERY_TARGET(Embedding);

class Checker : public OnEveryTarget {
 protected:
  GradientCheck::Verdict verdict(const Function& function, const Values& at,
                                 Precision evaluation = Precision::fp64) {
    const Array x(backend, at);
    options.evaluation_precisions = {evaluation};
    const GradientCheck check =
        check_gradient([&](const Evaluation& e) { return answer(backend, function, e); },
                       static_cast<const double*>(x.view().data), x.view().size, options);
    EXPECT_LE(check.evaluations, 73);
    EXPECT_EQ(x.values(), at);
    return check.verdict;
  }

  static Function spoiled(const std::function<void(Values&)>& spoil) {
    return [=](const Values& x, Values& g) {
      const double f = rosenbrock(x, g);
      spoil(g);
      return f;
    };
  }
};

using Verdict = GradientCheck::Verdict;

TEST_P(Checker, TellsRightFromWrongInEveryPrecision) {
  const Function doubled = spoiled([](Values& g) { g = plus(g, 1, g); });
  for (const Precision precision : {Precision::fp64, Precision::fp32, Precision::fp16, Precision::bf16}) {
    for (const std::size_t n : {2, 5001}) {
      SCOPED_TRACE(testing::Message() << name(precision) << ", n = " << n);
      EXPECT_EQ(verdict(rosenbrock, rosenbrock_start(n), precision), Verdict::consistent);
      EXPECT_EQ(verdict(doubled, rosenbrock_start(n), precision), Verdict::inconsistent);
    }
  }
}

TEST_P(Checker, FindsOneMissingEntryInALargeGradient) {
  const Values x = rosenbrock_start(300000);
  EXPECT_EQ(verdict(rosenbrock, x), Verdict::consistent);
  EXPECT_EQ(verdict(spoiled([](Values& g) { g[123456] = 0; }), x), Verdict::inconsistent);
}

TEST_P(Checker, WorksAtZeroAndAtTheMinimum) {
  EXPECT_EQ(verdict(rosenbrock, Values(9)), Verdict::consistent);
  EXPECT_EQ(verdict(rosenbrock, Values(9, 1)), Verdict::consistent);
}

TEST_P(Checker, AdmitsWhenItCannotTell) {
  EXPECT_EQ(verdict(quadratic<float>(1, 1e12), Values(9), Precision::fp32), Verdict::inconclusive);
  EXPECT_EQ(verdict(quadratic(1, NAN), Values(9)), Verdict::inconclusive);
}

RUN_ON_EVERY_TARGET(Checker);

}  // namespace
}  // namespace rig
