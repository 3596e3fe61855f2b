// The CPU backend's operations of the levels.
#include <algorithm>

#include "kernels/level_elements.hpp"
#include "src/cpu/cpu_backend.hpp"
#include "src/cpu/threads.hpp"

namespace steadyqn::cpu {
namespace {

using kernels::level_sums;
using kernels::Stage;

// A thread costs more than it saves on fewer.
constexpr std::int64_t entries_of_a_part = 8192;

struct HostTypes {
  using Half = half;
  using Brain = bfloat16;
};

// The arguments and the totals are copies, which no store can alias.
template <Stage Which>
void run_points(const kernels::PointPass pass, Segment segment, double* totals) {
  const kernels::LearningWeights learning =
      Which == Stage::ascend ? kernels::LearningWeights(pass.sweep) : kernels::LearningWeights();
  double own[level_sums] = {};
  for (auto i = segment.begin; i < segment.end; ++i) {
    if constexpr (Which == Stage::descend) {
      kernels::descend_points<HostTypes>(pass, i);
    } else {
      kernels::ascend_point<HostTypes, Which>(pass, learning, i, own);
    }
  }
  std::copy_n(own, level_sums, totals);
}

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

void CpuBackend::run_on_level(const kernels::PointPass& pass) const {
  const auto run = pass.stage == Stage::descend   ? run_points<Stage::descend>
                   : pass.stage == Stage::measure ? run_points<Stage::measure>
                                                  : run_points<Stage::ascend>;
  add_sums(pass.elements, pass.elements, pass.stage == Stage::descend ? nullptr : pass.sweep.sums,
           [&](Segment segment, double* totals) { run(pass, segment, totals); });
}

template <class Operation>
void CpuBackend::run_on_level(const Operation& args) const {
  add_sums(args.elements, args.elements, kernels::sums_of(args), [&](Segment segment, double* totals) {
    const Operation unaliased = args;
    for (auto i = segment.begin; i < segment.end; ++i) kernels::run_element<HostTypes>(unaliased, i, totals);
  });
}

void CpuBackend::run(const kernels::LevelOperation& operation) {
  std::visit([this](const auto& args) { this->run_on_level(args); }, operation);
}

}  // namespace steadyqn::cpu
