#include "src/session/agreement.hpp"

#include <algorithm>

#include "src/checkpoint/crc32.hpp"
#include "src/initial/initial_matrix.hpp"
#include "src/setup/constraints.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {

namespace {

constexpr double failed = -1;                // no call has this code
constexpr std::size_t reason_doubles = 256;  // a longer reason is cut

double code_of(std::string_view call) {
  Crc32 crc;
  crc.add(call.data(), call.size());
  return crc.value();
}

}  // namespace

Agreement::Agreement(Communicator* communicator)
    : communicator_(communicator),
      rows_(communicator != nullptr ? static_cast<std::size_t>(std::max(communicator->size(), 1)) : 1) {}

void Agreement::gather(const Row& mine) {
  rows_[0] = mine;
  if (rows_.size() > 1) communicator_->all_gather(&mine.call, &rows_[0].call, sizeof(Row) / sizeof(double));
}

std::vector<std::string> Agreement::gather_reasons(std::string_view mine) {
  constexpr std::size_t bytes = reason_doubles * sizeof(double);
  std::vector<double> sent(reason_doubles);
  mine.copy(reinterpret_cast<char*>(sent.data()), bytes - 1);
  std::vector<double> all = sent;
  all.resize(rows_.size() * reason_doubles);
  if (rows_.size() > 1) communicator_->all_gather(sent.data(), all.data(), reason_doubles);
  std::vector<std::string> reasons(rows_.size());
  for (std::size_t rank = 0; rank < rows_.size(); ++rank) {
    const auto* text = reinterpret_cast<const char*>(all.data()) + rank * bytes;
    reasons[rank].assign(text, std::find(text, text + bytes, '\0'));
  }
  return reasons;
}

// The first whose failure is its own, or else the first that has failed.
std::optional<std::size_t> Agreement::rank_to_blame() const {
  std::optional<std::size_t> blamed;
  for (std::size_t rank = 0; rank < rows_.size(); ++rank) {
    if (rows_[rank].call == failed && (!blamed || rows_[rank].values < rows_[*blamed].values)) blamed = rank;
  }
  return blamed;
}

const std::vector<Agreement::Row>& Agreement::meet(std::string_view call, Values values) {
  const double code = code_of(call);
  gather({code, values});
  if (std::all_of(rows_.begin(), rows_.end(), [&](const Row& row) { return row.call == code; })) return rows_;

  const std::vector<std::string> reasons = gather_reasons(call);
  if (const auto rank = rank_to_blame())
    fail(ErrorCode::communication, "rank ", *rank, " failed ", reasons[*rank]);
  std::size_t other = 1;
  while (other + 1 < rows_.size() && rows_[other].call == rows_[0].call) ++other;
  fail(ErrorCode::communication, "the ranks must make the same calls: rank 0 is at ", reasons[0],
       " and rank ", other, " at ", reasons[other]);
}

std::optional<std::string> Agreement::report(std::string_view how, bool follows) {
  gather({failed, {follows ? 1.0 : 0.0}});
  const std::vector<std::string> reasons = gather_reasons(how);
  const auto rank = rank_to_blame();
  if (!rank || rows_[*rank].values[0] != 0) return std::nullopt;
  return concatenate("rank ", *rank, " failed ", reasons[*rank]);
}

void Agreement::report_exception(const char* what) {
  if (rows_.size() == 1) return;
  try {
    throw;
  } catch (const std::exception& error) {
    report(concatenate("to ", what, ": ", error.what()));
  } catch (...) {
    report(concatenate("to ", what));
  }
}

void Agreement::require_same(std::uint32_t fingerprint, ErrorCode code, const char* message) {
  meet("a comparison", {static_cast<double>(fingerprint)});
  const auto other =
      std::find_if(rows_.begin(), rows_.end(), [&](const Row& row) { return row.values != rows_[0].values; });
  if (other != rows_.end()) fail(code, message, ": rank ", other - rows_.begin(), " differs from rank 0");
}

double Agreement::sum(double value) {
  double total = 0;
  for (const Row& row : meet("a sum", {value})) total += row.values[0];
  return total;
}

double Agreement::max(double value) {
  double largest = meet("a maximum", {value})[0].values[0];
  for (const Row& row : rows_) largest = std::max(largest, row.values[0]);
  return largest;
}

// Calls visit(name, checksum) for each option that steers decisions.
template <class Visit>
static void for_each_shared_option(const Setup& setup, Visit visit) {
  const Options& o = setup.options;
  const auto option = [&](const char* name, const auto& value) {
    Crc32 crc;
    crc.add(&value, sizeof value);
    visit(name, crc.value());
  };
  option("the working precision", setup.working);
  option("history_precision", setup.history);
  option("evaluation_precisions", setup.ladder_bits());
  option("backend", o.backend);
  option("engine", o.engine);
  option("method", o.method);
  option("memory", o.memory);
  option("gradient_tolerance", o.gradient_tolerance);
  option("gradient_tolerance", o.gradient_tolerance_is_given);
  option("relative_gradient_tolerance", o.relative_gradient_tolerance);
  option("f_tolerance", o.f_tolerance);
  option("max_iterations", o.max_iterations);
  option("max_evaluations", o.max_evaluations);
  option("max_trials", o.max_trials);
  option("patience", o.patience);
  option("relative_noise", o.relative_noise.value_or(-1));
  option("absolute_noise", o.absolute_noise);
  option("first_step", o.first_step);
  option("max_step", o.max_step);
  option("constants", o.constants);
  option("scaling", setup.checks_projection);
}

// One meeting, unless they differ.
static void require_same_options(Agreement& agreement, const Setup& setup) {
  constexpr auto rule = "the ranks' options must be equal, but ";
  Crc32 all;
  for_each_shared_option(setup,
                         [&](const char*, std::uint32_t checksum) { all.add(&checksum, sizeof checksum); });
  const auto& rows = agreement.meet("a comparison of options",
                                    {static_cast<double>(all.value()), static_cast<double>(setup.initial)});
  const auto initial_of = [&](std::size_t rank) {
    return kind_of(static_cast<Initial>(static_cast<int>(rows[rank].values[1]))).description;
  };
  bool differs = false;
  for (std::size_t rank = 1; rank < rows.size(); ++rank) {
    differs = differs || rows[rank].values != rows[0].values;
    if (rows[rank].values[1] == rows[0].values[1]) continue;
    fail(ErrorCode::invalid_argument, rule, "rank 0 has ", initial_of(0), " and rank ", rank, " has ",
         initial_of(rank));
  }
  if (!differs) return;
  for_each_shared_option(setup, [&](const char* name, std::uint32_t checksum) {
    agreement.require_same(checksum, ErrorCode::invalid_argument,
                           concatenate(rule, name, " differs").c_str());
  });
}

void agree(Agreement& agreement, Setup& setup) {
  require_same_options(agreement, setup);
  // One rank's slice may have no bound, yet all ranks must decide alike.
  setup.has_bounds_somewhere = agreement.max(setup.has_bounds() ? 1 : 0) > 0;
  setup.total_size = agreement.sum(static_cast<double>(setup.n));
  agreement.require_same(
      constraints_fingerprint(setup.options, false), ErrorCode::invalid_argument,
      "the ranks' constraints must have the same forms, and their dense rows the same limits");
  for (double& rows : setup.total_rows) rows = agreement.sum(rows);
  if (setup.ranks == 1 || !has_geometry(setup.options)) return;
  agreement.require_same(shape_fingerprint(setup.patches, setup.options), ErrorCode::invalid_argument,
                         "the ranks' grids must be equal but for the size of their first spatial axis, their "
                         "points of one dimension, and all or none must have cells");
  join_patches(setup.patches, setup.options);
}

}  // namespace steadyqn::detail
