// The Workspace's reductions: from each rank's partial results to scalars that all ranks share.
#include <algorithm>
#include <array>
#include <cmath>

#include "kernels/element.hpp"
#include "src/backend/workspace.hpp"

namespace steadyqn::detail {
namespace {

namespace field = kernels::record;
using Record = std::array<double, field::size>;

Record merge_ranks(const double* records, int ranks) {
  Record total{};
  unsigned signals = 0;
  for (int rank = 0; rank < ranks; ++rank, records += field::size) {
    for (int i = 0; i < field::size; ++i) {
      total[i] =
          i == field::value ? total[i] + records[i] : kernels::merge(i, field::sums, total[i], records[i]);
    }
    signals |= static_cast<unsigned>(records[field::signals]);
  }
  total[field::signals] = signals;
  return total;
}

Trial unscale(const Record& total, double step_scale, double gradient_scale) {
  // The squares of a vector far below its scale may vanish; its largest entry does not.
  const auto norm = [&](int squares, double scale, double largest) {
    return std::max(std::sqrt(total[squares]) / scale, largest);
  };
  const auto product = [&](int sum) {
    return std::ldexp(total[sum], -std::ilogb(step_scale) - std::ilogb(gradient_scale));
  };
  Trial trial;
  const double gradient_max = std::isnan(total[field::hh]) ? total[field::hh] : total[field::max_h];
  trial.point = {total[field::value] + total[field::l1_term], norm(field::hh, gradient_scale, gradient_max),
                 gradient_max, static_cast<std::int64_t>(total[field::on_bound])};
  trial.slope_before = product(field::gs);
  trial.slope_after = product(field::hs);
  trial.step_norm = norm(field::ss, step_scale, 0);
  trial.rounding_norm = norm(field::ee, step_scale, 0);
  trial.secant = {norm(field::rr, step_scale, total[field::max_r]),
                  total[field::max_r],
                  norm(field::yy, gradient_scale, total[field::max_y]),
                  total[field::max_y],
                  product(field::ry),
                  product(field::gr)};
  trial.x_is_finite = std::isfinite(trial.secant.step_norm);
  trial.is_finite = std::all_of(total.begin(), total.begin() + field::signals,
                                [](double value) { return std::isfinite(value); }) &&
                    std::isfinite(trial.slope_before + trial.slope_after + trial.point.gradient_norm);
  trial.signals = static_cast<unsigned>(total[field::signals]);
  trial.direction = {total[field::gamma], total[field::max_remainder], total[field::max_direction],
                     static_cast<OperatorFault>(static_cast<int>(total[field::indefinite]))};
  return trial;
}

}  // namespace

Trial Workspace::measure_anchor(Precision evaluation, const Answer& answer) {
  Trial trial = measure(step_at(evaluation, buffers_.trial_gradient), 0, 0, answer);
  trial.direction = {};
  return trial;
}

Trial Workspace::measure_trial(Precision evaluation, const Point& at, double expected_step,
                               const Answer& answer) {
  return measure({layout_.length, evaluation, buffers_.x, buffers_.trial, buffers_.gradient,
                  buffers_.trial_gradient, constraints()},
                 expected_step, at.gradient_max, answer);
}

// The scales are guessed from the iteration before. The maxima need none, so they show when a guess was
// so far off that squares may have left the working precision's range; then the probe is repeated.
Trial Workspace::measure(const kernels::Step& step, double expected_step, double gradient_max,
                         const Answer& answer) {
  kernels::Probe probe{step,
                       unit_scale(expected_step),
                       unit_scale(gradient_max),
                       answer.f ? nullptr : at<double>(layout_.value),
                       answer.f.value_or(0),
                       static_cast<double>(answer.signals),
                       at<double>(layout_.record)};
  const auto run = [&] {
    backend_->probe(probe);
    Trial trial = read_record(probe.step_scale, probe.gradient_scale);
    trial.evaluation = step.evaluation;
    return trial;
  };
  const double window = setup_.working == Precision::fp64 ? 0x1p400 : 0x1p36;
  const auto misses = [&](double largest, double scale) {
    return largest > 0 && std::isfinite(largest) &&
           (largest * scale > window || largest * scale < 1 / window);
  };

  const Trial trial = run();
  const double step_max = trial.secant.step_max;
  gradient_max = std::max(gradient_max, trial.point.gradient_max);
  if (!misses(step_max, probe.step_scale) && !misses(gradient_max, probe.gradient_scale)) return trial;
  probe.step_scale = unit_scale(step_max > 0 ? step_max : expected_step);
  probe.gradient_scale = unit_scale(gradient_max);
  return run();
}

// Waits for every rank's record.
Trial Workspace::read_record(double step_scale, double gradient_scale) {
  const auto* mine = at<double>(layout_.record);
  auto* gathered = at<double>(layout_.gathered);
  const double* records = backend_->staging();
  if (gather_on_stream(mine, field::size, gathered)) {
    backend_->copy(backend_->staging(), gathered, setup_.ranks * sizeof(Record));
    backend_->wait();
  } else {
    records = gather_through_host(mine, field::size);
  }
  return unscale(merge_ranks(records, setup_.ranks), step_scale, gradient_scale);
}

// Every rank's `count` values, in the backend's memory.
kernels::Gathered Workspace::share(const double* mine, int count, std::size_t destination) {
  if (setup_.ranks == 1) return {mine, count, 1};
  auto* all = at<double>(destination);
  const auto size = static_cast<std::size_t>(count);
  if (!gather_on_stream(mine, size, all)) {
    backend_->copy(all, gather_through_host(mine, size), setup_.ranks * size * sizeof(double));
  }
  return {all, count, setup_.ranks};
}

bool Workspace::gather_on_stream(const double* mine, std::size_t count, double* all) {
  const Options& options = setup_.options;
  return options.communicator != nullptr && options.backend == Backend::cuda &&
         options.communicator->all_gather_on_stream(mine, all, count, options.stream);
}

const double* Workspace::gather_through_host(const double* mine, std::size_t count) {
  double* staged = backend_->staging();
  backend_->copy(staged, mine, count * sizeof(double));
  backend_->wait();
  if (setup_.ranks == 1) return staged;
  double* all = staged + layout_.reduction_doubles;
  setup_.options.communicator->all_gather(staged, all, count);
  return all;
}

}  // namespace steadyqn::detail
