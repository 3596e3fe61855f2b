// What leaves the Lagrangian: the report of an evaluation, and the arrays of a checkpoint.
#include <cmath>

#include "src/constraints/lagrangian.hpp"

namespace steadyqn::detail {

namespace dense = kernels::dense;
namespace field = kernels::assessment;

RowReport Lagrangian::report() const {
  const double* scalars = memory_.report();
  const RowLayout::Message& places = layout().places;
  const kernels::Gathered messages{scalars + dense::reported, places.size, memory_.setup.ranks};
  RowReport report;
  RowStatus& status = report.status;
  double totals[field::size] = {};
  // Returns the worst row of an assessment, if it is the worst so far.
  const auto add = [&](const double* assessed) -> std::int64_t {
    const bool is_worst = assessed[field::worst] > totals[field::worst];
    for (int i = 0; i < field::size; ++i) totals[i] = kernels::merge(i, field::sums, totals[i], assessed[i]);
    return is_worst ? kernels::Tagged::index(assessed[field::worst]) : -1;
  };
  const std::int64_t dense_row = layout().dense_rows > 0 ? add(scalars + dense::assessed) : -1;
  memory_.for_each(is_dense, [&](const Constraint&, const RowLayout::Entry& entry, std::size_t k) {
    if (dense_row >= entry.first_row)
      status.worst = {static_cast<std::int64_t>(k), dense_row - entry.first_row, 0};
  });
  memory_.for_each(ManyRows::takes, [&](const Constraint&, const RowLayout::Entry& entry, std::size_t k) {
    for (int rank = 0; rank < messages.ranks; ++rank) {
      const std::int64_t row = add(messages.values + std::int64_t{rank} * places.size + entry.assessment);
      if (row >= 0) status.worst = {static_cast<std::int64_t>(k), row, rank};
    }
  });

  report.penalty = totals[field::penalty];
  report.linear_term = totals[field::linear_term];
  report.push = std::sqrt(totals[field::push]);
  report.force = std::sqrt(totals[field::force]);
  report.shortfall = std::sqrt(totals[field::shortfall]);
  report.last_shortfall = std::sqrt(totals[field::last_shortfall]);
  report.persistence = report.last_shortfall > 0 ? totals[field::overlap] / totals[field::last_shortfall] : 0;
  report.max_shortfall = totals[field::max_shortfall];
  report.row_size = totals[field::row_size];
  report.unsettled = totals[field::unsettled];
  report.extent = messages.total(places.largest, true);
  report.gradient_norm = std::sqrt(messages.total(places.gradient_squares));
  status.violation = std::isnan(report.penalty) ? report.penalty : totals[field::violation];
  status.excess = totals[field::worst];
  report.step = {scalars[dense::linear_term_before],   scalars[dense::distance_before],
                 scalars[dense::distance_after],       scalars[dense::distance_slope_before],
                 scalars[dense::distance_slope_after], scalars[dense::bend],
                 scalars[dense::is_elastic] != 0,      scalars[dense::slack_before],
                 scalars[dense::slack_after]};
  return report;
}

std::vector<Lagrangian::Span> Lagrangian::saved(const Setup& setup, Precision evaluation,
                                                const Lagrangian* placed) {
  if (setup.options.constraints.empty()) return {};
  const RowLayout layout = placed != nullptr ? placed->layout() : RowLayout(setup, setup.n);
  const auto current = [&](const std::array<std::size_t, 2>& offsets) {
    return placed != nullptr ? placed->memory_.offset(offsets, Side::current) : 0;
  };
  const auto n = static_cast<std::size_t>(setup.n);
  const auto p = static_cast<std::size_t>(layout.dense_rows);
  const std::size_t many = sizeof(double) * layout.many_rows;
  constexpr int arrays = dense::first_point_array + dense::point_arrays - dense::multiplier;
  return {
      {current(layout.gradient), n * size_of(evaluation)},
      {layout.dense + sizeof(double) * (dense::scalars + dense::multiplier * p), sizeof(double[arrays]) * p},
      {current(layout.jacobian),
       layout.linear_dense_rows < layout.dense_rows ? p * n * size_of(setup.working) : 0},
      {current(layout.values), many},
      {layout.multipliers, many},
      {layout.penalties, many},
      {layout.changes, many},
      {layout.norms, many}};
}

std::vector<Lagrangian::Span> Lagrangian::matrices() const {
  std::vector<Span> spans;
  const auto bytes = [&](std::int64_t rows) { return memory_.working_bytes(rows * memory_.setup.n); };
  memory_.for_each([](const Constraint& constraint) { return constraint.matrix.has_value(); },
                   [&](const Constraint& constraint, const RowLayout::Entry& entry, std::size_t) {
                     spans.push_back({layout().jacobian[0] + bytes(entry.first_row), bytes(constraint.rows)});
                   });
  return spans;
}

}  // namespace steadyqn::detail
