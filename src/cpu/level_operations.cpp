// The CPU backend's operations of the levels.
#include <algorithm>

#include "kernels/level_elements.hpp"
#include "kernels/level_taps.hpp"
#include "src/cpu/cpu_backend.hpp"
#include "src/cpu/threads.hpp"

namespace steadyqn::cpu {
namespace {

using kernels::level_sums;
using kernels::Stage;

// A thread costs more than it saves on fewer.
constexpr std::int64_t entries_of_a_part = 8192;

}  // namespace

// Cuts `items`, which cover so many entries, into parts. pass(segment, totals) adds to a part's totals.
template <class Pass>
void CpuBackend::add_sums(std::int64_t items, std::int64_t entries, double* sums, Pass pass) const {
  const std::int64_t parts = std::clamp<std::int64_t>(entries / entries_of_a_part, 1, layout_.parts);
  share_parts(parts, threads_, [&](std::int64_t part) {
    double totals[level_sums] = {};
    pass(Segment{items * part / parts, items * (part + 1) / parts, false}, totals);
    std::copy_n(totals, level_sums, partials_ + part * level_sums);
  });
  for (std::int64_t i = 0; sums != nullptr && i < parts * level_sums; ++i)
    sums[i % level_sums] += partials_[i];
}

void CpuBackend::run_on_level(const kernels::LevelPass& pass) const {
  const kernels::Tiling tiling(*pass.level, pass.stage == Stage::descend, level_tile);
  if (tiling.count == 0) return;
  add_sums(tiling.count, tiling.count / tiling.per_row * tiling.span.count * tiling.inner, pass.sweep.sums,
           [&](Segment tiles, double* totals) { passes_.level(pass, tiles, totals); });
}

void CpuBackend::run_on_level(const kernels::SmallLevels& args) const {
  const auto run_stage = [&](Stage stage, int l) {
    run_on_level(kernels::LevelPass{stage, args.sweep, false, args.levels + l});
  };
  for (int l = 0; l < args.count - 1; ++l) run_stage(Stage::descend, l);
  for (int l = args.count - 1; l >= 0; --l) run_stage(Stage::ascend, l);
}

void CpuBackend::run_on_level(const kernels::SparsePass& pass) const {
  const kernels::SparseLevel& level = pass.level;
  add_sums(pass.stage == Stage::descend ? level.coarse_nodes : level.nodes,
           std::int64_t{level.nodes} * level.components, pass.sweep.sums,
           [&](Segment nodes, double* totals) { passes_.sparse_level(pass, nodes, totals); });
}

void CpuBackend::run_on_level(const kernels::RecordPass& pass) const {
  const std::int64_t variables = std::int64_t{pass.level.nodes} * pass.level.components;
  add_sums(variables, variables, pass.sweep.sums,
           [&](Segment segment, double* totals) { passes_.records(pass, segment, totals); });
}

void CpuBackend::run_on_level(const kernels::SmallSparseLevels& args) const {
  const auto run_stage = [&](Stage stage, int l) {
    run_on_level(kernels::SparsePass{stage, args.sweep, false, args.levels[l]});
  };
  for (int l = 0; l < args.count - 1; ++l) run_stage(Stage::descend, l);
  for (int l = args.count - 1; l >= 0; --l) run_stage(Stage::ascend, l);
}

template <class Operation>
void CpuBackend::run_on_level(const Operation& args) const {
  add_sums(args.elements, args.elements, kernels::sums_of(args), [&](Segment segment, double* totals) {
    const Operation unaliased = args;
    for (auto i = segment.begin; i < segment.end; ++i)
      kernels::run_element<kernels::HostTypes>(unaliased, i, totals);
  });
}

void CpuBackend::run(const kernels::LevelOperation& operation) {
  std::visit([this](const auto& args) { this->run_on_level(args); }, operation);
}

}  // namespace steadyqn::cpu
