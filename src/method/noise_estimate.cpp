#include "src/method/noise_estimate.hpp"

#include <algorithm>

namespace steadyqn::detail {
namespace {

// ν is this many times an error: one error is a sample, which the next may exceed.
constexpr double margin = 3;
// Samples of one noise are within this factor of each other. A wall or a cliff is far above the rest.
constexpr double alike = 10;
// Noise gives one small error by luck, but seldom this many in a row.
constexpr int calm_steps = 3;

// It takes the step before rounding, so the rounding of x counts as noise in f.
double error_of(const Point& at, const Trial& trial) {
  return std::abs(trial.point.f - at.f - (trial.slope_before + trial.slope_after) / 2);
}

}  // namespace

void NoiseEstimate::observe_trial(const Point& at, const Trial& trial, bool rejected, double size_of_f) {
  if (!trial.is_finite) return;
  const double error = error_of(at, trial);

  // 1. The gradients cannot explain e, in a rejected trial and in the shorter one after it. One trial is no
  // proof: over a cliff or a whole ripple, the gradient can return to what it was. Nor are two with nearly
  // the same f, which lie behind one jump.
  const bool unexplained = error > Trial::unexplained_factor * trial.step_norm * trial.secant.change_norm;
  if (unexplained && search_.suspect > 0) {
    const double spread = std::abs(trial.point.f - search_.last_f);
    raise(std::min(std::max(error, search_.suspect), alike * std::min(error, spread)));
  }
  search_.suspect = rejected && unexplained ? error : 0;
  search_.last_f = trial.point.f;

  // 2. The search has met the resolution of f or of x, so no shorter step can show a decrease. A jump that is
  // like f itself is no rounding.
  if (rejected && trial.point.f == at.f) raise(error);
  if (trial.secant.step_max == 0) {
    raise(search_.rise);
  } else if (rejected) {
    const double rise = std::abs(trial.point.f - at.f);
    search_.rise = trial.is_unexplained(at) && alike * rise > size_of_f ? 0 : rise;
  }
}

// 3. Several steps in a row were far more accurate than ν: it was wrong, or the noise has gone.
bool NoiseEstimate::observe_accepted(const Point& at, const Trial& trial) {
  if (trial.point.f == at.f) return false;
  const double error = error_of(at, trial);
  calm_ = alike * margin * error < level_ ? Calm{calm_.steps + 1, std::max(calm_.error, error)} : Calm{};
  if (calm_.steps < calm_steps) return false;
  level_ = margin * calm_.error;
  calm_ = {};
  return true;
}

void NoiseEstimate::raise(double error) { level_ = std::max(level_, margin * error); }

void NoiseEstimate::persist(Archive& archive) {
  archive(level_, search_.rise);
  archive.retired_in(2, 3);
  if (archive.version() >= 2) archive(search_.suspect);
  archive(calm_.steps, calm_.error);
  archive.retired_in(2, 2);
  if (archive.version() >= 4) archive(search_.last_f);
}

}  // namespace steadyqn::detail
