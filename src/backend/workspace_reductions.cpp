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
    for (int i = 0; i < field::reduced; ++i) total[i] = kernels::merge_field(i, total[i], records[i]);
    total[field::value] += records[field::value];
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
  trial.point = {total[field::value], norm(field::hh, gradient_scale, gradient_max), gradient_max};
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
  trial.is_finite =
      std::all_of(total.begin(), total.end(), [](double value) { return std::isfinite(value); }) &&
      std::isfinite(trial.slope_before + trial.slope_after + trial.point.gradient_norm);
  trial.signals = static_cast<unsigned>(total[field::signals]);
  return trial;
}

}  // namespace

Trial Workspace::measure_anchor(Precision evaluation, const Answer& answer) {
  const void* gradient = buffers_.trial_gradient;
  return measure({layout_.length, evaluation, buffers_.x, buffers_.x, gradient, gradient}, 0, 0, answer);
}

Trial Workspace::measure_trial(Precision evaluation, const Point& at, double expected_step,
                               const Answer& answer) {
  return measure(
      {layout_.length, evaluation, buffers_.x, buffers_.trial, buffers_.gradient, buffers_.trial_gradient},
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
                       at<double>(layout_.reduction)};
  const auto run = [&] {
    backend_->probe(probe);
    return merge_ranks(fetch_reductions(field::size), setup_.ranks);
  };
  const double window = setup_.working == Precision::fp64 ? 0x1p400 : 0x1p36;
  const auto misses = [&](double largest, double scale) {
    return largest > 0 && std::isfinite(largest) &&
           (largest * scale > window || largest * scale < 1 / window);
  };

  Record total = run();
  gradient_max = std::max(gradient_max, total[field::max_h]);
  if (misses(total[field::max_r], probe.step_scale) || misses(gradient_max, probe.gradient_scale)) {
    probe.step_scale = unit_scale(total[field::max_r] > 0 ? total[field::max_r] : expected_step);
    probe.gradient_scale = unit_scale(gradient_max);
    total = run();
  }
  return unscale(total, probe.step_scale, probe.gradient_scale);
}

bool Workspace::gather_on_stream(std::size_t count) {
  const Options& options = setup_.options;
  return options.communicator != nullptr && options.backend == Backend::cuda &&
         options.communicator->all_gather_on_stream(at<double>(layout_.reduction),
                                                    at<double>(layout_.gathered), count, options.stream);
}

const double* Workspace::gather_through_host(std::size_t count) {
  double* mine = backend_->staging();
  backend_->copy(mine, at<double>(layout_.reduction), count * sizeof(double));
  backend_->wait();
  if (setup_.ranks == 1) return mine;
  double* all = mine + layout_.reduction_doubles;
  setup_.options.communicator->all_gather(mine, all, count);
  return all;
}

// Every rank's reduction, in host memory.
const double* Workspace::fetch_reductions(std::size_t count) {
  if (!gather_on_stream(count)) return gather_through_host(count);
  backend_->copy(backend_->staging(), at<double>(layout_.gathered), setup_.ranks * count * sizeof(double));
  backend_->wait();
  return backend_->staging();
}

// Every rank's reduction, in the backend's memory.
const double* Workspace::share_dots(std::size_t count) {
  if (setup_.ranks == 1) return at<double>(layout_.reduction);
  auto* gathered = at<double>(layout_.gathered);
  if (!gather_on_stream(count)) {
    backend_->copy(gathered, gather_through_host(count), setup_.ranks * count * sizeof(double));
  }
  return gathered;
}

}  // namespace steadyqn::detail
