// A nonlinear PDE on a million points, solved twice: multigrid [LEVELS]
// First the solver is only told the grid. Then it gets a V-cycle that knows the equation, which takes fewer
// evaluations and more code. The grid has 2^LEVELS − 1 points a side, 1023 by default.
#include <cstdio>
#include <string>

#include "bratu.cuh"

namespace {

bool solve(const char* title, const Bratu& bratu, steadyqn::Options options) {
  const support::Stream stream;
  const auto u = support::zeros(bratu.size(), stream);
  options.backend = steadyqn::Backend::cuda;
  options.stream = stream;
  options.gradient_tolerance = 0;  // g shrinks with the cells, so the tolerance is relative
  options.relative_gradient_tolerance = 1e-5;
  const steadyqn::Result result = steadyqn::minimize(bratu, u.get(), bratu.size(), options);

  double hottest = 0;
  support::copy(&hottest, u.get() + bratu.size() / 2, 1, stream);
  std::printf("%s: %s after %d evaluations, u = %.3f in the middle\n", title, name(result.reason),
              static_cast<int>(result.evaluations), hottest);
  return result.converged();
}

bool solve_with_the_grid(const Bratu& bratu) {
  steadyqn::Options options;
  options.grids = {steadyqn::Grid{{bratu.side, bratu.side}}};
  return solve("grid", bratu, options);
}

bool solve_with_a_v_cycle(const Bratu& bratu) {
  steadyqn::Options options;
  const Multigrid multigrid(bratu.side);
  options.preconditioner = [&](const steadyqn::Preconditioning& p) {
    multigrid.solve(p.q<double>(), p.r<double>(), p.stream());
  };
  return solve("V-cycle", bratu, options);
}

}  // namespace

int main(int argc, char** argv) {
  const int levels = argc > 1 ? std::stoi(argv[1]) : 10;
  if (levels < 1 || levels > 15) return std::fputs("LEVELS must be from 1 to 15\n", stderr), 2;
  const Bratu bratu{(1 << levels) - 1, 6.0};
  return solve_with_the_grid(bratu) && solve_with_a_v_cycle(bratu) ? 0 : 1;
}
