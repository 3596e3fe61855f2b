// A multigrid V-cycle for the five-point Laplacian on a square grid with 2^levels − 1 inner points a side.
// It smooths alike on the way down and up, and restricts with the transpose of its interpolation. So it is
// a symmetric positive definite matrix, as a preconditioner must be.
#pragma once

#include <utility>
#include <vector>

#include "cuda_support.cuh"

/// Values on a grid, with zeros around it. Null is all zeros.
struct Grid {
  const double* values;
  int side;

  __device__ double operator()(int row, int column) const {
    const bool inside = values != nullptr && row >= 0 && row < side && column >= 0 && column < side;
    return inside ? values[static_cast<long long>(row) * side + column] : 0;
  }
  __device__ double laplacian(int row, int column) const {
    const Grid& u = *this;
    return 4 * u(row, column) - u(row - 1, column) - u(row + 1, column) - u(row, column - 1) -
           u(row, column + 1);
  }
};

/// Calls visit(i, row, column) for each of this thread's points.
template <class Visit>
__device__ void for_each_point(int side, Visit visit) {
  support::for_each_index(static_cast<long long>(side) * side, [&](long long i) {
    visit(i, static_cast<int>(i / side), static_cast<int>(i % side));
  });
}

namespace multigrid {

// Damped Jacobi.
__global__ void smooth(Grid u, const double* right, double* smoother) {
  for_each_point(u.side, [&](long long i, int row, int column) {
    smoother[i] = u(row, column) + 0.2 * (right[i] - u.laplacian(row, column));
  });
}

// Coarse point (r, c) is fine point (2r + 1, 2c + 1).
__global__ void restrict_residual(Grid u, Grid right, double* coarse) {
  for_each_point(u.side / 2, [&](long long i, int row, int column) {
    double sum = 0;
    for (int r = 2 * row; r <= 2 * row + 2; ++r) {
      for (int c = 2 * column; c <= 2 * column + 2; ++c) {
        sum += (right(r, c) - u.laplacian(r, c)) * (r % 2 == 1 ? 1 : 0.5) * (c % 2 == 1 ? 1 : 0.5);
      }
    }
    coarse[i] = sum;
  });
}

__global__ void add_interpolated(Grid coarse, double* u) {
  for_each_point(2 * coarse.side + 1, [&](long long i, int row, int column) {
    const int up = (row + 1) / 2 - 1, down = row / 2, left = (column + 1) / 2 - 1, right = column / 2;
    u[i] += (coarse(up, left) + coarse(up, right) + coarse(down, left) + coarse(down, right)) / 4;
  });
}

}  // namespace multigrid

class Multigrid {
 public:
  explicit Multigrid(int side) {
    for (; side > 0; side /= 2) {
      const auto n = static_cast<std::size_t>(side) * side;
      const std::size_t coarse = static_cast<std::size_t>(side / 2) * (side / 2) + 1;
      levels_.push_back({side, support::allocate<double>(n), support::allocate<double>(coarse),
                         support::allocate<double>(coarse)});
    }
  }

  /// Queues u ≈ Δ⁻¹·right on the stream. Nothing waits, and nothing goes to the host.
  void solve(const double* right, double* u, cudaStream_t stream, std::size_t depth = 0) const {
    const Level& level = levels_[depth];
    const int side = level.side;
    const long long blocks = support::blocks_for(static_cast<long long>(side) * side);
    const auto smooth_twice = [&](const double* start) {
      support::launch(multigrid::smooth, blocks, stream, Grid{start, side}, right, level.spare.get());
      support::launch(multigrid::smooth, blocks, stream, Grid{level.spare.get(), side}, right, u);
    };
    smooth_twice(nullptr);
    if (side > 1) {
      support::launch(multigrid::restrict_residual, (blocks + 3) / 4, stream, Grid{u, side},
                      Grid{right, side}, level.coarse_right.get());
      solve(level.coarse_right.get(), level.coarse_u.get(), stream, depth + 1);
      support::launch(multigrid::add_interpolated, blocks, stream, Grid{level.coarse_u.get(), side / 2}, u);
    }
    smooth_twice(u);
  }

 private:
  struct Level {
    int side;
    std::shared_ptr<double> spare, coarse_right, coarse_u;
  };
  std::vector<Level> levels_;
};
