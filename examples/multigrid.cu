// A nonlinear PDE on a million points, with a multigrid V-cycle as the preconditioner: multigrid [LEVELS]
// The grid has 2^LEVELS − 1 points a side, 1023 by default. The evaluations do not grow with it.
#include <cstdio>
#include <string>

#include "bratu.cuh"

int main(int argc, char** argv) {
  const int levels = argc > 1 ? std::stoi(argv[1]) : 10;
  if (levels < 1 || levels > 15) return std::fputs("LEVELS must be from 1 to 15\n", stderr), 2;
  const Bratu bratu{(1 << levels) - 1, 6.0};
  const Multigrid multigrid(bratu.side);
  const support::Stream stream;
  const auto u = support::zeros(bratu.size(), stream);

  steadyqn::Options options;
  options.backend = steadyqn::Backend::cuda;
  options.stream = stream;
  options.gradient_tolerance = 0;  // g shrinks with the cells, so the tolerance is relative
  options.relative_gradient_tolerance = 1e-5;
  options.preconditioner = [&](const steadyqn::Preconditioning& p) {
    multigrid.solve(p.q<double>(), p.r<double>(), p.stream());
  };
  const steadyqn::Result result = steadyqn::minimize(bratu, u.get(), bratu.size(), options);

  double hottest = 0;
  support::copy(&hottest, u.get() + bratu.size() / 2, 1, stream);
  std::printf("%lld points: %s after %d evaluations, u = %.3f in the middle\n", bratu.size(),
              name(result.reason), static_cast<int>(result.evaluations), hottest);
  return result.converged() ? 0 : 1;
}
