// Topology optimization with its constraint on the device. A square plate is heated evenly and cooled at the
// middle of one edge. Where should a conductor go that covers 40% of it? The argument is the number of cells
// along a side.
//
// A second solver finds the temperature u of each design. It minimizes ½·uᵀKu − Σu. That minimum is −½·Σu,
// and Σu is the objective.
#include <cstdio>
#include <cstdlib>
#include <steadyqn/steadyqn.hpp>

#include "cuda_support.cuh"

struct Plate {
  long long side;
  double* density;  // of the conductor
  double* slope;    // of the density, by the blurred design

  __host__ __device__ long long cells() const { return side * side; }
  __device__ double conductivity(long long i) const { return 1e-3 + density[i] * density[i] * density[i]; }
  __device__ bool is_cooled(long long i) const { return i < side && 5 * i >= 2 * side && 5 * i < 3 * side; }

  /// Calls visit(j) for the four neighbours. Beyond an edge a cell is its own.
  template <class Visit>
  __device__ void for_each_neighbour(long long i, Visit visit) const {
    visit(i % side > 0 ? i - 1 : i);
    visit(i % side < side - 1 ? i + 1 : i);
    visit(i >= side ? i - side : i);
    visit(i < cells() - side ? i + side : i);
  }

  /// It is symmetric, so it also takes gradients back.
  __device__ double blurred(const double* field, long long i) const {
    double sum = field[i];
    for_each_neighbour(i, [&](long long j) { sum += field[j]; });
    return sum / 5;
  }
};

// The blur keeps checkerboards out, and 3t² − 2t³ sharpens it again. So the volume is not linear in the
// design.
__global__ void density_kernel(Plate plate, const double* design, double* volume_shares) {
  double volume = 0;
  support::for_each_index(plate.cells(), [&](long long i) {
    const double t = plate.blurred(design, i);
    plate.density[i] = t * t * (3 - 2 * t);
    plate.slope[i] = 6 * t * (1 - t);
    volume += plate.density[i] / static_cast<double>(plate.cells());
  });
  support::leave_share(volume, volume_shares);
}

__global__ void energy_kernel(Plate plate, const double* u, double* g, double* shares) {
  double energy = 0;
  support::for_each_index(plate.cells(), [&](long long i) {
    double outflow = plate.is_cooled(i) ? plate.conductivity(i) * u[i] : 0;
    plate.for_each_neighbour(i, [&](long long j) {
      outflow += (plate.conductivity(i) + plate.conductivity(j)) / 2 * (u[i] - u[j]);
    });
    g[i] = outflow - 1;
    energy += u[i] * (outflow / 2 - 1);
  });
  support::leave_share(energy, shares);
}

// The derivative of Σu by a blurred cell is −uᵀK′u.
__global__ void sensitivity_kernel(Plate plate, const double* u, double* sensitivity) {
  support::for_each_index(plate.cells(), [&](long long i) {
    double sum = plate.is_cooled(i) ? u[i] * u[i] : 0;
    plate.for_each_neighbour(i, [&](long long j) { sum += (u[i] - u[j]) * (u[i] - u[j]) / 2; });
    sensitivity[i] = -3 * plate.density[i] * plate.density[i] * plate.slope[i] * sum;
  });
}

__global__ void gradients_kernel(Plate plate, const double* sensitivity, double* g, double* jacobian) {
  support::for_each_index(plate.cells(), [&](long long i) {
    g[i] = plate.blurred(sensitivity, i);
    jacobian[i] = plate.blurred(plate.slope, i) / static_cast<double>(plate.cells());
  });
}

int main(int argc, char** argv) {
  const long long side = argc > 1 ? std::strtoll(argv[1], nullptr, 10) : 256;
  const long long n = side * side;
  const support::Stream stream;
  const auto density = support::zeros(n, stream);
  const auto slope = support::zeros(n, stream);
  const auto sensitivity = support::zeros(n, stream);
  const auto u = support::zeros(n, stream);
  const auto design = support::upload(std::vector<double>(static_cast<std::size_t>(n), 0.5), stream);
  const Plate plate{side, density.get(), slope.get()};
  const support::GridSum sum;

  steadyqn::Options options;
  options.backend = steadyqn::Backend::cuda;
  options.stream = stream;
  steadyqn::Options for_heat = options;
  for_heat.grids = {{{side, side}}};
  for_heat.gradient_tolerance = 1e-3;
  steadyqn::Solver heat(n, steadyqn::Precision::fp64, for_heat);

  options.lower = 0.0;
  options.upper = 1.0;
  options.max_step = 0.2;
  options.max_iterations = side;
  options.constraints = {steadyqn::Constraint::with_jacobian(1, 0, 0.4)};
  const auto objective = [&](const steadyqn::Evaluation& e) {
    sum.launch(density_kernel, n, stream, e.constraint_values<double>(0), plate, e.x<double>());
    heat.start({u.get(), n});
    const auto energy = [&](const steadyqn::Evaluation& h) {
      sum.launch(energy_kernel, n, stream, h.value(), plate, h.x<double>(), h.gradient<double>());
    };
    const double least_energy = steadyqn::minimize(energy, heat).f;
    support::launch(sensitivity_kernel, support::blocks_for(n), stream, plate, u.get(), sensitivity.get());
    support::launch(gradients_kernel, support::blocks_for(n), stream, plate, sensitivity.get(),
                    e.gradient<double>(), e.jacobian<double>(0));
    return -2 * least_energy;
  };
  const steadyqn::Result result = steadyqn::minimize(objective, design.get(), n, options);
  std::printf("After %lld designs the plate is %.1f times as cool, and the volume is %.3f over its limit.\n",
              static_cast<long long>(result.evaluations), result.first_f / result.f,
              result.constraint_violation);
}
