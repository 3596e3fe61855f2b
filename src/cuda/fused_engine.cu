#include "kernels/fused_kernels.cuh"
#include "src/backend/dispatch.hpp"
#include "src/cuda/engine.hpp"
#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

using kernels::pairs_per_block;

// Warps beyond the pairs still help to fill the tile.
int project_threads(int memory) { return kernels::warp_size * std::clamp(memory, 4, pairs_per_block); }

template <class T, class H>
class FusedEngine final : public HistoryEngine {
 public:
  FusedEngine(const Options& options, const detail::Layout& layout, std::byte* workspace)
      : combine_(kernels::combine_kernel<T, H>, "the combine kernel", kernels::block_size, options.stream),
        project_(kernels::project_kernel<T, H>, "the project kernel", project_threads(options.memory),
                 options.stream),
        max_project_blocks_(
            std::min(layout.parts, detail::divide_up<std::int64_t>(layout.length, kernels::Tile<H>::length))),
        scratch_{reinterpret_cast<double*>(workspace + layout.scratch.partials),
                 reinterpret_cast<unsigned*>(workspace + layout.scratch.ticket)} {}

  void combine(const kernels::Combine& args) override {
    combine_(combine_.blocks(args.length, kernels::pack_size<H>), args);
  }

  void project(const kernels::Project& args) override {
    const int groups = detail::divide_up(args.history.columns / 2, pairs_per_block);
    project_(dim3(project_.blocks(max_project_blocks_), static_cast<unsigned>(groups)), args, scratch_);
  }

 private:
  Kernel<kernels::Combine> combine_;
  Kernel<kernels::Project, kernels::GridScratch> project_;
  std::int64_t max_project_blocks_;
  kernels::GridScratch scratch_;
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
