#include "src/constraints/few_rows.hpp"

#include <cmath>
#include <utility>

namespace steadyqn::detail {
namespace {

using kernels::Block;
using kernels::Dots;
using kernels::Mix;
using Aim = kernels::AimNearestPoint::Kind;
namespace dense = kernels::dense;

// A GPU is given this many passes of the nearest point before the host looks. Few searches take more.
constexpr int queued_passes = 6;
// A trial has other ways out. A start has none, and its search decides whether the problem is infeasible.
constexpr int max_trial_passes = 100;
constexpr int max_start_passes = 1000;

}  // namespace

FewRows::FewRows(RowMemory& memory, Workspace& workspace)
    : memory_(memory),
      workspace_(workspace),
      arena_(workspace.arena),
      layout_(memory.layout),
      rows_{memory.at(layout_.dense), layout_.dense_rows, memory.setup.options.memory},
      direction_(arena_.coefficients(arena_.layout().direction).fp64),
      gamma_(arena_.at<double>(arena_.layout().record) + kernels::record::gamma),
      metric_(memory.at<float>(layout_.metric)) {
  memory.for_each(is_dense, [&](const Constraint& constraint, const RowLayout::Entry& entry, std::size_t) {
    const auto upload = [&](dense::Array array, const PerRow& values) {
      memory.upload(rows_[array] + entry.first_row, values, constraint.rows);
    };
    upload(dense::low, constraint.low);
    upload(dense::high, constraint.high);
    upload(dense::is_linear, constraint.matrix ? 1 : 0);
    upload(dense::given_tolerance, constraint.tolerance.value_or(-1));
  });
}

Block FewRows::jacobian(Side side) const {
  return {memory_.at<void>(layout_.jacobian, side), memory_.setup.n, layout_.dense_rows,
          memory_.setup.working};
}

Block FewRows::scaled_rows() const {
  return {memory_.at<void>(layout_.scaled_rows), layout_.scaled_stride, layout_.dense_rows,
          memory_.setup.working};
}

Block FewRows::steps(const Ring& ring) const {
  return {arena_.column(0), 2 * arena_.layout().stride, ring.pairs, memory_.setup.history};
}

void FewRows::copy(int to, int from, int arrays) {
  if (rows_.count > 0) memory_.backend.copy(rows_[to], rows_[from], sizeof(double) * arrays * rows_.count);
}

void FewRows::accept() {
  copy(dense::first_point_array, dense::first_point_array + dense::point_arrays, dense::point_arrays);
  commit_multipliers();
}

void FewRows::admit() {
  if (rows_.count == 0) return;
  const Block current = jacobian(Side::current);
  const Block trial = jacobian(Side::trial);
  const auto bytes = [&](std::int64_t rows) { return memory_.working_bytes(rows * memory_.setup.n); };
  memory_.for_each(is_dense, [&](const Constraint& constraint, const RowLayout::Entry& entry, std::size_t k) {
    void* first = current[static_cast<int>(entry.first_row)];
    if (!constraint.matrix) return memory_.backend.zero(first, bytes(constraint.rows));
    memory_.check(*constraint.matrix, "the matrix", k);
    memory_.backend.copy(first, constraint.matrix->data, bytes(constraint.rows));
  });
  if (trial.data != current.data) memory_.backend.copy(trial.data, current.data, bytes(rows_.count));

  const Block any = memory_.working(current.data);
  memory_.backend.run(memory_.pass(layout_.results).then(kernels::RowSums{current, any, any, nullptr}));
  double* sums = memory_.backend.staging();
  memory_.backend.copy(sums, memory_.at(layout_.results),
                       sizeof(double[kernels::row_sum::size]) * rows_.count);
  memory_.backend.wait();
  memory_.for_each(is_dense, [&](const Constraint& constraint, const RowLayout::Entry& entry, std::size_t k) {
    for (std::int64_t row = 0; row < constraint.rows; ++row) {
      if (std::isfinite(sums[(entry.first_row + row) * kernels::row_sum::size + kernels::row_sum::squares]))
        continue;
      fail(ErrorCode::invalid_argument, "constraint ", k, " has an entry in row ", row,
           " of its matrix that is not finite, or too large to square");
    }
  });
}

kernels::Gathered FewRows::run_and_share(const kernels::RowPass& pass) {
  memory_.backend.run(pass);
  return workspace_.ranks.share(pass.results, pass.sums + pass.maxima);
}

void FewRows::choose_multipliers(Precision evaluation, const Ring& ring, double mu, double elasticity) {
  const Iterates::Buffers& buffers = workspace_.iterates.buffers();
  const Block rows = jacobian(Side::current);
  const kernels::ShiftedPairs history{arena_.pairs(ring), mu};
  const kernels::Gathered on_steps = run_and_share(
      memory_.pass(layout_.results)
          .then(kernels::Hold{memory_.working(buffers.x), Block::of(buffers.gradient, evaluation),
                              arena_.bounds(), arena_.diagonal().entries, metric_})
          .then(Dots{steps(ring), rows, metric_, true})
          .then(Dots{memory_.working(arena_.at<void>(arena_.layout().remainder)), rows, metric_, true}));
  memory_.run(kernels::RowsFirstLoop{rows_.count, rows_, history, on_steps});

  // Z = H₀·(J − Ŷa). A diagonal is applied on the way, so Y is read once.
  const Block changes{arena_.column(mu > 0 ? 0 : 1), (mu > 0 ? 1 : 2) * arena_.layout().stride,
                      history.columns(), memory_.setup.history};
  const Initial initial = memory_.setup.initial;
  const bool is_diagonal = initial != Initial::levels && initial != Initial::given_operator;
  kernels::RowPass pass = memory_.pass(layout_.results);
  pass.then(Mix{scaled_rows(), rows, nullptr, metric_, changes, rows_.coefficients(),
                is_diagonal ? arena_.diagonal().entries : nullptr});
  if (!is_diagonal) {
    memory_.backend.run(std::exchange(pass, memory_.pass(layout_.results)));
    void* spare = memory_.at<void>(layout_.step);
    for (int k = 0; k < rows_.count; ++k) {
      memory_.backend.copy(spare, scaled_rows()[k], memory_.working_bytes(arena_.layout().length));
      workspace_.initial->multiply(spare, scaled_rows()[k]);
    }
  }
  pass.then(Dots{changes, scaled_rows(), nullptr, false}).then(Dots{scaled_rows(), rows, metric_, true});
  memory_.run(kernels::RowsSecondLoop{rows_.count, rows_, history, run_and_share(pass), gamma_});
  memory_.run(kernels::ChooseMultipliers{rows_, direction_, ring.pairs, gamma_, elasticity});
}

Placement FewRows::place_trial(kernels::RowPass first, const Ring& ring, double alpha) {
  const Block step = memory_.working(layout_.step);
  const Block remainder = memory_.working(arena_.at<void>(arena_.layout().remainder));
  memory_.run(kernels::ChooseStep{rows_, direction_, ring.pairs, gamma_, alpha});
  const kernels::Gathered extents = run_and_share(
      first
          .then(Mix{step, remainder, &rows_(dense::remainder_factor), nullptr, steps(ring),
                    rows_.coefficients(), nullptr})
          .then(Mix{step, step, nullptr, nullptr, scaled_rows(), rows_[dense::step_weight], nullptr})
          .then(kernels::Largest{step, metric_}));
  const double max_step = memory_.setup.max_step;
  memory_.run(kernels::AimNearestPoint{rows_, Aim::trial, extents, max_step});
  const Iterates::Buffers& buffers = workspace_.iterates.buffers();
  const double* found = find_nearest_point(buffers.x, buffers.trial, max_step, true);
  const Placement placement{found[dense::extent] / alpha, found[dense::has_failed] != 0};
  if (found[dense::is_coarse] != 0 && !placement.has_failed) project_in_metric(buffers.trial);
  return placement;
}

bool FewRows::project(void* point) {
  if (layout_.linear_dense_rows == 0) return true;
  memory_.backend.run(
      memory_.pass(layout_.results)
          .then(kernels::Hold{memory_.working(point), {}, arena_.bounds(), nullptr, metric_}));
  const double* found = project_in_metric(point);
  if (found[dense::is_coarse] != 0 && found[dense::has_failed] == 0) found = project_in_metric(point);
  return found[dense::has_failed] == 0;
}

const double* FewRows::project_in_metric(void* point) {
  void* from = memory_.at<void>(layout_.step);
  memory_.backend.copy(from, point, memory_.working_bytes(memory_.setup.n));
  memory_.run(kernels::AimNearestPoint{rows_, Aim::point, {}, 0});
  return find_nearest_point(from, point, HUGE_VAL, false);
}

void FewRows::estimate_multipliers(Precision evaluation, double length) {
  const Iterates::Buffers& buffers = workspace_.iterates.buffers();
  const Block step = memory_.working(layout_.step);
  const kernels::Gathered extents = run_and_share(
      memory_.pass(layout_.results)
          .then(kernels::Hold{memory_.working(buffers.x), {}, arena_.bounds(), nullptr, metric_})
          .then(Mix{step, Block::of(buffers.gradient, evaluation), nullptr, nullptr, {}, nullptr, nullptr})
          .then(kernels::Largest{step, nullptr}));
  memory_.run(kernels::AimNearestPoint{rows_, Aim::cone, extents, length});
  find_nearest_point(buffers.x, buffers.trial, HUGE_VAL, true);
  memory_.run(kernels::TakeMultipliers{rows_.count, rows_, false});
}

// Returns the rows' scalars, on the host.
const double* FewRows::find_nearest_point(const void* from, void* to, double max_step, bool can_stay) {
  const Block rows = jacobian(Side::current);
  const Block trial = memory_.working(to);
  auto* inside = memory_.at<float>(layout_.inside);
  kernels::RowPass pass = memory_.pass(layout_.results);
  pass.is_done = &rows_(dense::is_done);
  pass.then(kernels::PlaceNearest{memory_.working(from), memory_.working(layout_.step),
                                  &rows_(dense::step_scale), rows, rows_[dense::nu], metric_, arena_.bounds(),
                                  max_step, trial, inside})
      .then(kernels::RowSums{rows, trial, trial, metric_})
      .then(Dots{rows, rows, inside, false});
  const double roundoff = sum_roundoff(memory_.setup.working);
  const int batch = memory_.setup.options.backend == Backend::cuda ? queued_passes : 1;
  double* scalars = memory_.report();
  do {
    for (int k = 0; k < batch; ++k) {
      memory_.run(kernels::NewtonStep{rows_, run_and_share(pass), roundoff,
                                      can_stay ? max_trial_passes : max_start_passes, can_stay});
    }
    memory_.backend.copy(scalars, rows_.data, sizeof(double[dense::reported]));
    memory_.backend.wait();
  } while (scalars[dense::is_done] == 0);
  return scalars;
}

}  // namespace steadyqn::detail
