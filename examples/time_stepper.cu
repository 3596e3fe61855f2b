// Implicit Euler for a viscous membrane under a growing load. Each step minimizes
// |u − u_before|² / (2·dt) + energy(u). One solver serves all steps, and a warm start keeps its pairs.
#include <cstdio>
#include <steadyqn/steadyqn.hpp>
#include <vector>

#include "membrane.cuh"

namespace {

constexpr int side = 16;
constexpr int n = side * side;
constexpr int steps = 20;
constexpr double dt = 0.1;

__global__ void step_objective(Membrane membrane, const double* before, const double* u, double* g,
                               double* shares) {
  double mine = 0;
  support::for_each_index(n, [&](long long i) {
    const double velocity = (u[i] - before[i]) / dt;
    mine += membrane.node(u, i, g[i]) + dt * velocity * velocity / 2;
    g[i] += velocity;
  });
  support::leave_share(mine, shares);
}

// Returns the evaluations of all steps, or 0 if one failed.
long long simulate(steadyqn::Solver& solver, steadyqn::Start start, cudaStream_t stream) {
  const auto u = support::upload(std::vector<double>(n), stream);
  const auto before = support::allocate<double>(n);
  const support::GridSum energy;
  long long evaluations = 0;
  for (int step = 1; step <= steps; ++step) {
    const Membrane membrane{side, side, 1.0 / (side + 1), 3.0 * step / steps};
    support::copy(before.get(), u.get(), n, stream);
    const auto objective = [&](const steadyqn::Evaluation& e) {
      energy.launch(step_objective, n, stream, e.value(), membrane, before.get(), e.x<double>(),
                    e.gradient<double>());
    };
    solver.start({u.get(), n}, start);
    const steadyqn::Result result = steadyqn::minimize(objective, solver);
    if (!result.converged()) return 0;
    evaluations += result.evaluations;
  }
  return evaluations;
}

}  // namespace

int main() {
  const support::Stream stream;
  steadyqn::Options options;
  options.backend = steadyqn::Backend::cuda;
  options.stream = stream;
  options.grids = {steadyqn::Grid{{side, side}}};
  options.memory = 20;
  options.gradient_tolerance = 1e-2;
  options.first_step = 0.01;  // about the motion in a time step
  steadyqn::Solver solver(n, steadyqn::Precision::fp64, options);

  const long long cold = simulate(solver, steadyqn::Start::cold, stream);
  const long long warm = simulate(solver, steadyqn::Start::warm, stream);
  std::printf("%d time steps: %lld evaluations with cold starts, %lld with warm ones\n", steps, cold, warm);
  return 0 < warm && warm < cold ? 0 : 1;
}
