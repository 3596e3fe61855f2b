#include "src/checkpoint/version1.hpp"

#include "kernels/recursion.hpp"

namespace steadyqn::detail {

std::vector<double> pairs_from_version1(const std::vector<double>& old, int memory) {
  namespace projection = kernels::projection;
  const int order = 2 * memory;
  const auto gram = [&](int row, int column) { return old.at(row * order + column); };
  std::vector<double> data(static_cast<std::size_t>(kernels::Pairs::doubles(memory)));
  const kernels::Pairs pairs{data.data(), memory, memory, 0};
  for (int j = 0; j < memory; ++j) {
    for (int i = 0; i < memory; ++i) {
      pairs.sy(i, j) = gram(2 * i, 2 * j + 1);
      pairs.ss(i, j) = gram(2 * i, 2 * j);
    }
    pairs.unit(j) = old.at(order * order + j);
    pairs.metric(projection::yDy, j) = gram(2 * j + 1, 2 * j + 1);
    pairs.metric(projection::sDy, j) = pairs.sy(j, j);
    pairs.metric(projection::sDs, j) = pairs.ss(j, j);
  }
  return data;
}

}  // namespace steadyqn::detail
