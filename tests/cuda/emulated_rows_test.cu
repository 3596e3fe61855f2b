// What an iteration with constraints costs the CUDA backend.
#include "tests/emulator/emulator.hpp"
#include "tests/support/device_quadratic.cuh"

namespace rig {
namespace {

using EmulatedRows = OnAStream;

// The one row is xᵀx. With weights, it adds Jᵀw to g.
__global__ void sphere_kernel(const double* x, std::int64_t n, double* c, double* row, const double* w) {
  double mine = 0;
  for (std::int64_t i = threadIdx.x; i < n; i += support::block_size) {
    mine += x[i] * x[i];
    if (row != nullptr) row[i] = w != nullptr ? row[i] + 2 * x[i] * *w : 2 * x[i];
  }
  const double total = support::block_sum(mine);
  if (threadIdx.x == 0 && c != nullptr) *c = total;
}

TEST_P(EmulatedRows, AnEvaluationWaitsAtMostTwiceAndNothingIsAllocated) {
  constexpr std::int64_t n = 100;
  const Array row(backend, Values(n, 1));
  options.lower = 0.0;
  options.upper = 0.9;
  options.max_iterations = 8;
  for (const Constraint& constraint :
       {Constraint::with_jacobian(1, 0, 40), Constraint::with_product(1, 0, 40)}) {
    const bool is_dense = constraint.form == Constraint::Form::jacobian;
    options.constraints = {constraint};
    if (is_dense) options.constraints.push_back(Constraint::linear(1, row.view(), 55, 55));
    const Array x(backend, Values(n, 0.5));
    Solver solver(n, Precision::fp64, options);
    const emulator::Counts at_first = emulator::counts();
    solver.start(x.view());
    for (std::int64_t waits = emulator::counts().synchronisations; const auto e = solver.ask();) {
      device_quadratic(*e);
      const auto launch = [&](double* c, double* out, const double* w) {
        support::launch(sphere_kernel, 1, e->stream(), e->x<double>(), n, c, out, w);
      };
      launch(e->constraint_values<double>(0), is_dense ? e->jacobian<double>(0) : nullptr, nullptr);
      if (!is_dense) launch(nullptr, e->gradient<double>(), e->weights<double>(0));
      const std::int64_t before = std::exchange(waits, emulator::counts().synchronisations);
      EXPECT_LE(waits - before, is_dense || e->index() < 3 ? 2 : 1) << e->index();
      solver.tell();
    }
    EXPECT_EQ(solver.finish().iterations, 8);
    EXPECT_EQ(emulator::counts().allocations, at_first.allocations);
    EXPECT_EQ(emulator::counts().default_stream_work, at_first.default_stream_work);
  }
}

RUN_ON_EVERY_TARGET(EmulatedRows);

}  // namespace
}  // namespace rig
