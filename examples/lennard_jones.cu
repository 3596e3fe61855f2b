// Relaxes Lennard-Jones clusters by ask/tell, with the program's own kernel and stream.
// The energy stays on the device, so an iteration waits for the GPU once.
#include <array>
#include <cmath>
#include <cstdio>
#include <random>
#include <steadyqn/steadyqn.hpp>
#include <vector>

#include "cuda_support.cuh"

namespace {

// The pair energy is 4(r⁻¹² − r⁻⁶).
template <class T>
__global__ void forces(const T* x, int atoms, T* g, double* shares) {
  double mine = 0;
  support::for_each_index(atoms, [&](long long i) {
    T sum[3] = {};
    for (int j = 0; j < atoms; ++j) {
      if (j == i) continue;
      T d[3];
      for (int k = 0; k < 3; ++k) d[k] = x[3 * i + k] - x[3 * j + k];
      const T inverse2 = 1 / (d[0] * d[0] + d[1] * d[1] + d[2] * d[2]);
      const T inverse6 = inverse2 * inverse2 * inverse2;
      mine += static_cast<double>(2 * inverse6 * (inverse6 - 1));  // each pair is seen twice
      for (int k = 0; k < 3; ++k) sum[k] += 24 * inverse2 * inverse6 * (1 - 2 * inverse6) * d[k];
    }
    for (int k = 0; k < 3; ++k) g[3 * i + k] = sum[k];
  });
  support::leave_share(mine, shares);
}

// A Mackay icosahedron. Its second shell is the sums of equal or neighbouring vertices of the first.
std::vector<double> perturbed_icosahedron(int shells) {
  const double golden = (1 + std::sqrt(5.0)) / 2;
  std::vector<std::array<double, 3>> vertices;
  for (const double a : {-1.0, 1.0}) {
    for (const double b : {-golden, golden})
      vertices.insert(vertices.end(), {{0, a, b}, {a, b, 0}, {b, 0, a}});
  }
  std::vector<double> x(3);
  for (std::size_t i = 0; i < vertices.size(); ++i) {
    const auto& u = vertices[i];
    x.insert(x.end(), u.begin(), u.end());
    for (std::size_t j = i; shells == 2 && j < vertices.size(); ++j) {
      const auto& v = vertices[j];
      if (u[0] * v[0] + u[1] * v[1] + u[2] * v[2] > 0)
        x.insert(x.end(), {u[0] + v[0], u[1] + v[1], u[2] + v[2]});
    }
  }
  std::mt19937 random(1);
  for (double& value : x) value = 0.57 * value + std::uniform_real_distribution(-0.08, 0.08)(random);
  return x;
}

template <class T>
bool relax(int shells, double published, double gradient_tolerance, double energy_tolerance) {
  const std::vector<double> start = perturbed_icosahedron(shells);
  const int n = static_cast<int>(start.size());
  const support::Stream stream;
  const auto x = support::upload(start, stream);
  const support::GridSum energy;

  steadyqn::Options options;
  options.backend = steadyqn::Backend::cuda;
  options.stream = stream;
  options.evaluation_precisions = {steadyqn::precision_of<T>};
  options.gradient_tolerance = gradient_tolerance;
  options.first_step = 0.05;  // both well below the distance between atoms
  options.max_step = 0.2;

  steadyqn::Solver solver(n, steadyqn::Precision::fp64, options);
  solver.start({x.get(), n});
  while (const auto e = solver.ask()) {
    energy.launch(forces<T>, n / 3, stream, e->value(), e->x<T>(), n / 3, e->gradient<T>());
    solver.tell();
  }
  const steadyqn::Result result = solver.finish();
  std::printf("%d atoms, %s forces: %s at %.6f (published %.6f) after %d evaluations\n", n / 3,
              name(result.precision), name(result.reason), result.f, published,
              static_cast<int>(result.evaluations));
  return result.converged() && std::abs(result.f - published) <= energy_tolerance;
}

}  // namespace

int main() {
  bool reached = true;
  for (const auto& [shells, published] : {std::pair{1, -44.326801}, std::pair{2, -279.248470}}) {
    reached &= relax<double>(shells, published, 1e-7, 1e-6);
    reached &= relax<float>(shells, published, 1e-3, 1e-6 * std::abs(published));
  }
  return reached ? 0 : 1;
}
