#include <cstdio>
#include <steadyqn/steadyqn.hpp>
#include <vector>

int main() {
  std::vector<double> x{-1.2, 1};
  const auto rosenbrock = [](const double* p, double* g) {
    const double a = 1 - p[0], b = p[1] - p[0] * p[0];
    g[0] = -2 * a - 400 * p[0] * b;
    g[1] = 200 * b;
    return a * a + 100 * b * b;
  };
  const steadyqn::Result result = steadyqn::minimize(rosenbrock, x);
  std::printf("%s at (%.4f, %.4f)\n", name(result.reason), x[0], x[1]);
}
