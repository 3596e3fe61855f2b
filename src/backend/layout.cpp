#include "src/backend/layout.hpp"

#include <algorithm>

#include "kernels/recursion.hpp"
#include "src/constraints/row_layout.hpp"
#include "src/initial/initial_matrix.hpp"

namespace steadyqn::detail {
namespace {

constexpr std::int64_t unit = kernels::padding_unit;

std::int64_t choose_part_length(std::int64_t length, bool uses_cublas, Precision working) {
  // cuBLAS sums a batch in the working precision, so batches stay short. Many of them fill a GPU, which
  // one tall and skinny product may not.
  const std::int64_t longest = working == Precision::fp64 ? 4096 : 512;
  if (uses_cublas) return round_up(divide_up(length, divide_up(length, longest)), unit);
  // Enough segments for many threads, and each long enough to stream well.
  return round_up(divide_up<std::int64_t>(length, 1024), std::int64_t{2048});
}

}  // namespace

Layout::Layout(const Setup& setup) {
  const bool uses_cublas = setup.options.engine == Engine::cublas;
  length = round_up(std::max<std::int64_t>(setup.n, 1), unit);
  part_length = choose_part_length(length, uses_cublas, setup.working);
  parts = divide_up(length, part_length);
  if (uses_cublas) length = parts * part_length;
  max_blocks = std::min<std::int64_t>(length / unit, 1024);
  const InitialMemory for_initial = kind_of(setup.initial).memory(setup);
  place_vectors(setup, for_initial);
  initial = take(for_initial.bytes);
  const RowLayout for_rows(setup, length);
  rows = take(for_rows.bytes);

  const int m = setup.options.memory;
  const auto ranks = static_cast<std::size_t>(setup.ranks);
  const auto doubles = [&](std::int64_t count) {
    return take(static_cast<std::size_t>(count) * sizeof(double));
  };
  const auto coefficients = [&](int count) { return Twice{doubles(count), doubles(divide_up(count, 2))}; };
  const int dots = kernels::projection::count(m);
  shared_doubles = std::max({static_cast<std::size_t>(std::max<int>(dots, kernels::record::size)),
                             for_initial.shared_doubles, for_rows.shared_doubles});
  staging_doubles = (ranks + 1) * shared_doubles + for_rows.report_doubles;
  pairs = doubles(kernels::Pairs::doubles(m));
  first_loop = doubles(m);
  column_weights = coefficients(2 * m);
  direction = coefficients(kernels::direction::first_column + m);
  value = doubles(1);
  record = doubles(kernels::record::size);
  reduction = doubles(dots);
  gathered = doubles(setup.ranks * static_cast<std::int64_t>(shared_doubles));
  extents = doubles(setup.limits_steps() ? setup.ranks : 0);

  const std::int64_t reducers = setup.options.backend == Backend::cuda ? max_blocks : parts;
  scratch.partials = doubles(reducers * std::max(dots, kernels::record::reduced));
  scratch.ticket = doubles(1);
  if (uses_cublas) {
    scratch.batch_sums = take(static_cast<std::size_t>(parts * dots) * size_of(setup.working));
    scratch.cublas_scalars = doubles(4);
    scratch.cublas_workspace = take(cublas_workspace_bytes);
  }
}

std::size_t Layout::skewed(std::size_t bytes) { return round_up(bytes, alignment) | alignment; }

std::size_t Layout::take(std::size_t bytes) {
  const std::size_t offset = used_bytes;
  used_bytes += round_up(bytes, alignment);
  return offset;
}

void Layout::place_vectors(const Setup& setup, const InitialMemory& for_initial) {
  const auto vector = [&](Precision type) {
    vectors.push_back({take(skewed(static_cast<std::size_t>(length) * size_of(type))), type});
    return vectors.back().offset;
  };
  const auto vector_if = [&](bool needed, Precision type) { return needed ? vector(type) : absent; };

  const std::size_t column_bytes = skewed(static_cast<std::size_t>(length) * size_of(setup.history));
  take(2 * static_cast<std::size_t>(setup.options.memory) * column_bytes);
  stride = static_cast<std::int64_t>(column_bytes / size_of(setup.history));
  for (auto& offset : x) offset = vector(setup.working);
  for (auto& offset : gradient) offset = vector(setup.ladder().back());
  const auto widest_narrow = std::find_if(setup.ladder().rbegin(), setup.ladder().rend(),
                                          [&](Precision rung) { return rung != setup.working; });
  if (widest_narrow != setup.ladder().rend()) rounded_x = vector(*widest_narrow);

  assembles = setup.limits_steps() || setup.options.engine == Engine::cublas;
  remainder = vector_if(
      assembles || setup.has_bounds() || !setup.options.constraints.empty() || for_initial.keeps_remainder,
      setup.working);
  diagonal = vector_if(for_initial.has_diagonal, Precision::fp32);
  change_sums = vector_if(for_initial.learns_diagonal, Precision::fp32);
  lower = vector_if(setup.lower.vector.has_value(), setup.working);
  upper = vector_if(setup.upper.vector.has_value(), setup.working);
  l1 = vector_if(setup.l1.vector.has_value(), setup.working);
}

}  // namespace steadyqn::detail
