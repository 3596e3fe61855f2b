// Bratu's problem, −Δu = λ·exp(u) on the unit square with u = 0 around it: a model of ignition.
// For λ up to 6.8, its cool solution is a local minimum of the energy Σ ½|∇u|² − λ·exp(u).
#pragma once

#include <cmath>
#include <steadyqn/steadyqn.hpp>

#include "multigrid.cuh"

__global__ void bratu_kernel(Grid u, double source, double* g, double* shares) {
  double mine = 0;
  for_each_point(u.side, [&](long long i, int row, int column) {
    const double diffusion = u.laplacian(row, column);
    const double heat = source * std::exp(u.values[i]);
    g[i] = diffusion - heat;
    mine += u.values[i] * diffusion / 2 - heat;
  });
  support::leave_share(mine, shares);
}

/// The objective. It leaves f on the device, so the host waits once an iteration, in the solver.
struct Bratu {
  int side;
  double lambda;
  support::GridSum energy{};

  long long size() const { return static_cast<long long>(side) * side; }

  void operator()(const steadyqn::Evaluation& e) const {
    const double spacing = 1.0 / (side + 1);
    energy.launch(bratu_kernel, size(), e.stream(), e.value(), Grid{e.x<double>(), side},
                  lambda * spacing * spacing, e.gradient<double>());
  }
};
