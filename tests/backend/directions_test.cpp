// The search direction against dense BFGS, which shares no step with the library's recursion.
#include <deque>

#include "src/backend/workspace.hpp"
#include "tests/support/functions.hpp"

namespace rig {
namespace {

struct Pair {
  Values s;
  Values y;
};

// An orthonormal basis of the vectors' span. B acts as a multiple of I outside it.
std::vector<Values> span_of(const std::deque<Pair>& pairs, const Values& g) {
  std::vector<Values> basis;
  const auto add = [&](Values v) {
    const double length_before = std::sqrt(dot(v, v));
    for (int pass = 0; pass < 2; ++pass) {
      for (const Values& unit : basis) v = plus(v, -dot(unit, v), unit);
    }
    const double length = std::sqrt(dot(v, v));
    if (length > 1e-10 * length_before) basis.push_back(plus(Values(v.size()), 1 / length, v));
  };
  add(g);
  for (const Pair& pair : pairs) add(pair.s), add(pair.y);
  return basis;
}

Values solve_dense(std::vector<Values> matrix, Values right) {
  for (std::size_t pivot = 0; pivot < right.size(); ++pivot) {
    for (std::size_t row = 0; row < right.size(); ++row) {
      const double factor = row == pivot ? 0 : matrix[row][pivot] / matrix[pivot][pivot];
      matrix[row] = plus(matrix[row], -factor, matrix[pivot]);
      right[row] -= factor * right[pivot];
    }
  }
  for (std::size_t i = 0; i < right.size(); ++i) right[i] /= matrix[i][i];
  return right;
}

// −B⁻¹g, with B updated from the pairs (s, y + μs) by B ← B − BssᵀB/sᵀBs + yyᵀ/sᵀy.
// The initial matrix γD is γI in the variables x/√D.
Values dense_direction(std::deque<Pair> pairs, Values g, double mu, const Values& diagonal) {
  const auto rescale = [&](Values& v, bool up) {
    for (std::size_t i = 0; i < v.size(); ++i)
      v[i] = up ? v[i] * std::sqrt(diagonal[i]) : v[i] / std::sqrt(diagonal[i]);
  };
  for (Pair& pair : pairs) {
    pair.y = plus(pair.y, mu, pair.s);
    rescale(pair.s, false);
    rescale(pair.y, true);
  }
  rescale(g, true);
  const std::vector<Values> basis = span_of(pairs, g);
  const auto times = [](const std::vector<Values>& rows, const Values& v) {
    Values product(rows.size());
    for (std::size_t i = 0; i < rows.size(); ++i) product[i] = dot(rows[i], v);
    return product;
  };
  const Values& newest_y = pairs.back().y;
  std::vector<Values> b(basis.size(), Values(basis.size()));
  for (std::size_t i = 0; i < b.size(); ++i)
    b[i][i] = dot(newest_y, newest_y) / dot(pairs.back().s, newest_y);
  for (const Pair& pair : pairs) {
    const Values s = times(basis, pair.s);
    const Values y = times(basis, pair.y);
    const Values bs = times(b, s);
    for (std::size_t i = 0; i < b.size(); ++i)
      b[i] = plus(plus(b[i], -bs[i] / dot(s, bs), bs), y[i] / dot(s, y), y);
  }
  const Values coordinates = solve_dense(b, times(basis, g));
  Values d(g.size());
  for (std::size_t i = 0; i < basis.size(); ++i) d = plus(d, -coordinates[i], basis[i]);
  rescale(d, true);
  return d;
}

/// Feeds a workspace random steps of positive curvature, and keeps the same pairs itself.
class Walk {
 public:
  Walk(std::size_t n, Precision working, const Options& options)
      : setup_(static_cast<std::int64_t>(n), working, options),
        workspace_(setup_),
        x_(n),
        g_(random_values(n, random_)) {
    workspace_.initial->reset();
    put(workspace_.iterates.buffers().trial_gradient, g_, evaluation());
    at_ = workspace_.iterates.measure_anchor(evaluation(), {0.0, 0}).point;
    workspace_.iterates.accept_anchor();
  }

  void step(double mu) {
    const Values x = x_;
    const Values g = g_;
    x_ = random_values(x.size(), random_);
    x_[0] = x[0] > 0 ? -1 + x_[0] / 4 : 1 + x_[0] / 4;  // never a short step, which rounding would spoil
    const Values curvature = random_values(x.size(), random_);
    for (std::size_t i = 0; i < x.size(); ++i) g_[i] += (2 + curvature[i]) * (x_[i] - x[i]);
    put(workspace_.iterates.buffers().trial, x_, setup_.working);
    put(workspace_.iterates.buffers().trial_gradient, g_, evaluation());
    const detail::Trial trial = workspace_.iterates.measure_trial(evaluation(), at_, 1, {0.0, 0});
    workspace_.iterates.accept_trial();
    at_ = trial.point;

    const int memory = setup_.options.memory;
    ring_ = {std::min(steps_ + 1, memory), steps_ % memory};
    ++steps_;
    const Values s = plus(as_evaluated(x_), -1, as_evaluated(x));
    const Values y = plus(plus(Values(s.size()), 0.75, plus(g_, -1, g)), 0.5, s);
    workspace_.directions.store_pair(evaluation(), trial, {0.75, 0.5, {std::sqrt(dot(y, y) / dot(s, s)), 0}},
                                     ring_, {mu});
    pairs_.push_back({s, y});
    if (steps_ > memory) pairs_.pop_front();
  }

  void forget_direction() { workspace_.directions.forget(); }

  double relative_error(double mu) {
    for (const double alpha : {0.3, 1.0})
      workspace_.directions.place_trial(evaluation(), at_, ring_, {mu, 1}, alpha);
    const Values diagonal =
        workspace_.arena.diagonal().entries != nullptr
            ? read(setup_.options.backend, workspace_.arena.diagonal().entries, x_.size(), Precision::fp32)
            : Values(x_.size(), 1);
    const Values trial =
        read(setup_.options.backend, workspace_.iterates.buffers().trial, x_.size(), setup_.working);
    const Values expected = dense_direction(pairs_, g_, mu, diagonal);
    return max_difference(plus(trial, -1, x_), expected) / max_distance(expected);
  }

 private:
  Precision evaluation() const { return setup_.ladder().back(); }
  Values as_evaluated(Values x) const {
    for (double& value : x) value = rounded(value, evaluation());
    return x;
  }
  void put(void* to, Values& values, Precision precision) const {
    for (double& value : values) value = rounded(value, precision);
    write(setup_.options.backend, to, values, precision);
  }

  std::mt19937 random_{7};
  detail::Setup setup_;
  detail::Workspace workspace_;
  Values x_;
  Values g_;
  detail::Point at_;
  detail::Ring ring_;
  int steps_ = 0;
  std::deque<Pair> pairs_;
};

// Checks a history that is half full, full, and wrapped.
void check_directions(std::size_t n, Precision working, const Options& options, double tolerance) {
  SCOPED_TRACE(testing::Message() << "n = " << n << ", m = " << options.memory);
  Walk walk(n, working, options);
  const int m = options.memory;
  for (int step = 1; step <= m + 2; ++step) {
    const double mu = step % 4 != 1 ? 0 : 0.7;
    walk.step(mu);
    if (step != (m + 1) / 2 && step != m && step != m + 2) continue;
    EXPECT_LE(walk.relative_error(mu), tolerance) << "step " << step;
    walk.forget_direction();
    EXPECT_LE(walk.relative_error(0.7 - mu), tolerance) << "step " << step << " with the other mu";
  }
}

using Directions = OnEveryTarget;

TEST_P(Directions, AgreeForEveryMemory) {
  for (options.memory = 1; options.memory <= 64; ++options.memory) {
    options.scaling = options.memory % 3 == 0 ? Scaling::scalar : Scaling::diagonal;
    check_directions(33, Precision::fp64, options, 1e-11);
  }
  options.memory = 128;
  check_directions(33, Precision::fp64, options, 1e-11);
}

TEST_P(Directions, AgreeAtAwkwardSizes) {
  for (const std::size_t n : {1, 31, 128, 2049}) {
    for (const int memory : {1, 5, 17, 64}) {
      options.memory = memory;
      check_directions(n, Precision::fp64, options, 1e-11);
    }
  }
}

TEST_P(Directions, AgreeAtALargeSize) {
  for (const int memory : {1, 10, 17}) {
    options.memory = memory;
    check_directions(100003, Precision::fp64, options, 1e-11);
  }
}

TEST_P(Directions, AgreeInEveryPrecision) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    SCOPED_TRACE(precisions);
    options = precisions.on(GetParam());
    options.memory = 5;
    const Precision history = precisions.history;
    check_directions(4501, precisions.working, options,
                     history == Precision::fp64   ? 1e-11
                     : history == Precision::fp32 ? 2e-5
                                                  : 1e-3);
  }
}

RUN_ON_EVERY_TARGET(Directions);

}  // namespace
}  // namespace rig
