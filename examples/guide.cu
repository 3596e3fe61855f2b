// The simulation of docs/guide.md: a plate heats up while a thermostat caps its temperature. guide [SIDE]
#include <cstdio>
#include <string>

#include "bratu.cuh"

int main(int argc, char** argv) {
  const int side = argc > 1 ? std::stoi(argv[1]) : 250;
  if (side < 1) return std::fputs("SIDE must be at least 1\n", stderr), 2;

  Bratu bratu{side, 1.0};
  const long long n = bratu.size();
  const support::Stream stream;
  const auto u = support::zeros(n, stream);

  steadyqn::Options options;
  options.backend = steadyqn::Backend::cuda;
  options.stream = stream;
  options.gradient_tolerance = 1e-4 / static_cast<double>(n);

  if (!steadyqn::check_gradient(bratu, u.get(), n, options).passed()) return 1;

  options.grids = {steadyqn::Grid{{side, side}}};

  options.lower = 0.0;
  options.upper = 0.5;

  steadyqn::Solver solver(n, steadyqn::Precision::fp64, options);  // the only allocation
  for (int step = 1; step <= 4; ++step) {
    bratu.lambda = 2.0 * step;
    solver.start({u.get(), n}, steadyqn::Start::warm);
    while (const auto e = solver.ask()) {
      bratu(*e);
      solver.tell();
    }
    const steadyqn::Result result = solver.finish();
    std::printf("lambda %g: %s after %d evaluations, %d points capped\n", bratu.lambda, name(result.reason),
                static_cast<int>(result.evaluations), static_cast<int>(result.variables_on_bound));
    if (!result.converged()) return 1;
  }
}
