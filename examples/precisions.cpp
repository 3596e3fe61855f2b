// One templated objective across methods and precisions, with each result checked in FP64.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <steadyqn/steadyqn.hpp>
#include <vector>

namespace {

constexpr int n = 1000;

// A chain of springs in quartic wells. The arithmetic is in T, and only the sum is wider.
struct Chain {
  template <class T>
  double operator()(const T* x, T* g) const {
    double f = 0;
    T stretch_before(0);
    for (int i = 0; i < n; ++i) {
      const T stretch = i + 1 < n ? x[i + 1] - x[i] : T(0);
      const T offset = x[i] - T(std::sin(0.05 * i));
      f += static_cast<double>(T(4) * stretch * stretch + offset * offset * (T(0.5) + offset * offset));
      g[i] = T(8) * (stretch_before - stretch) + offset * (T(1) + T(4) * offset * offset);
      stretch_before = stretch;
    }
    return f;
  }
};

template <class... Types>
void compare_methods(const char* label) {
  for (const auto method : {steadyqn::Method::adaptive, steadyqn::Method::paper, steadyqn::Method::lbfgs}) {
    steadyqn::Options options;
    options.method = method;
    std::vector<double> x(n, 2.0);
    const steadyqn::Result result = steadyqn::minimize<Types...>(Chain{}, x, options);

    std::vector<double> g(n);
    Chain{}(x.data(), g.data());
    double true_norm = 0;
    for (const double entry : g) true_norm = std::max(true_norm, std::abs(entry));
    std::printf("%-7s %-9s %-12s %11lld %9.1e\n", label, name(method), name(result.reason),
                static_cast<long long>(result.evaluations), true_norm);
  }
}

}  // namespace

int main() {
  std::printf("%-7s %-9s %-12s %11s %9s\n", "", "method", "reason", "evaluations", "true |g|");
  compare_methods<double>("fp64");
  compare_methods<float>("fp32");
  compare_methods<steadyqn::half>("fp16");
  compare_methods<steadyqn::bfloat16>("bf16");
  compare_methods<steadyqn::half, float, double>("ladder");
}
