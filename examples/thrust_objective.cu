// Minimizes the sum of exp(x_i) - 2 x_i. A device_vector selects the CUDA backend, and Thrust and the solver
// both use the default stream. transform_reduce waits and allocates; lennard_jones.cu shows the faster way.
#include <thrust/device_vector.h>
#include <thrust/iterator/counting_iterator.h>
#include <thrust/transform_reduce.h>

#include <cmath>
#include <cstdio>
#include <cuda/std/functional>
#include <steadyqn/steadyqn.hpp>

struct Term {
  const double* x;
  double* g;
  __host__ __device__ double operator()(int i) const {
    g[i] = std::exp(x[i]) - 2;
    return std::exp(x[i]) - 2 * x[i];
  }
};

int main() {
  constexpr int n = 100000;
  thrust::device_vector<double> x(n, 0.0);
  const auto objective = [](const double* point, double* g) {
    const thrust::counting_iterator<int> first(0);
    return thrust::transform_reduce(first, first + n, Term{point, g}, 0.0, cuda::std::plus<double>());
  };
  const steadyqn::Result result = steadyqn::minimize(objective, x);
  std::printf("%s: x[0] = %.4f, which is ln 2\n", name(result.reason), static_cast<double>(x[0]));
}
