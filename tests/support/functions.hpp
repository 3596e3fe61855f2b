// Objectives and measures that several tests use.
#pragma once

#include <algorithm>
#include <cmath>
#include <random>

#include "tests/support/rig.hpp"

namespace rig {

inline double weight(std::size_t i) { return 1 + static_cast<double>(i % 100); }

/// offset + scale·Q, with Q = ½ Σ wᵢ(xᵢ − 1)², computed and summed in T.
template <class T = double>
Function quadratic(double scale = 1, double offset = 0) {
  return [=](const Values& x, Values& g) {
    T f = 0;
    for (std::size_t i = 0; i < x.size(); ++i) {
      const T error = static_cast<T>(x[i]) - 1;
      const T slope = static_cast<T>(scale) * static_cast<T>(weight(i)) * error;
      f += slope * error / 2;
      g[i] = slope;
    }
    return f + static_cast<T>(offset);
  };
}

/// Chained if x has more than two entries.
inline double rosenbrock(const Values& x, Values& g) {
  double f = 0;
  g[0] = 0;
  for (std::size_t i = 0; i + 1 < x.size(); ++i) {
    const double a = 1 - x[i];
    const double b = x[i + 1] - x[i] * x[i];
    f += a * a + 100 * b * b;
    g[i] += -2 * a - 400 * x[i] * b;
    g[i + 1] = 200 * b;
  }
  return f;
}

inline Values rosenbrock_start(std::size_t n = 2) {
  Values x(n, 1);
  for (std::size_t i = 0; i < n; i += 2) x[i] = -1.2;
  return x;
}

/// Adds uniform noise that is a function of x and the seed.
inline Function with_noise(const Function& function, double in_f, double in_g, unsigned seed = 0) {
  return [=](const Values& x, Values& g) {
    const std::string_view bytes(reinterpret_cast<const char*>(x.data()), x.size() * sizeof(double));
    std::mt19937_64 random(std::hash<std::string_view>()(bytes) + seed);
    std::uniform_real_distribution<double> uniform(-1, 1);
    const double f = function(x, g);
    for (double& entry : g) entry += in_g * uniform(random);
    return f + in_f * uniform(random);
  };
}

inline Values random_values(std::size_t n, std::mt19937& random, double size = 1) {
  Values values(n);
  for (double& value : values) value = std::uniform_real_distribution(-size, size)(random);
  return values;
}

/// NaN if any difference is.
inline double max_difference(const Values& a, const Values& b) {
  double largest = 0;
  for (std::size_t i = 0; i < a.size(); ++i) {
    const double difference = std::abs(a[i] - b.at(i));
    if (std::isnan(difference)) return difference;
    largest = std::max(largest, difference);
  }
  return largest;
}

inline double max_distance(const Values& x, double from = 0) {
  return max_difference(x, Values(x.size(), from));
}

/// With Knuth's compensated sum, since aarch64 does long double in software.
inline double dot(const Values& a, const Values& b) {
  double sum = 0;
  double lost = 0;
  for (std::size_t i = 0; i < a.size(); ++i) {
    const double term = a[i] * b[i];
    const double next = sum + term;
    const double added = next - sum;
    lost += (sum - (next - added)) + (term - added);
    sum = next;
  }
  return std::isfinite(sum) ? sum + lost : sum;
}

/// a + weight·b
inline Values plus(Values a, double factor, const Values& b) {
  for (std::size_t i = 0; i < a.size(); ++i) a[i] += factor * b[i];
  return a;
}

/// x, f, the gradient and its norm belong together.
inline void expect_consistent(const Outcome& outcome, const Function& function) {
  Values g(outcome.x.size());
  EXPECT_EQ(outcome.f, function(outcome.x, g));
  EXPECT_EQ(outcome.gradient, g);
  EXPECT_EQ(outcome.gradient_norm, max_distance(g));
}

inline void expect_solved(const Outcome& outcome, double minimizer = 1) {
  EXPECT_STREQ(name(outcome.reason), "converged");
  EXPECT_LE(max_distance(outcome.x, minimizer), 1e-4);
}

}  // namespace rig
