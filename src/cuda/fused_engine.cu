#include "kernels/fused_combine.cuh"
#include "kernels/fused_precondition.cuh"
#include "kernels/fused_project.cuh"
#include "src/backend/dispatch.hpp"
#include "src/cuda/engine.hpp"
#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

using detail::divide_up;
using kernels::block_size;
using kernels::GridScratch;

// Each warp gets the same number of columns, if it can. Warps beyond the pairs still help to fill the tile.
int project_threads(int memory) {
  return kernels::warp_size * std::max(divide_up(memory, divide_up(memory, kernels::max_warps)), 4);
}

template <class T, class H>
class FusedEngine final : public HistoryEngine {
 public:
  FusedEngine(const Options& options, const detail::Layout& layout, std::byte* workspace)
      : project_(kernels::project_kernel<T, H>, "the project kernel",
                 useful_threads(layout.length, 2, project_threads(options.memory)), options.stream),
        precondition_(kernels::precondition_kernel<T, H>, "the precondition kernel", block_size,
                      options.stream),
        assemble_(kernels::assemble_kernel<T, H>, "the assemble kernel",
                  useful_threads(layout.length, pack, block_size), options.stream),
        combine_(kernels::combine_kernel<T, H>, "the combine kernel",
                 useful_threads(layout.length, pack, block_size), options.stream),
        max_blocks_(layout.max_blocks),
        scratch_{reinterpret_cast<double*>(workspace + layout.scratch.partials),
                 reinterpret_cast<unsigned*>(workspace + layout.scratch.ticket)} {}

  void project(const kernels::Project& args) override {
    project_(project_.blocks(tiles(args.step.length, kernels::OperandTile<H>::length)), args, scratch_);
  }

  void precondition(const kernels::Precondition& args) override {
    const int tile_length = kernels::ColumnGroups(args.columns).rows * pack;
    precondition_(precondition_.blocks(tiles(args.length, tile_length)), args, scratch_);
  }

  void assemble(const kernels::Assemble& args) override {
    assemble_(assemble_.blocks(tiles(args.length, block_size * pack)), args, scratch_);
  }

  void combine(const kernels::Combine& args) override { combine_(combine_.blocks(args.length, pack), args); }

 private:
  static constexpr int pack = kernels::pack_size<H>;

  // As many as there are, or as the partial results have room for.
  std::int64_t tiles(std::int64_t length, int tile_length) const {
    return std::min(divide_up<std::int64_t>(length, tile_length), max_blocks_);
  }

  Kernel<kernels::Project, GridScratch> project_;
  Kernel<kernels::Precondition, GridScratch> precondition_;
  Kernel<kernels::Assemble, GridScratch> assemble_;
  Kernel<kernels::Combine> combine_;
  std::int64_t max_blocks_;
  GridScratch scratch_;
};

}  // namespace

std::unique_ptr<HistoryEngine> make_fused_engine(const detail::Setup& setup, const detail::Layout& layout,
                                                 std::byte* workspace) {
  return detail::with_types<__half>(
      setup.working, setup.history, [&](auto t, auto h) -> std::unique_ptr<HistoryEngine> {
        return std::make_unique<FusedEngine<decltype(t), decltype(h)>>(setup.options, layout, workspace);
      });
}

}  // namespace steadyqn::cuda
