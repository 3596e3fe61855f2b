#include "tests/support/checkpoints.hpp"

namespace rig {
namespace {

class Resume : public OnEveryTarget {
 protected:
  Folder folder;
  std::string path = folder / "state";
};

TEST_P(Resume, TwelveAndEightIterationsAreTwentyInEveryPrecision) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    SCOPED_TRACE(precisions);
    options = precisions.on(GetParam());
    options.max_iterations = 12;
    solve_and_save(rosenbrock, rosenbrock_start(), options, path, precisions.working);
    options.max_iterations = 20;
    expect_same_run(resume(rosenbrock, 2, options, path, precisions.working),
                    solve(rosenbrock, rosenbrock_start(), options, precisions.working));
  }
}

// Line searches, climbs of the ladder and best points that are not the last all fall on some cut.
TEST_P(Resume, ARunCanBeCutAfterAnyEvaluation) {
  const Function noisy = with_noise(rosenbrock, 0.05, 1e-3);
  options.evaluation_precisions = {Precision::fp16, Precision::fp64};
  options.memory = 3;
  for (const Method method : {Method::adaptive, Method::paper_ms, Method::lbfgs}) {
    options.method = method;
    options.max_evaluations = 80;
    const Outcome whole = solve(noisy, rosenbrock_start(4), options);
    for (int cut = 1; cut < 80; cut += backend == Backend::cpu ? 1 : 11) {
      SCOPED_TRACE(testing::Message() << name(method) << ", cut at " << cut);
      Options first_part = options;
      first_part.max_evaluations = cut;
      solve_and_save(noisy, rosenbrock_start(4), first_part, path);
      expect_same_run(resume(noisy, 4, options, path), whole);
    }
  }
}

TEST_P(Resume, MemoryHoldsTheBytesOfTheFile) {
  const Array x(backend, rosenbrock_start());
  options.max_iterations = 12;
  Solver solver(2, Precision::fp64, options);
  solver.start(x.view());
  run(solver, rosenbrock);
  std::string bytes(solver.checkpoint_bytes(), '\0');
  EXPECT_THAT([&] { solver.save_to_memory(bytes.data(), bytes.size() - 1); },
              Fails(ErrorCode::invalid_argument, "needs " + std::to_string(bytes.size()) + " bytes"));
  solver.save_to_memory(bytes.data(), bytes.size());
  solver.save(path);
  EXPECT_EQ(bytes, contents(path));

  options.max_iterations = 20;
  const auto load = [&](std::size_t size) {
    return Solver::load_from_memory(bytes.data(), size, x.view(), options);
  };
  for (const std::size_t size : {std::size_t{0}, std::size_t{100}, bytes.size() - 1})
    EXPECT_THAT([&] { load(size); }, Fails(ErrorCode::checkpoint, "in memory: it is truncated"));
  Solver loaded = load(bytes.size());
  const Result result = run(loaded, rosenbrock);
  expect_same_run({result, x.values(), {}}, solve(rosenbrock, rosenbrock_start(), options));
}

TEST_P(Resume, TheCallbackCanSave) {
  const Array x(backend, rosenbrock_start());
  std::optional<Solver> solver;
  Options saving = options;
  saving.callback = [&](const Progress& progress) {
    if (progress.iteration == 5) solver->save(path);
    EXPECT_THAT([&] { solver->ask(); }, Fails(ErrorCode::out_of_order, "callback"));
    return Next::proceed;
  };
  solver.emplace(2, Precision::fp64, saving).start(x.view());
  const Result result = run(*solver, rosenbrock);
  expect_same_run(resume(rosenbrock, 2, options, path), {result, x.values(), {}});
}

TEST_P(Resume, AConvergedRunStaysSoOrGoesOnToATighterTolerance) {
  options.gradient_tolerance = 1e-2;
  solve_and_save(rosenbrock, rosenbrock_start(), options, path);
  for (const double tolerance : {1e-2, 1e-9}) {
    options.gradient_tolerance = tolerance;
    expect_same_run(resume(rosenbrock, 2, options, path), solve(rosenbrock, rosenbrock_start(), options));
  }
}

TEST_P(Resume, AFileMovesBetweenBackendsWhole) {
  Options on_cpu;
  on_cpu.max_iterations = options.max_iterations = 7;
  solve_and_save(quadratic(), Values(150001), on_cpu, path);
  const Array x(backend, Values(150001));
  Solver::load(path, x.view(), options).save(folder / "copy");
  EXPECT_TRUE(contents(folder / "copy") == contents(path));

  on_cpu.max_iterations = options.max_iterations = 12;
  EXPECT_LE(max_difference(resume(quadratic(), 150001, options, path).x,
                           solve(quadratic(), Values(150001), on_cpu).x),
            1e-6);  // the diagonal is learnt in FP32
}

RUN_ON_EVERY_TARGET(Resume);

}  // namespace
}  // namespace rig
