// The pyramid that the set-up builds on a mesh, and the thresholds that shape it.
#include <map>

#include "src/mesh/sparse_pyramid.hpp"
#include "src/setup/setup.hpp"
#include "tests/support/meshes.hpp"

namespace rig {
namespace {

using mesh::Index;
using mesh::SparsePyramid;

SparsePyramid pyramid_of(const Mesh& mesh, bool with_points = true, int threads = 1) {
  const Points points{mesh.coordinates, mesh.dimensions};
  return mesh::follow_cells(mesh.cells, with_points ? &points : nullptr, static_cast<Index>(mesh.nodes()), 1,
                            {}, threads);
}

double coarse_nodes_for_each(const SparsePyramid& pyramid) {
  double total = 0;
  for (const mesh::SparseLevel& level : pyramid.levels) total += level.coarse_nodes;
  return total / pyramid.levels[0].nodes;
}

// Of the nodes of level 0 in the order of x, by the columns of P₁.
Values interpolated_means(const SparsePyramid& pyramid, const Values& values) {
  const auto for_each_entry = [&](const auto& use) {
    for (Index row = 0; row < pyramid.levels[0].nodes; ++row) {
      pyramid.tables.transfers[0].for_each_parent(
          pyramid.is_renumbered ? pyramid.tables.places[row] : row,
          [&](Index parent, double weight) { use(row, parent, weight); });
    }
  };
  Values sums(pyramid.levels[0].coarse_nodes);
  Values volumes = sums;
  for_each_entry([&](Index row, Index parent, double weight) {
    sums[parent] += weight * values[row];
    volumes[parent] += weight;
  });
  Values result(values.size());
  for_each_entry([&](Index row, Index parent, double weight) {
    result[row] += weight * sums[parent] / volumes[parent];
  });
  return result;
}

Values coordinate(const Mesh& mesh, int axis) {
  Values values(mesh.nodes());
  for (std::size_t node = 0; node < values.size(); ++node)
    values[node] = mesh.coordinates[node * mesh.dimensions + axis];
  return values;
}

// The root mean square of what P₁ loses of a function.
double loss(const SparsePyramid& pyramid, const Values& values) {
  const Values error = plus(interpolated_means(pyramid, values), -1, values);
  return std::sqrt(dot(error, error) / static_cast<double>(values.size()));
}

TEST(MeshPyramid, RowsSumToOneAndTheTransposeHasTheSameEntries) {
  const SparsePyramid pyramid = pyramid_of(sheet(40, 50));
  EXPECT_EQ(pyramid.levels.back().nodes, 1);
  EXPECT_LE(coarse_nodes_for_each(pyramid), 0.45);
  for (std::size_t l = 0; l + 1 < pyramid.levels.size(); ++l) {
    const mesh::Transfer& transfer = pyramid.tables.transfers[l];
    std::map<std::pair<Index, Index>, double> down;
    std::map<std::pair<Index, Index>, double> up;
    for (Index node = 0; node < transfer.nodes; ++node) {
      double sum = 0;
      transfer.for_each_parent(node,
                               [&](Index parent, double weight) { sum += up[{node, parent}] = weight; });
      EXPECT_EQ(sum, 1);
    }
    for (Index parent = 0; parent < pyramid.levels[l].coarse_nodes; ++parent)
      transfer.for_each_child(parent, [&](Index node, double weight) { down[{node, parent}] = weight; });
    EXPECT_EQ(down, up);
  }
}

TEST(MeshPyramid, BodiesInOnePlaceNeverMix) {
  const Mesh one = sheet(20, 20);
  Mesh two = one;
  two.coordinates.insert(two.coordinates.end(), one.coordinates.begin(), one.coordinates.end());
  for (const std::int64_t node : one.cells.nodes) two.cells.nodes.push_back(node + 400);
  Values body(400, 1);
  body.resize(800, 2);
  EXPECT_LE(loss(pyramid_of(two), body), 1e-12);
}

TEST(MeshPyramid, CoordinatesMakeItNearlyExactOnLinearFunctions) {
  const Mesh mesh = sheet(60, 60);
  EXPECT_LE(loss(pyramid_of(mesh), coordinate(mesh, 0)),
            0.6 * loss(pyramid_of(mesh, false), coordinate(mesh, 0)));
}

TEST(MeshPyramid, StretchedCellsAreCoarsenedAcrossOnly) {
  Mesh mesh = sheet(40, 40);
  Values rows(mesh.nodes());
  for (std::size_t node = 0; node < rows.size(); ++node) {
    mesh.coordinates[2 * node] = 10 * std::round(mesh.coordinates[2 * node]);
    rows[node] = static_cast<double>(node / 40 % 2);
  }
  EXPECT_LE(loss(pyramid_of(mesh), rows), 1e-12);
}

TEST(MeshPyramid, PointsInterpolateLinearFunctionsExactly) {
  std::mt19937 random(1);
  const Points points{random_values(3000, random), 3};
  const detail::Frame frame = detail::lay_grid(points, nullptr);
  const SparsePyramid pyramid = mesh::place_on_grid(points, frame, {}, 1);
  for (Index point = 0; point < 1000; ++point) {
    detail::Frame::Triple place{};
    pyramid.tables.transfers[0].for_each_parent(pyramid.tables.places[point], [&](Index node, double weight) {
      for (std::size_t axis = 3; axis-- > 0; node /= frame.sizes[axis])
        place[axis] += weight * (node % frame.sizes[axis]);
    });
    EXPECT_THAT(place, testing::Pointwise(testing::DoubleNear(2e-4), frame.locate(points, point)));
  }
}

TEST(MeshPyramid, AHubLeavesTheMeshItsLevels) {
  Mesh mesh = sheet(100, 100);
  const SparsePyramid without = pyramid_of(mesh, false);
  mesh.coordinates.insert(mesh.coordinates.end(), {0, 0});
  for (std::int64_t node = 0; node < 10000; ++node)
    mesh.cells.nodes.insert(mesh.cells.nodes.end(), {node, 10000, 10000});
  EXPECT_NEAR(coarse_nodes_for_each(pyramid_of(mesh, false)), coarse_nodes_for_each(without), 0.02);
}

TEST(MeshPyramid, StarsShrinkToTheirCentres) {
  Mesh mesh{Values(2100), 1, {{}, {}, 2}};
  for (std::int64_t node = 0; node < 2100; ++node)
    mesh.cells.nodes.insert(mesh.cells.nodes.end(), {node, node / 21 * 21});
  EXPECT_EQ(pyramid_of(mesh, false).levels[0].coarse_nodes, 100);
}

TEST(MeshPyramid, AGraphThatGrewAroundItsHubsIsCoarsenedFast) {
  Mesh mesh{Values(20000), 1, {{0, 1}, {}, 2}};
  std::vector<std::int64_t>& ends = mesh.cells.nodes;
  std::mt19937 random(1);
  for (std::int64_t edge = 6; edge < 60000; ++edge)
    ends.insert(ends.end(), {edge / 3, ends[random() % ends.size()]});
  EXPECT_LE(coarse_nodes_for_each(pyramid_of(mesh, false)), 0.6);
}

// All its edges would take 40 GB.
TEST(MeshPyramid, ACellOfAllNodesCostsLittle) {
  Mesh mesh{Values(100000), 1, {std::vector<std::int64_t>(100000), {0, 100000}}};
  std::iota(mesh.cells.nodes.begin(), mesh.cells.nodes.end(), 0);
  EXPECT_THAT(coarse_nodes_for_each(pyramid_of(mesh, false)),
              testing::AllOf(testing::Gt(0), testing::Lt(0.3)));
}

TEST(MeshPyramid, CoincidentNodesAreCoarsenedToo) {
  Mesh mesh = sheet(30, 30);
  for (double& value : mesh.coordinates) value = std::floor(std::round(value) / 2);
  for (const double scale : {1.0, 0.0, 1e300, 1e-300}) {
    const SparsePyramid pyramid = pyramid_of({plus(Values(1800), scale, mesh.coordinates), 2, mesh.cells});
    EXPECT_LE(loss(pyramid, Values(900, 1)), 1e-12) << scale;
    EXPECT_LE(coarse_nodes_for_each(pyramid), 0.6) << scale;
  }
}

TEST(MeshPyramid, OnlyAScatteredNumberingIsReplacedAndThreadsChangeNothing) {
  const Mesh mesh = sheet(120, 120);
  EXPECT_FALSE(pyramid_of(mesh).is_renumbered);
  const SparsePyramid alone = pyramid_of(shuffled(mesh));
  const SparsePyramid together = pyramid_of(shuffled(mesh), true, 3);
  EXPECT_TRUE(alone.is_renumbered);
  EXPECT_EQ(alone.fingerprint, together.fingerprint);
  EXPECT_EQ(interpolated_means(alone, coordinate(mesh, 1)),
            interpolated_means(together, coordinate(mesh, 1)));
}

TEST(MeshPyramid, TakesUnder150BytesANode) {
  Mesh mesh = shuffled(sheet(200, 200));
  for (const double stretch : {1, 1000}) {
    for (std::size_t node = 0; node < mesh.nodes(); ++node) mesh.coordinates[2 * node] *= stretch;
    EXPECT_LE(workspace_bytes(40000, Precision::fp64, on_mesh({}, mesh)),
              workspace_bytes(40000, Precision::fp64, {}) + std::size_t{150} * 40000);
  }
}

}  // namespace
}  // namespace rig
