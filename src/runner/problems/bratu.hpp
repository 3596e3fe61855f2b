// Bratu's model of ignition, −Δu = λ·exp(u) with u = 0 around a rectangle whose longer side is 1.
#pragma once

#include "src/runner/problems/problems.hpp"

namespace runner {

/// f is scaled so that g is the equation's residual over λ. The first g is then −1 everywhere, and a
/// tolerance means the same at every size.
struct Bratu : Defaults {
  static constexpr const char* name = "bratu";
  static constexpr const char* formula = "sum |grad u|^2 / 10 - exp(u), on the squarest grid of n nodes";
  static constexpr Index min_size = 1;
  static constexpr bool has_grid = true;
  static constexpr double root_of_lambda = 2.23606797749978970;
  static double start(Index /*i*/, Index /*n*/) { return 0; }

  template <class T, class X>
  RUNNER_INLINE static Share<T> share(X x, Index i, Index n) {
    const T scale(static_cast<Library<T>>(static_cast<double>(x.columns + 1) * (1 / root_of_lambda)));
    const bool has_above = i >= x.columns;
    const bool has_left = x.column > 0;
    const auto slope = [&](bool inside, Index offset) {
      return scale * (inside ? x[i] - x[i + offset] : x[i]);
    };
    const T above = slope(has_above, -x.columns);
    const T below = slope(i + x.columns < n, x.columns);
    const T left = slope(has_left, -1);
    const T right = slope(x.column + 1 < x.columns, 1);
    const T heat(std::exp(static_cast<Library<T>>(x[i])));

    // A node has the edges below and to its right, and those that join it to the boundary.
    T squares = square(below) + square(right);
    if (!has_above) squares += square(above);
    if (!has_left) squares += square(left);
    return {T(0.5F) * squares - heat, scale * ((above + below) + (left + right)) - heat};
  }
};

}  // namespace runner
