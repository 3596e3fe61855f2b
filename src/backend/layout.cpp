#include "src/backend/layout.hpp"

#include <algorithm>

#include "kernels/operations.hpp"

namespace steadyqn::detail {
namespace {

constexpr std::int64_t unit = kernels::padding_unit;

std::int64_t choose_part_length(std::int64_t length, Engine engine) {
  // cuBLAS sums a batch in the working precision, so batches stay short. Many of them fill a GPU, which
  // one tall and skinny product may not.
  if (engine == Engine::cublas) return std::clamp<std::int64_t>(round_up(length / 512, unit), unit, 8192);
  if (engine == Engine::fused)
    return std::max<std::int64_t>(1024, round_up(divide_up<std::int64_t>(length, 2048), unit));
  // Enough segments for many threads, and each long enough to stream well.
  return std::max<std::int64_t>(2048, round_up(divide_up<std::int64_t>(length, 1024), std::int64_t{2048}));
}

// An odd number of 256-byte units, so that equal indices of different vectors fall in different cache sets.
std::size_t skewed(std::size_t bytes) { return round_up(bytes, Layout::alignment) | Layout::alignment; }

}  // namespace

Layout::Layout(const Setup& setup) {
  const bool uses_cublas = setup.options.engine == Engine::cublas;
  length = round_up(std::max<std::int64_t>(setup.n, 1), unit);
  part_length = choose_part_length(length, setup.options.engine);
  parts = divide_up(length, part_length);
  if (uses_cublas) length = parts * part_length;

  const auto m = static_cast<std::size_t>(setup.options.memory);
  const auto ranks = static_cast<std::size_t>(setup.ranks);
  const auto vector_bytes = [&](Precision type) {
    return skewed(static_cast<std::size_t>(length) * size_of(type));
  };
  const auto take = [&](std::size_t bytes) {
    const std::size_t offset = used_bytes;
    used_bytes += round_up(bytes, alignment);
    return offset;
  };

  stride = static_cast<std::int64_t>(vector_bytes(setup.history) / size_of(setup.history));
  history = take(2 * m * vector_bytes(setup.history));
  for (auto& offset : x) offset = take(vector_bytes(setup.working));
  for (auto& offset : gradient) offset = take(vector_bytes(setup.ladder().back()));
  std::size_t rounded_bytes = 0;
  for (const Precision rung : setup.ladder()) {
    if (rung != setup.working) rounded_bytes = vector_bytes(rung);
  }
  rounded_x = take(rounded_bytes);

  reduction_doubles = std::max<std::size_t>(6 * m, kernels::record::size);
  staging_doubles = (ranks + 1) * reduction_doubles;
  recursion = take(recursion_doubles(setup.options.memory) * sizeof(double));
  direction_fp32 = take((2 * m + 2) * sizeof(float));
  value = take(sizeof(double));
  reduction = take(reduction_doubles * sizeof(double));
  gathered = take(ranks * reduction_doubles * sizeof(double));

  scratch.partials = take(static_cast<std::size_t>(parts) * reduction_doubles * sizeof(double));
  scratch.ticket = take(sizeof(unsigned));
  if (uses_cublas) {
    scratch.gemm_operand = take(3 * vector_bytes(setup.working));
    scratch.gemm_scalars = take(2 * sizeof(double));
    scratch.cublas_workspace = take(cublas_workspace_bytes);
  }
}

}  // namespace steadyqn::detail
