#include "src/backend/measure.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "kernels/element.hpp"

namespace steadyqn::detail {
namespace {

namespace field = kernels::record;
using Record = std::array<double, field::size>;

Record merge_ranks(const kernels::Gathered& gathered) {
  const double* records = gathered.values;
  Record total{};
  unsigned signals = 0;
  for (int rank = 0; rank < gathered.ranks; ++rank, records += field::size) {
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

// The scales are guessed from the iteration before. The maxima need none, so they show when a guess was
// so far off that squares may have left the working precision's range; then the probe is repeated.
Trial measure(Arena& arena, Ranks& ranks, const kernels::Step& step, Expectation expected,
              const Answer& answer) {
  kernels::Probe probe{};
  probe.step = step;
  probe.step_scale = arena.unit_scale(expected.step_max);
  probe.gradient_scale = arena.unit_scale(expected.gradient_max);
  probe.value_in_memory = answer.f ? nullptr : arena.at<double>(arena.layout().value);
  probe.value = answer.f.value_or(0);
  probe.signals = answer.signals;
  probe.record = arena.at<double>(arena.layout().record);
  const auto run = [&] {
    arena.backend().probe(probe);
    Trial trial =
        unscale(merge_ranks(ranks.fetch(probe.record, field::size)), probe.step_scale, probe.gradient_scale);
    trial.evaluation = step.evaluation;
    return trial;
  };
  const double window = arena.setup().working == Precision::fp64 ? 0x1p400 : 0x1p36;
  const auto misses = [&](double largest, double scale) {
    return largest > 0 && std::isfinite(largest) &&
           (largest * scale > window || largest * scale < 1 / window);
  };

  const Trial trial = run();
  const double step_max = trial.secant.step_max;
  const double gradient_max = std::max(expected.gradient_max, trial.point.gradient_max);
  if (!misses(step_max, probe.step_scale) && !misses(gradient_max, probe.gradient_scale)) return trial;
  probe.step_scale = arena.unit_scale(step_max > 0 ? step_max : expected.step_max);
  probe.gradient_scale = arena.unit_scale(gradient_max);
  return run();
}

}  // namespace steadyqn::detail
