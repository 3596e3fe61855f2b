// Random convex quadratics in random boxes, and preconditioners that run on the host.
#pragma once

#include "tests/support/functions.hpp"

namespace rig {

/// f = ½‖Ax‖² + ½‖x‖² − bᵀx. Its variables are free, bounded on one side or on both, or fixed.
class BoxedQuadratic {
 public:
  BoxedQuadratic(int seed, int size, Backend backend, Precision working, bool with_l1)
      : n_(static_cast<std::size_t>(size)), random_(seed), lower_(n_), upper_(n_), l1_(n_) {
    for (std::size_t i = 0; i < n_; ++i) {
      rows_.push_back(random_values(n_, random_));
      const Values ends = random_values(2, random_);
      const auto kind = random_() % 8;
      lower_[i] = kind % 4 == 1 ? -HUGE_VAL : rounded(ends[0] - 0.5, working);
      upper_[i] = kind < 3 ? HUGE_VAL : rounded(ends[0] + std::abs(ends[1]) - 0.4, working);
      if (kind == 7) lower_[i] = upper_[i] = std::round(8 * ends[0]) / 8;
      l1_[i] = with_l1 && i % 4 != 0 ? rounded(3 * std::abs(ends[1]), working) : 0;
    }
    b_ = random_values(n_, random_, 4);
    start = random_values(n_, random_, 3);
    for (const Values* each : {&lower_, &upper_, &l1_}) arrays_.emplace_back(backend, *each, working, 1);
  }

  Options constrain(Options options) const {
    options.lower = arrays_[0].view();
    options.upper = arrays_[1].view();
    options.l1 = arrays_[2].view();
    return options;
  }

  /// It fails the test at any point outside the box.
  Function function() const {
    return [this](const Values& x, Values& g) {
      for (std::size_t i = 0; i < n_; ++i)
        EXPECT_TRUE(lower_[i] <= x[i] && x[i] <= upper_[i]) << i << ": " << x[i];
      g = plus(x, -1, b_);
      for (const Values& row : rows_) g = plus(g, dot(row, x), row);
      return (dot(x, g) - dot(x, b_)) / 2;
    };
  }

  Values inverse_diagonal() const {
    Values entries(n_, 1);
    for (std::size_t i = 0; i < n_; ++i) {
      for (const Values& row : rows_) entries[i] += row[i] * row[i];
      entries[i] = 1 / entries[i];
    }
    return entries;
  }

  /// No variable can move so that f + Σ l1·|x| falls faster than `tolerance`.
  void expect_optimal(const Outcome& outcome, double tolerance, double noise = 0) const {
    const Values& x = outcome.x;
    Values g(n_);
    double f = function()(x, g);
    std::int64_t on_bound = 0;
    for (std::size_t i = 0; i < n_; ++i) {
      EXPECT_TRUE(x[i] == upper_[i] || g[i] + (x[i] >= 0 ? l1_[i] : -l1_[i]) >= -tolerance) << i;
      EXPECT_TRUE(x[i] == lower_[i] || -g[i] + (x[i] <= 0 ? l1_[i] : -l1_[i]) >= -tolerance) << i;
      on_bound += x[i] == lower_[i] || x[i] == upper_[i] ? 1 : 0;
      f += l1_[i] * std::abs(x[i]);
    }
    EXPECT_EQ(outcome.variables_on_bound, on_bound);
    EXPECT_NEAR(outcome.f, f, noise + tolerance);
  }

  Values start;

 private:
  std::size_t n_;
  std::mt19937 random_;
  Values lower_, upper_, l1_, b_;
  std::vector<Values> rows_;
  std::vector<Array> arrays_;
};

using Multiply = std::function<Values(const Values& q)>;

inline std::function<void(const Preconditioning&)> on_host(Backend backend, const Multiply& multiply) {
  return [=](const Preconditioning& p) {
    const Values q =
        read(backend, p.q<void>(), static_cast<std::size_t>(p.size()), p.precision(), p.stream());
    write(backend, p.r<void>(), multiply(q), p.precision(), p.stream());
  };
}

/// Tridiagonal and positive definite.
inline Values smoothing(const Values& q) {
  Values r = q;
  for (std::size_t i = 1; i < q.size(); ++i) {
    r[i] += 0.3 * q[i - 1];
    r[i - 1] += 0.3 * q[i];
  }
  return r;
}

}  // namespace rig
