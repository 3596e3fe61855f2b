// A nonlinear membrane of height u on a grid, clamped to 0 around it.
#pragma once

#include <cmath>

#include "cuda_support.cuh"

/// The energy is the sum over cells of √(1 + |∇u|²) − 1, less the work of a load.
struct Membrane {
  int rows;
  int columns;
  double spacing;
  double load;
  // In a sharded grid, the neighbours' rows next to ours. Null where the edge is clamped.
  const double* above = nullptr;
  const double* below = nullptr;

  struct Cell {
    double energy;
    double down;  // the energy's derivatives by the next row's and the next column's height
    double right;
  };

  __device__ long long size() const { return static_cast<long long>(rows) * columns; }

  __device__ double height(const double* u, int row, int column) const {
    if (column < 0 || column >= columns) return 0;
    if (row < 0) return above != nullptr ? above[column] : 0;
    if (row >= rows) return below != nullptr ? below[column] : 0;
    return u[static_cast<long long>(row) * columns + column];
  }

  __device__ Cell cell(const double* u, int row, int column) const {
    const double here = height(u, row, column);
    const double down = (height(u, row + 1, column) - here) / spacing;
    const double right = (height(u, row, column + 1) - here) / spacing;
    const double area = std::sqrt(1 + down * down + right * right);
    return {area - 1, down / (area * spacing), right / (area * spacing)};
  }

  /// Returns node i's share of the energy, and sets its derivative.
  __device__ double node(const double* u, long long i, double& derivative) const {
    const auto row = static_cast<int>(i / columns);
    const auto column = static_cast<int>(i % columns);
    const Cell own = cell(u, row, column);
    const Cell upper = cell(u, row - 1, column);
    const Cell left = cell(u, row, column - 1);
    derivative = upper.down + left.right - own.down - own.right - load;
    // The cells of the clamped edge have no node of their own.
    const double edges = (row == 0 && above == nullptr ? upper.energy : 0) + (column == 0 ? left.energy : 0);
    return own.energy + edges - load * u[i];
  }
};
