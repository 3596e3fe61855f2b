// The sweep against the formulas of docs/grids.md, in FP64 and with each P as a list of entries.
#include "src/mesh/sparse_pyramid.hpp"
#include "src/setup/setup.hpp"
#include "tests/support/meshes.hpp"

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
    *this = {product, fine_size * size, coarse_size * coarse,
             fan * static_cast<double>(size) / static_cast<double>(coarse)};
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

std::vector<Interpolation> transfers_of(Grid grid) {
  const auto names = [](const std::vector<int>& axes, std::size_t axis) {
    return std::count(axes.begin(), axes.end(), static_cast<int>(axis)) > 0;
  };
  for (std::vector<Interpolation> transfers;;) {
    Interpolation p;
    for (std::size_t a = 0; a < grid.shape.size(); ++a) {
      grid.shape[a] = static_cast<std::int64_t>(p.add_axis(static_cast<std::size_t>(grid.shape[a]),
                                                           grid.axes.empty() || names(grid.axes, a),
                                                           names(grid.periodic, a)));
    }
    if (p.fan == 1) return transfers;
    transfers.push_back(p);
  }
}

// A sparse P is the set-up's own, which tests/cpu/mesh_pyramid_test.cpp checks.
std::vector<Interpolation> transfers_of(const detail::Patch& patch) {
  const mesh::SparsePyramid& pyramid = *patch.sparse;
  const auto components = static_cast<std::size_t>(patch.extents.back().size);
  std::vector<Interpolation> transfers;
  for (std::size_t l = 0; l < pyramid.levels.size() && pyramid.levels[l].coarse_nodes > 0; ++l) {
    const mesh::SparseLevel& level = pyramid.levels[l];
    Interpolation p{{}, level.nodes * components, level.coarse_nodes * components, level.fan};
    for (std::size_t i = 0; i < p.fine_size; ++i) {
      const auto row = static_cast<mesh::Index>(i / components);
      pyramid.tables.transfers[l].for_each_parent(
          l == 0 && pyramid.is_renumbered ? pyramid.tables.places[row] : row,
          [&](mesh::Index parent, double weight) {
            p.entries.push_back(
                {l == 0 ? patch.offset + i : i, parent * components + i % components, weight});
          });
    }
    transfers.push_back(p);
  }
  if (!patch.frame) return transfers;
  const auto [a, b, c] = patch.frame->sizes;
  for (const Interpolation& p : transfers_of(Grid{{a, b, c, patch.extents.back().size}, {0, 1, 2}}))
    transfers.push_back(p);
  return transfers;
}

/// The variables that are in no row of the first transfer are loose.
class PlainLevels {
 public:
  PlainLevels(std::vector<Interpolation> transfers, const Values& first_gradient)
      : transfers_(std::move(transfers)) {
    Values volume(first_gradient.size(), 1);
    levels_.push_back({volume, volume});
    for (Interpolation& p : transfers_) {
      p.fine_size = volume.size();
      for (auto& e : p.entries) e.weight *= levels_.size() == 1 && first_gradient[e.fine] == 0 ? 0 : 1;
      volume = p.down(volume);
      const Values b = plus(volume, 1e-6, Values(volume.size(), 1));
      levels_.push_back({zip(Values(b.size(), 1e-3), b, std::divides<>()), b});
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
double relative_error(const std::vector<Interpolation>& transfers, std::size_t n, Options options,
                      Precision working) {
  options = for_five_iterations(options);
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
  PlainLevels levels(transfers, gradients[0]);
  for (std::size_t k = 0; k < 5; ++k) levels.learn(s(k), y(k));

  Values a(5);
  for (const std::size_t k : {4, 3}) q = plus(q, -(a[k] = dot(s(k), q) / dot(s(k), y(k))), y(k));
  Values r = plus(Values(n), dot(s(4), y(4)) / dot(y(4), levels.times(y(4))), levels.times(q));
  for (const std::size_t k : {3, 4}) r = plus(r, a[k] - dot(y(k), r) / dot(s(k), y(k)), s(k));
  return max_difference(found, r) / max_distance(r);
}

double relative_error(Grid grid, Options options, Precision working = Precision::fp64) {
  grid.offset = 0;
  options.grids = {grid};
  return relative_error(transfers_of(grid), entries_of(grid) + 30, options, working);
}

// With loose variables before and after the rows.
double relative_error(const Mesh& mesh, std::int64_t components, Options options,
                      Precision working = Precision::fp64) {
  options.points = Points{mesh.coordinates, mesh.dimensions, components, 3};
  if (!mesh.cells.nodes.empty()) options.cells = mesh.cells;
  const std::int64_t n = static_cast<std::int64_t>(mesh.nodes()) * components + 30;
  return relative_error(transfers_of(detail::Setup(n, working, options).patches[0]), n, options, working);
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
    EXPECT_LE(relative_error(sheet(9, 19), 1, precisions.on(GetParam()), precisions.working),
              precisions.history == Precision::fp16 ? 1e-2 : 1e-3)
        << precisions;
  }
}

// The last is renumbered, and has a coarse level that is not small.
TEST_P(LevelSweep, FollowsItsFormulasOnMeshes) {
  EXPECT_LE(relative_error(sheet(2, 2), 1, options), 1e-4);
  EXPECT_LE(relative_error(sheet(12, 25), 2, options), 1e-4);
  EXPECT_LE(relative_error(Mesh{Values(40), 1, {{7, 7}, {}, 2}}, 1, options), 1e-4);  // it has no edge
  EXPECT_LE(relative_error(shuffled(sheet(60, 70)), 3, options), 1e-4);
}

TEST_P(LevelSweep, FollowsItsFormulasOnPoints) {
  std::mt19937 random(3);
  for (const int dimensions : {1, 2, 3})
    EXPECT_LE(relative_error(Mesh{random_values(150 * std::size_t(dimensions), random), dimensions},
                             dimensions, options),
              1e-4);
}

RUN_ON_EVERY_TARGET(LevelSweep);

}  // namespace
}  // namespace rig
