// Textbook L-BFGS on dots and axpys, with unit steps and backtracking: the baseline on OpenBLAS and cuBLAS.
#pragma once

#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

namespace bench {

constexpr int memory = 10;
constexpr std::size_t two_loop_vectors = 2 * memory + 5;

/// `v` holds two_loop_vectors vectors, the first being x. Goes on while proceed() holds.
template <class T, class Blas, class Objective, class Proceed>
void two_loop(const Blas& blas, const std::vector<T*>& v, const Objective& objective, Proceed&& proceed) {
  T* x = v[0];
  T* g = v[1];
  T* trial = v[2];
  T* trial_g = v[3];
  T* q = v[4];
  struct Pair {
    T* s;
    T* y;
    T curvature;
    T weight;
  };
  std::vector<Pair> pairs(memory);
  for (std::size_t i = 0; i < memory; ++i) pairs[i] = {v[5 + 2 * i], v[6 + 2 * i], 0, 0};

  double f = objective(x, g);
  T gamma = 1 / std::sqrt(blas.dot(g, g));
  for (int k = 0;; ++k) {
    const int oldest = k > memory ? k - memory : 0;
    blas.copy(g, q);
    for (int i = k - 1; i >= oldest; --i) {
      Pair& pair = pairs[i % memory];
      pair.weight = blas.dot(pair.s, q) / pair.curvature;
      blas.axpy(-pair.weight, pair.y, q);
    }
    blas.scale(gamma, q);
    for (int i = oldest; i < k; ++i) {
      const Pair& pair = pairs[i % memory];
      blas.axpy(pair.weight - blas.dot(pair.y, q) / pair.curvature, pair.s, q);
    }

    const double slope = -blas.dot(g, q);
    const double f_before = f;
    for (int halvings = 0; halvings < 100; ++halvings) {
      const T alpha = std::ldexp(T{1}, -halvings);
      blas.copy(x, trial);
      blas.axpy(-alpha, q, trial);
      f = objective(trial, trial_g);
      if (f <= f_before + 1e-4 * alpha * slope) break;
    }

    // The old x and g become −s and −y in place. The sign of a pair does not matter.
    Pair& pair = pairs[k % memory];
    blas.axpy(-1, trial, x);
    blas.axpy(-1, trial_g, g);
    std::swap(pair.s, x);
    std::swap(pair.y, g);
    std::swap(x, trial);
    std::swap(g, trial_g);
    pair.curvature = blas.dot(pair.s, pair.y);
    gamma = pair.curvature / blas.dot(pair.y, pair.y);
    if (!proceed() || !(pair.curvature > 0)) return;
  }
}

}  // namespace bench
