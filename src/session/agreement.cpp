#include "src/session/agreement.hpp"

#include <algorithm>
#include <numeric>

#include "src/checkpoint/crc32.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {

Agreement::Agreement(Communicator* communicator)
    : communicator_(communicator),
      values_(communicator != nullptr ? static_cast<std::size_t>(std::max(communicator->size(), 1)) : 1) {}

const std::vector<double>& Agreement::gather(double value) {
  values_[0] = value;
  if (values_.size() > 1) communicator_->all_gather(&value, values_.data(), 1);
  return values_;
}

void Agreement::require_no_failure(const char* what) {
  const auto& failed = gather(0);
  const auto first = std::find(failed.begin(), failed.end(), 1.0);
  if (first != failed.end())
    fail(ErrorCode::communication, "rank ", first - failed.begin(), " failed to ", what);
}

void Agreement::require_same(std::uint32_t fingerprint, ErrorCode code, const char* message) {
  const auto& all = gather(fingerprint);
  const auto other = std::find_if(all.begin(), all.end(), [&](double each) { return each != all[0]; });
  if (other != all.end()) fail(code, message, ": rank ", other - all.begin(), " differs from rank 0");
}

double Agreement::sum(double value) {
  const auto& all = gather(value);
  return std::accumulate(all.begin(), all.end(), 0.0);
}

double Agreement::max(double value) {
  const auto& all = gather(value);
  return *std::max_element(all.begin(), all.end());
}

// Of the options that steer decisions.
static std::uint32_t fingerprint(const Setup& setup) {
  const Options& o = setup.options;
  Crc32 crc;
  const auto add = [&](const auto&... fields) { (crc.add(&fields, sizeof fields), ...); };
  add(setup.working, setup.history, setup.ladder_bits(), o.backend, o.method, o.memory, o.gradient_tolerance,
      o.relative_gradient_tolerance, o.max_iterations, o.max_evaluations, o.patience,
      o.relative_noise.value_or(-1), o.absolute_noise, o.first_step, o.constants, o.engine, setup.initial,
      o.max_step, o.f_tolerance, o.max_trials, setup.tests_for_constraint);
  return crc.value();
}

void agree(Agreement& agreement, Setup& setup) {
  agreement.require_same(fingerprint(setup), ErrorCode::invalid_argument, "the ranks' options must be equal");
  // One rank's slice may have no bound, yet all ranks must decide alike.
  setup.constrained_somewhere = agreement.max(setup.constrained() ? 1 : 0) > 0;
  setup.total_size = agreement.sum(static_cast<double>(setup.n));
  if (setup.ranks == 1 || !has_geometry(setup.options)) return;
  agreement.require_same(
      shape_fingerprint(setup.patches, setup.options), ErrorCode::invalid_argument,
      "the ranks' grids must be equal but for the size of their first spatial axis, and their "
      "points of one dimension");
  join_patches(setup.patches, setup.options);
}

}  // namespace steadyqn::detail
