// The sweep against the formulas of docs/grids.md, in FP64 and with each P as a list of entries.
#include "tests/support/fields.hpp"

namespace rig {
namespace {

struct Interpolation {
  struct Entry {
    std::size_t fine;
    std::size_t coarse;
    double weight;
  };
  std::vector<Entry> entries{{0, 0, 1}};
  std::size_t fine_size = 1;
  std::size_t coarse_size = 1;
  double fan = 1;

  // The Kronecker product with one more axis. Returns its coarse size.
  std::size_t add_axis(std::size_t size, bool halves, bool wraps) {
    const std::size_t coarse = !halves ? size : wraps || size == 2 ? (size + 1) / 2 : size / 2 + 1;
    std::vector<Entry> product;
    for (const Entry& e : entries) {
      for (std::size_t i = 0; i < size; ++i) {
        for (const std::size_t j : {halves ? i / 2 : i, halves ? (i + 1) / 2 % coarse : i})
          product.push_back({e.fine * size + i, e.coarse * coarse + j, e.weight / 2});
      }
    }
    *this = {product, fine_size * size, coarse_size * coarse, halves && size > 1 ? 2 * fan : fan};
    return coarse;
  }
  Values up(const Values& coarse) const {
    Values fine(fine_size);
    for (const Entry& e : entries) fine[e.fine] += e.weight * coarse[e.coarse];
    return fine;
  }
  Values down(const Values& fine) const {
    Values coarse(coarse_size);
    for (const Entry& e : entries) coarse[e.coarse] += e.weight * fine[e.fine];
    return coarse;
  }
};

template <class Operation>
Values zip(Values a, const Values& b, Operation operation) {
  std::transform(a.begin(), a.end(), b.begin(), a.begin(), operation);
  return a;
}

/// One grid at the start of x, and loose variables after it.
class PlainLevels {
 public:
  PlainLevels(Grid grid, const Values& first_gradient) {
    const auto names = [](const std::vector<int>& axes, std::size_t axis) {
      return std::count(axes.begin(), axes.end(), static_cast<int>(axis)) > 0;
    };
    Values volume(first_gradient.size(), 1);
    levels_.push_back({volume, volume});
    for (;;) {
      Interpolation p;
      for (std::size_t a = 0; a < grid.shape.size(); ++a) {
        grid.shape[a] = static_cast<std::int64_t>(p.add_axis(static_cast<std::size_t>(grid.shape[a]),
                                                             grid.axes.empty() || names(grid.axes, a),
                                                             names(grid.periodic, a)));
      }
      if (p.fan == 1) return;
      p.fine_size = volume.size();
      for (auto& e : p.entries) e.weight *= transfers_.empty() && first_gradient[e.fine] == 0 ? 0 : 1;
      volume = p.down(volume);
      const Values b = plus(volume, 1e-6, Values(volume.size(), 1));
      levels_.push_back({zip(Values(b.size(), 1e-3), b, std::divides<>()), b});
      transfers_.push_back(p);
    }
  }

  void learn(const Values& s, const Values& y) {
    std::vector<Values> u{s};
    std::vector<Values> v{y};
    for (std::size_t l = 0; l < transfers_.size(); ++l) {
      const Interpolation& p = transfers_[l];
      const Values& d = levels_[l].entries;
      const Values weight = zip(p.down(zip(Values(d.size(), 1), d, std::divides<>())), reach(l + 1),
                                [](double w, double r) { return w + 1 / r; });
      u.push_back(zip(p.down(zip(u[l], d, std::divides<>())), weight, std::divides<>()));
      u[l] = plus(u[l], -1, p.up(u[l + 1]));
      v.push_back(p.down(v[l]));
    }
    const auto n = static_cast<double>(s.size());
    const double step = dot(u[0], zip(u[0], levels_[0].entries, std::divides<>())) / n;
    const double change = dot(y, zip(y, levels_[0].entries, std::multiplies<>())) / n;
    for (std::size_t l = 0; l < levels_.size(); ++l) {
      auto& [entries, sums] = levels_[l];
      for (std::size_t i = 0; i < entries.size(); ++i) {
        sums[i] *= l == 0 ? 0.98 : 0.8;
        const double a = entries[i] * entries[i] * sums[i] + u[l][i] * u[l][i] / step;
        sums[i] += v[l][i] * v[l][i] / change;
        if (v[l][i] != 0) entries[i] = std::sqrt(a / sums[i]);
      }
    }
  }

  Values times(const Values& q, std::size_t l = 0) const {
    const Values r = zip(q, levels_[l].entries, std::multiplies<>());
    return l == transfers_.size() ? r : plus(r, 1, transfers_[l].up(times(transfers_[l].down(q), l + 1)));
  }

 private:
  Values reach(std::size_t l) const {
    if (l == transfers_.size()) return levels_[l].entries;
    return plus(levels_[l].entries, transfers_[l].fan, transfers_[l].up(reach(l + 1)));
  }

  struct Learnt {
    Values entries;
    Values sums;
  };
  std::vector<Learnt> levels_;
  std::vector<Interpolation> transfers_;
};

// The library's H·v after a few iterations, against the two-loop recursion on the same pairs.
double relative_error(Grid grid, Options options, Precision working = Precision::fp64) {
  const std::size_t n = entries_of(grid) + 30;
  grid.offset = 0;
  options = for_five_iterations(options);
  options.grids = {grid};
  const Function function = wavy_quadratic(first_indices(n));
  std::vector<Values> points{Values(n)};
  options.callback = [&](const Progress& progress) {
    points.push_back(read(options.backend, progress.x, n, working));
    return Next::proceed;
  };
  std::mt19937 random(5);
  Values q = plus(random_values(n, random), 1, Values(n, 0.5));
  const Values found = products_after(function, options, {q}, working)[0];

  std::vector<Values> gradients(points.size(), Values(n));
  for (std::size_t k = 0; k < points.size(); ++k) function(points[k], gradients[k]);
  const auto s = [&](std::size_t k) { return plus(points[k + 1], -1, points[k]); };
  const auto y = [&](std::size_t k) { return plus(gradients[k + 1], -1, gradients[k]); };
  PlainLevels levels(grid, gradients[0]);
  for (std::size_t k = 0; k < 5; ++k) levels.learn(s(k), y(k));

  Values a(5);
  for (const std::size_t k : {4, 3}) q = plus(q, -(a[k] = dot(s(k), q) / dot(s(k), y(k))), y(k));
  Values r = plus(Values(n), dot(s(4), y(4)) / dot(y(4), levels.times(y(4))), levels.times(q));
  for (const std::size_t k : {3, 4}) r = plus(r, a[k] - dot(y(k), r) / dot(s(k), y(k)), s(k));
  return max_difference(found, r) / max_distance(r);
}

using LevelSweep = OnEveryTarget;

TEST_P(LevelSweep, FollowsItsFormulasOnAwkwardShapes) {
  const std::vector<Grid> grids{{{1}},
                                {{2}},
                                {{3}, {}, {0}},
                                {{300}, {}, {0}},
                                {{1, 7, 1}},
                                {{13, 2}},
                                {{90, 2, 3}, {}, {0, 2}},
                                {{70, 3, 2}, {1}},
                                {{9, 2, 4}, {0, 2}},
                                {{6, 5}, {}, {0, 1}},
                                {{5, 6}, {}, {0, 1}},
                                {{2, 9, 4}, {1, 2}, {2}},
                                {{70, 3}, {0}, {0}},
                                {{5, 35, 8}, {0, 1}},
                                {{7, 140}, {0}},
                                {{4, 3, 5}, {0, 2}, {0}},
                                {{3, 4, 2, 5}, {}, {1, 3}},
                                {{3, 2, 3, 4, 9}, {0, 1, 2, 3}}};
  for (const Grid& grid : grids) {
    EXPECT_LE(relative_error(grid, options), 1e-4) << testing::PrintToString(grid.shape);
  }
}

// Rows of several tiles, and coarse levels that are not small.
TEST_P(LevelSweep, FollowsItsFormulasOnLargeShapes) {
  for (const Grid& grid :
       {Grid{{9001}}, {{6, 2500}, {}, {1}}, {{2100, 3}, {0}, {0}}, {{29, 31, 37}}, {{2, 2100}, {0}}}) {
    EXPECT_LE(relative_error(grid, options), 1e-4) << testing::PrintToString(grid.shape);
  }
}

TEST_P(LevelSweep, FollowsItsFormulasInEveryPrecision) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    if (precisions.evaluation != precisions.working) continue;  // the sweep never sees it
    EXPECT_LE(relative_error({{9, 19}}, precisions.on(GetParam()), precisions.working),
              precisions.history == Precision::fp16 ? 1e-2 : 1e-3)
        << precisions;
  }
}

// The way down is a gather over cells and the way up one over corners, and they must be transposes.
TEST_P(LevelSweep, IsSymmetricAndPositiveOnPoints) {
  std::mt19937 random(3);
  for (const int dimensions : {1, 2, 3}) {
    options = for_five_iterations(options);
    options.points =
        Points{random_values(150 * static_cast<std::size_t>(dimensions), random), dimensions, 2, 3};
    const std::vector<Values> v{plus(random_values(310, random), 1, Values(310, 1)),
                                random_values(310, random)};
    const std::vector<Values> products = products_after(wavy_quadratic(first_indices(310)), options, v);
    const double scale = std::sqrt(dot(v[0], products[0]) * dot(v[1], products[1]));
    EXPECT_NEAR(dot(v[0], products[1]) / scale, dot(v[1], products[0]) / scale, 1e-6);
  }
}

RUN_ON_EVERY_TARGET(LevelSweep);

}  // namespace
}  // namespace rig
