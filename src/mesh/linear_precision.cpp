#include "src/mesh/linear_precision.hpp"

namespace steadyqn::mesh {
namespace {

using Matrix = std::array<Position, 3>;

double dot(const Position& a, const Position& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

Position cross(const Position& a, const Position& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

void add_to(Position& sum, double factor, const Position& term) {
  for (std::size_t axis = 0; axis < 3; ++axis) sum[axis] += factor * term[axis];
}

// By Cramer's rule.
Position solve(const Matrix& symmetric, const Position& b) {
  const Position first = cross(symmetric[1], symmetric[2]);
  const double scale = 1 / dot(symmetric[0], first);
  return {scale * dot(first, b), scale * dot(cross(symmetric[2], symmetric[0]), b),
          scale * dot(cross(symmetric[0], symmetric[1]), b)};
}

void find_centroids(const Graph& fine, const Transfer& transfer, Graph& coarse) {
  Array<Position>& sums = coarse.positions;
  Array<double> volumes(coarse.nodes.size());
  sums.resize(coarse.nodes.size());
  for (Index node = 0; node < fine.nodes.owned(); ++node) {
    transfer.for_each_parent(node, [&](Index parent, double weight) {
      volumes[parent] += weight;
      add_to(sums[parent], weight, fine.positions[node]);
    });
  }
  coarse.nodes.send(
      [&](Index ghost, Message& message) {
        write(message, volumes[ghost], sums[ghost][0], sums[ghost][1], sums[ghost][2]);
      },
      [&](Index node, Reader& reader, int /*sender*/) {
        volumes[node] += reader.number();
        for (double& sum : sums[node]) sum += reader.number();
      });
  for (Index node = 0; node < coarse.nodes.owned(); ++node) {
    for (double& sum : sums[node]) sum = volumes[node] > 0 ? sum / volumes[node] : 0;
  }
  coarse.has_positions = true;
  coarse.complete_ghosts();
}

// With the parents' mean m and covariance C under the weights w, the least change that moves m to the node x
// is w·(1 − (parent − m)ᵀC⁻¹(m − x)). Negative weights would undo the split of a step, and become 0.
void fit_row(Transfer& transfer, Index node, const Position& here, const Array<Position>& positions) {
  // Added to C as a share of its trace: parents that lie on a line or a plane cannot reach a node off it.
  constexpr double ridge = 0.05;
  constexpr int width = kernels::pack_entries;
  Entry row[width];
  Position offsets[width];
  Position miss{};
  for (int k = 0; k < width; ++k) {
    row[k] = {transfer.parents.nodes[node].of[k],
              transfer.parents.weights[node].of[k] / float{kernels::unit_weight}};
    if (k == 0 && row[k].value == 0) return;
    offsets[k] = positions[row[k].column];
    add_to(offsets[k], -1, here);
    add_to(miss, row[k].value, offsets[k]);
  }
  Matrix covariance{};
  for (int k = 0; k < width; ++k) {
    add_to(offsets[k], -1, miss);
    for (std::size_t axis = 0; axis < 3; ++axis)
      add_to(covariance[axis], row[k].value * offsets[k][axis], offsets[k]);
  }
  const double spread = covariance[0][0] + covariance[1][1] + covariance[2][2] + dot(miss, miss);
  if (!(spread > 1e-60)) return;  // they coincide, and the determinant would underflow
  for (std::size_t axis = 0; axis < 3; ++axis) covariance[axis][axis] += ridge * spread;
  const Position slope = solve(covariance, miss);
  for (int k = 0; k < width; ++k)
    row[k].value *= static_cast<float>(std::max(1 - dot(offsets[k], slope), 0.0));
  transfer.set_row(node, {row, row + width});
}

}  // namespace

void fit_linear_functions(const Graph& fine, Transfer& transfer, Graph& coarse, int threads) {
  find_centroids(fine, transfer, coarse);
  for_each_row(fine.nodes.owned(), threads,
               [&](Index node) { fit_row(transfer, node, fine.positions[node], coarse.positions); });
}

}  // namespace steadyqn::mesh
