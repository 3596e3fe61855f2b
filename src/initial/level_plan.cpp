#include "src/initial/level_plan.hpp"

#include <algorithm>

#include "src/backend/ranks.hpp"
#include "src/mesh/sparse_pyramid.hpp"

namespace steadyqn::detail {

template <class T>
T* LevelPlan::take(std::int64_t count) {
  const std::size_t offset = memory.bytes;
  memory.bytes += round_up(static_cast<std::size_t>(count) * sizeof(T), Layout::alignment);
  return arena_ != nullptr ? arena_->at<T>(arena_->layout().initial + offset) : nullptr;
}

template <class T>
const T* LevelPlan::upload(const T* values, std::int64_t count) {
  T* copy = take<T>(count);
  if (arena_ != nullptr && count > 0)
    arena_->backend().copy_and_wait(copy, values, static_cast<std::size_t>(count) * sizeof(T));
  return copy;
}

LevelPlan::LevelPlan(const Setup& setup, Arena* arena) : arena_(arena) {
  memory.has_diagonal = memory.learns_diagonal = memory.keeps_remainder = true;
  std::int64_t entries = 0;
  for (const Patch& patch : setup.patches) patches.emplace_back(patch, setup.rank, entries);
  const std::size_t array_bytes = Layout::skewed(static_cast<std::size_t>(entries) * sizeof(float));
  const auto array = [&] { return take<float>(static_cast<std::int64_t>(array_bytes / sizeof(float))); };
  coarse = {array(), array(), array(), array(),
            array(), array(), array(), setup.ranks > 1 ? array() : nullptr};
  memory.saved_bytes = kernels::CoarseArrays::lasting * array_bytes;

  for (std::size_t p = 0; p < patches.size(); ++p) {
    PatchLevels& levels = patches[p];
    if (!levels.sparse.empty()) place_sparse_levels(setup.patches[p], levels);
    const auto small = static_cast<std::int64_t>(levels.size() - levels.first_small);
    if (levels.grids.empty()) {
      levels.small_sparse = upload(levels.sparse.data() + levels.first_small, small);
    } else {
      levels.small_grids = upload(levels.grids.data() + (levels.first_small - levels.sparse.size()), small);
    }
  }
  place_seams(setup);
  sums = take<double>(std::int64_t{2} * kernels::level_sums);
  take<double>(kernels::Level::overread);
}

void LevelPlan::place_sparse_levels(const Patch& patch, PatchLevels& levels) {
  mesh::SparsePyramid& source = *patch.sparse;
  mesh::SparsePyramid::Tables tables;
  if (arena_ != nullptr) tables = std::move(source.tables);
  tables.transfers.resize(source.levels.size());
  const auto upload_rows = [&](const mesh::Packs& rows, std::int64_t packs) {
    return kernels::PackedRows{upload(rows.nodes.data(), packs), upload(rows.weights.data(), packs)};
  };
  for (std::size_t l = 0; l < levels.sparse.size(); ++l) {
    kernels::SparseLevel& level = levels.sparse[l];
    const mesh::Transfer transfer = std::move(tables.transfers[l]);
    level.parents = upload_rows(transfer.parents, std::int64_t{level.nodes} * level.packs);
    level.children = upload_rows(transfer.children, source.levels[l].child_packs);
    level.starts =
        upload(transfer.starts.data(), level.coarse_nodes > 0 ? level.coarse_nodes + std::int64_t{1} : 0);
  }
  kernels::SparseLevel& finest = levels.sparse[0];
  finest.records = take<kernels::Record>(patch.size);
  if (source.is_renumbered) levels.places = upload(tables.places.data(), finest.nodes);
  if (patch.frame) levels.ramp = upload(tables.ramp.data(), finest.nodes);
}

void LevelPlan::place_seams(const Setup& setup) {
  std::vector<Seam> joined;
  for (const PatchLevels& levels : patches) {
    joined.resize(std::max(joined.size(), levels.seams.size()));
    for (std::size_t l = 0; l < levels.seams.size(); ++l) joined[l].append(levels.seams[l], setup.rank, 0);
  }
  const bool has_exchange = setup.patches.front().has_exchange;
  std::int64_t doubles = 0;
  for (Seam& seam : joined) {
    SeamRoutes routes(std::move(seam), setup.rank, has_exchange);
    const SeamRoutes::Tables tables = arena_ != nullptr ? routes.tables() : SeamRoutes::Tables{};
    const kernels::PackSeam pack{routes.packed, coarse, upload(tables.packed.data(), routes.packed), nullptr};
    const kernels::SumSeam sum{routes.targets,
                               coarse,
                               upload(tables.targets.data(), routes.targets),
                               upload(tables.starts.data(), routes.targets + 1),
                               upload(tables.terms.data(), routes.terms),
                               nullptr};
    doubles = std::max(doubles, kernels::restricted::size * routes.slots);
    seams.push_back({std::move(routes), pack, sum});
  }
  auto* message = take<double>(doubles);
  for (JoinedSeam& seam : seams) seam.sum.message = seam.pack.message = message;
  memory.shared_doubles = has_exchange ? Ranks::shared_doubles_for_exchange(setup, doubles) : doubles;
}

}  // namespace steadyqn::detail
