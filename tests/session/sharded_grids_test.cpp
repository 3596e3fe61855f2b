// Runs under mpirun. There is one pyramid, so H is that of one rank, however the grid or mesh is cut.
#include "tests/support/checkpoints.hpp"
#include "tests/support/communicators.hpp"
#include "tests/support/meshes.hpp"

namespace rig {
namespace {

class ShardedGrids : public OnEveryTarget {
 protected:
  // Uneven and odd. From three ranks on, rank 1 has nothing, and from four on rank 2 has one plane.
  std::int64_t cut(int r, std::int64_t planes) const {
    if (r == 0 || r == ranks) return r == 0 ? 0 : planes;
    return std::min(planes, (planes * 2 / 5 | 1) + std::max(r - 2, 0));
  }

  // Where this rank's variables are in the whole, which is an array of (outer, planes, inner).
  std::vector<std::size_t> slab(std::int64_t outer, std::int64_t planes, std::int64_t inner) const {
    std::vector<std::size_t> indices;
    for (std::int64_t i = 0; i < outer * planes * inner; ++i) {
      const std::int64_t plane = i / inner % planes;
      if (plane >= cut(rank, planes) && plane < cut(rank + 1, planes))
        indices.push_back(static_cast<std::size_t>(i));
    }
    return indices;
  }

  void expect_one_ranks_product(const Options& whole, Options part, std::size_t n,
                                const std::vector<std::size_t>& mine) {
    std::mt19937 random(1);
    const Values v = plus(random_values(n, random), 1, Values(n, 0.5));
    const Values product = products_after(wavy_quadratic(first_indices(n)), whole, {v})[0];
    const auto my_part = [&](const Values& values) {
      Values result(mine.size());
      std::transform(mine.begin(), mine.end(), result.begin(), [&](std::size_t i) { return values[i]; });
      return result;
    };
    part.communicator = communicator.get();
    const Values found = products_after(wavy_quadratic(mine), part, {my_part(v)})[0];
    EXPECT_LE(max_difference(found, my_part(product)), 1e-3 * max_distance(product));
    part.release = 120;  // so it gathers, and does not exchange
    if (backend == Backend::cpu || n < 5000) {
      EXPECT_EQ(products_after(wavy_quadratic(mine), part, {my_part(v)})[0], found);
    }
  }

  // The cells are dealt out like cards, whoever owns their nodes.
  Options my_part_of(const Mesh& mesh) const {
    const auto nodes = static_cast<std::int64_t>(mesh.nodes());
    Options part = on_mesh(for_five_iterations(options), mesh);
    const auto first = mesh.coordinates.begin();
    part.points->coordinates.assign(first + 2 * cut(rank, nodes), first + 2 * cut(rank + 1, nodes));
    part.cells->nodes.clear();
    for (std::size_t k = 0; k < mesh.cells.nodes.size(); ++k) {
      if (static_cast<int>(k / 3) % ranks == rank) part.cells->nodes.push_back(mesh.cells.nodes[k]);
    }
    part.communicator = communicator.get();
    return part;
  }

  void check(const Mesh& mesh, std::int64_t components) {
    SCOPED_TRACE(mesh.nodes());
    expect_one_ranks_product(on_mesh(for_five_iterations(options), mesh), my_part_of(mesh),
                             mesh.nodes() * components,
                             slab(1, static_cast<std::int64_t>(mesh.nodes()), components));
  }

  void check(const Grid& grid) {
    SCOPED_TRACE(testing::PrintToString(grid.shape));
    const auto axis = grid.shape.begin() + (grid.axes.empty() ? 0 : grid.axes[0]);
    const std::int64_t outer =
        std::accumulate(grid.shape.begin(), axis, std::int64_t{1}, std::multiplies<>());
    const std::int64_t inner =
        std::accumulate(axis + 1, grid.shape.end(), std::int64_t{1}, std::multiplies<>());
    Options whole = for_five_iterations(options);
    whole.grids = {grid};
    Options part = whole;
    part.grids[0].shape[static_cast<std::size_t>(axis - grid.shape.begin())] =
        cut(rank + 1, *axis) - cut(rank, *axis);
    expect_one_ranks_product(whole, part, entries_of(grid), slab(outer, *axis, inner));
  }

  std::shared_ptr<Communicator> communicator = world_communicator();
  int rank = communicator->rank();
  int ranks = communicator->size();
};

TEST_P(ShardedGrids, SmallOnesHaveOneRanksMatrix) {
  for (const Grid& grid : {Grid{{1, 50}}, {{2, 30}}, {{3, 12, 5}, {1, 2}, {1}}}) check(grid);
}

// The first coarse levels are cut too. A periodic size that halves to an odd one moves the copy of plane 0.
TEST_P(ShardedGrids, LargeOnesHaveOneRanksMatrix) {
  check({{2, 34, 1000}, {1, 2}, {1}});
  check({{2, 17002}, {1}, {1}});
  if (backend != Backend::cpu) return;
  for (const Grid& grid : {Grid{{70001}},
                           {{26002, 3}, {0}, {0}},
                           {{44, 2000}, {0}},
                           {{26002, 3}, {}, {0}},
                           {{37, 1500}, {0}, {0}},
                           {{40, 30, 130}}})
    check(grid);
}

TEST_P(ShardedGrids, PointsHaveOneRanksMatrix) {
  std::mt19937 random(4);
  Options whole = for_five_iterations(options);
  whole.points = Points{random_values(300, random), 3};
  Options part = whole;
  const auto first = whole.points->coordinates.begin();
  part.points->coordinates.assign(first + 3 * cut(rank, 100), first + 3 * cut(rank + 1, 100));
  expect_one_ranks_product(whole, part, 200, slab(1, 100, 2));
}

// With many components, even a small mesh's first coarse levels are cut. Separate triangles end on a cut
// level.
TEST_P(ShardedGrids, MeshesHaveOneRanksMatrix) {
  check(sheet(9, 11), 2);
  check(sheet(20, 20), 50);
  if (backend != Backend::cpu) return;
  check(sheet(90, 80), 12);
  check(shuffled(sheet(120, 100)), 2);
  Mesh triangles = sheet(60, 50);
  triangles.cells.nodes.resize(3000);
  std::iota(triangles.cells.nodes.begin(), triangles.cells.nodes.end(), 0);
  check(shuffled(triangles), 5);
}

TEST_P(ShardedGrids, AMeshResumesAndItsWrongIndexIsRefusedOnAllRanks) {
  const Folder folder;
  const std::vector<std::size_t> mine = slab(1, 100, 1);
  options = my_part_of(sheet(10, 10));
  solve_and_save(wavy_quadratic(mine), Values(mine.size()), options, folder / "state");
  options.max_iterations = 7;
  expect_same_run(resume(wavy_quadratic(mine), mine.size(), options, folder / "state"),
                  solve(wavy_quadratic(mine), Values(mine.size()), options));
  if (rank == ranks - 1) options.cells->nodes[4] = 100;
  EXPECT_THAT([&] { Solver(static_cast<std::int64_t>(mine.size()), Precision::fp64, options); },
              Fails(rank == ranks - 1 ? ErrorCode::invalid_argument : ErrorCode::communication,
                    "cell 1 names node 100"));
}

TEST_P(ShardedGrids, ResumeAndKnowTheirWorkspace) {
  const Folder folder;
  const std::vector<std::size_t> mine = slab(1, 20, 6);
  options = for_five_iterations(options);
  options.communicator = communicator.get();
  options.grids = {{{static_cast<std::int64_t>(mine.size() / 6), 6}}};
  solve_and_save(wavy_quadratic(mine), Values(mine.size()), options, folder / "state");
  options.max_iterations = 7;
  const Outcome whole = solve(wavy_quadratic(mine), Values(mine.size()), options);
  expect_same_run(resume(wavy_quadratic(mine), mine.size(), options, folder / "state"), whole);
  EXPECT_EQ(workspace_bytes(static_cast<std::int64_t>(mine.size()), Precision::fp64, options),
            whole.workspace_bytes);
}

TEST_P(ShardedGrids, ThatDifferAreRefusedOnAllRanks) {
  if (ranks == 1) GTEST_SKIP();
  options.communicator = communicator.get();
  options.grids = {rank == 0 ? Grid{{2, 6}} : Grid{{3, 4}}};
  EXPECT_THAT([&] { Solver(12, Precision::fp64, options); },
              Fails(ErrorCode::invalid_argument, "grids must be equal"));
}

TEST_P(ShardedGrids, PlanesThatNoCollectiveCouldHoldAreRefused) {
  if (ranks == 1) GTEST_SKIP();
  options.communicator = communicator.get();
  options.grids = {Grid{{1, 50000, 50000}}};
  EXPECT_THAT([&] { (void)workspace_bytes(2'500'000'000, Precision::fp32, options); },
              Fails(ErrorCode::invalid_argument, "order the axes"));
}

RUN_ON_EVERY_TARGET(ShardedGrids);

}  // namespace
}  // namespace rig
