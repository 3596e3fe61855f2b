// Solves with cells, as users run them.
#include <set>

#include "tests/support/checkpoints.hpp"
#include "tests/support/meshes.hpp"

namespace rig {
namespace {

class Meshes : public OnEveryTarget {
 protected:
  Meshes() { options = on_mesh(options, mesh); }

  // The emulator is slow, and the counts do not depend on the backend.
  bool is_cpu = backend == Backend::cpu;
  Mesh mesh = is_cpu ? sheet(30, 40) : sheet(10, 12);
  Values zeros = Values(mesh.nodes());
  Function function = springs(mesh);
};

TEST_P(Meshes, EvaluationsHardlyGrowWithTheNodes) {
  for (const std::int64_t side : {12, 50, 150}) {
    const Mesh each = shuffled(sheet(side, side));
    for (int start = 0; start < (is_cpu ? 3 : 1); ++start) {
      const Outcome outcome = solve(springs(each, start), Values(each.nodes()), on_mesh(options, each));
      EXPECT_TRUE(outcome.converged() && !outcome.constraint_detected) << side;
      EXPECT_LE(outcome.evaluations, 60) << side;
    }
    if (!is_cpu) break;
  }
}

TEST_P(Meshes, ARolledSheetCostsUnderHalfOfWhatItsPointsDo) {
  if (!is_cpu) GTEST_SKIP();
  const Mesh flat = sheet(200, 12);
  options = on_mesh(options, rolled(flat));
  const auto evaluations = [&](const Options& each) {
    return solve(springs(flat), Values(2400), each).evaluations;
  };
  const std::int64_t with_cells = evaluations(options);
  options.cells.reset();
  EXPECT_LE(with_cells, 0.45 * evaluations(options));
}

TEST_P(Meshes, EveryFormOfTheSameEdgesGivesTheSameRun) {
  options.points.reset();
  options.max_iterations = 6;
  const Outcome expected = solve(function, zeros, options);
  const auto count = static_cast<std::int64_t>(mesh.cells.nodes.size() / 3);
  std::vector<std::int32_t> from_one;
  std::vector<std::set<std::int32_t>> upper(mesh.nodes());
  for (std::size_t k = 0; k < mesh.cells.nodes.size(); ++k) {
    from_one.push_back(static_cast<std::int32_t>(mesh.cells.nodes[k] + 1));
    const auto [low, high] = std::minmax(mesh.cells.nodes[k], mesh.cells.nodes[k % 3 == 2 ? k - 2 : k + 1]);
    upper[low].insert(static_cast<std::int32_t>(high));
  }
  std::vector<std::int64_t> starts;
  for (std::int64_t cell = 0; cell <= count; ++cell) starts.push_back(3 * cell + 1);
  std::vector<std::int32_t> row_starts{0};
  std::vector<std::int32_t> columns;
  for (const auto& row : upper) {
    columns.insert(columns.end(), row.begin(), row.end());
    row_starts.push_back(static_cast<std::int32_t>(columns.size()));
  }
  const std::vector<float> entries(columns.size(), -3e30F);
  const auto rows = static_cast<std::int64_t>(mesh.nodes());
  Cells twice = mesh.cells;
  twice.nodes.insert(twice.nodes.end(), mesh.cells.nodes.begin(), mesh.cells.nodes.begin() + 30);
  for (const Cells& cells : {Cells::of_width(from_one.data(), count, 3, 1),
                             Cells::compressed(starts.data(), count, from_one.data(), 1), twice,
                             Cells::matrix(row_starts.data(), rows, columns.data()),
                             Cells::matrix(row_starts.data(), rows, columns.data(), entries.data())}) {
    options.cells = cells;
    EXPECT_LE(max_difference(solve(function, zeros, options).x, expected.x), 1e-5 * max_distance(expected.x));
  }
}

TEST_P(Meshes, BoundsAnL1TermAndFixedEntriesGiveTheSameMinimum) {
  options.upper = 0.8;
  options.l1 = 0.2 / static_cast<double>(zeros.size());
  const Function masked = with_mask(function, [](std::size_t i) { return i == 17; });
  const Outcome outcome = solve(masked, zeros, options);
  options.upper = max_distance(outcome.x) * 0.9;
  const Outcome bounded = solve(masked, zeros, options);
  options.points.reset();
  options.cells.reset();
  EXPECT_TRUE(bounded.converged() && !bounded.constraint_detected);
  EXPECT_GT(bounded.variables_on_bound, 0);
  EXPECT_EQ(bounded.x[17], 0);
  EXPECT_LE(max_difference(bounded.x, solve(masked, zeros, options).x), 1e-4);
}

TEST_P(Meshes, SlowSolvesConvergeInEveryPrecisionAndWithNoise) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    if (precisions.evaluation != precisions.working) continue;
    options = on_mesh(precisions.on(GetParam()), mesh);
    options.relative_gradient_tolerance = 1e-2;
    const Outcome outcome = solve(with_noise(function, 1e-3, 0), zeros, options, precisions.working);
    EXPECT_TRUE(outcome.converged() && !outcome.constraint_detected) << precisions;
    EXPECT_LE(outcome.evaluations, 75) << precisions;
  }
}

TEST_P(Meshes, NodesInNoCellAGridAndLooseVariablesShareX) {
  const auto nodes = static_cast<std::int64_t>(mesh.nodes());
  options.points.reset();
  options.cells->components = 1;
  options.cells->node_count = nodes + 5;
  options.grids = {{{3, 3}, {}, {}, nodes + 7}};
  const Outcome outcome = solve(
      [&](const Values& x, Values& g) {
        double f = function(x, g);
        for (std::size_t i = zeros.size(); i < x.size(); ++i) {
          g[i] = x[i] - 0.01;
          f += g[i] * g[i] / 2;
        }
        return f;
      },
      Values(zeros.size() + 20), options);
  EXPECT_TRUE(outcome.converged());
  EXPECT_LE(outcome.evaluations, 70);
}

TEST_P(Meshes, ARunCanBeCutAfterAnyEvaluation) {
  const Folder folder;
  mesh = sheet(6, 6);
  const Function masked = with_mask(springs(mesh), [](std::size_t i) { return i == 8; });
  options = on_mesh(options, mesh);
  options.max_evaluations = 16;
  const Outcome whole = solve(masked, Values(36), options);
  for (int cut = 1; cut < 16; cut += is_cpu ? 1 : 6) {
    SCOPED_TRACE(cut);
    Options first_part = options;
    first_part.max_evaluations = cut;
    solve_and_save(masked, Values(36), first_part, folder / "state");
    expect_same_run(resume(masked, 36, options, folder / "state"), whole);
  }
  options.cells->nodes.resize(60);
  EXPECT_THAT([&] { resume(masked, 36, options, folder / "state"); },
              Fails(ErrorCode::checkpoint, "or cells"));
}

TEST_P(Meshes, WhatDoesNotFitIsRefusedWithTheCause) {
  const std::vector<std::pair<const char*, Cells>> wrong{
      {"cell 1 names node 4, but the nodes are numbered from 0 to 3", {{0, 1, 2, 4}, {}, 2}},
      {"cell 2 names node 0, but the nodes are numbered from 1 to 4", {{1, 2, 0, 4}, {}, 2, 1}},
      {"cell 0 names node -9223372036854775808", {{INT64_MIN, 1}, {}, 2}},
      {"row 1 names node 7", {{1, 7}, {0, 1, 2, 2, 2}, 0, 0, true}},
      {"a width of 1", {{0, 1}, {}, 1}},
      {"a multiple of their width", {{0, 1, 2}, {}, 2}},
      {"base is 2", {{0, 1}, {}, 2, 2}},
      {"both starts and a width", {{0, 1}, {0, 2}, 2}},
      {"fall from 5 to 2", {{0, 1}, {0, 5, 2}}},
      {"must go from 0 to 2", {{0, 1}, {0, 3}}},
      {"only a matrix may", {{0, 1}, {}, 2, 0, false, {1, 1}}},
      {"no starts", {{0, 1}, {}, 2, 0, true}},
      {"1 weights, but 2 indices", {{1, 0}, {0, 1, 2}, 0, 0, true, {1}}},
      {"row 1 of the cells' matrix is nan", {{1, 0}, {0, 1, 2}, 0, 0, true, {1, NAN}}},
      {"3 nodes do not fit x", {{1, 0}, {0, 1, 2, 2}, 0, 0, true}},
      {"2 rows, but x has 4 nodes", {{1, 0}, {0, 1, 2}, 0, 0, true, {}, {}, 4}},
      {"do not fit x", {{0, 1}, {}, 2, 0, false, {}, 3}},
      {"offset is 5", {{0, 1}, {}, 2, 0, false, {}, {}, {}, 5}}};
  options = GetParam().options();
  for (const auto& [cause, cells] : wrong) {
    options.cells = cells;
    EXPECT_THAT([&] { Solver(4, Precision::fp64, options); }, Fails(ErrorCode::invalid_argument, cause));
  }
  options.cells = Cells{{0, 1}, {}, 2};
  options.grids = {{{2, 2}}};
  EXPECT_THAT([&] { Solver(4, Precision::fp64, options); },
              Fails(ErrorCode::invalid_argument, "in a grid and among the points or cells"));
}

TEST_P(Meshes, AnyThreadCountGivesTheSameBits) {
  if (!is_cpu) GTEST_SKIP();
  mesh = shuffled(sheet(200, 200));
  options = on_mesh(options, mesh);
  options.max_iterations = 6;
  options.threads = 1;
  const Outcome alone = solve(springs(mesh), Values(40000), options);
  options.threads = 3;
  expect_same_run(solve(springs(mesh), Values(40000), options), alone);
}

RUN_ON_EVERY_TARGET(Meshes);

}  // namespace
}  // namespace rig
