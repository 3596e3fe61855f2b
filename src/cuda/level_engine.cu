// Both engines use these kernels for the levels, since cuBLAS has nothing of the kind.
#include "src/cuda/level_engine.hpp"

#include <tuple>

#include "kernels/level_kernels.cuh"
#include "src/backend/dispatch.hpp"
#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

using detail::divide_up;
using kernels::GridScratch;
using kernels::Stage;

using LevelKernel = Kernel<kernels::Sweep, kernels::Level, GridScratch>;
template <class Operation>
using KernelFor = Kernel<Operation, GridScratch>;

template <Stage Which, class T, class H, bool Finest>
LevelKernel make_level_kernel(cudaStream_t stream) {
  return {kernels::level_kernel<Which, T, H, Finest>, "a level's kernel",
          kernels::level_warps * kernels::warp_size, stream};
}

template <class Operation>
KernelFor<Operation> make_element_kernel(cudaStream_t stream) {
  return {kernels::element_kernel<Operation>, "a kernel of the levels", kernels::block_size, stream};
}

template <Stage Which>
KernelFor<kernels::PointPass> make_points_kernel(cudaStream_t stream) {
  return {kernels::points_kernel<Which>, "a kernel of the points", kernels::block_size, stream};
}

/// By Stage. A measure does not read q, so its type does not matter.
std::vector<LevelKernel> make_finest_kernels(const detail::Setup& setup) {
  return detail::with_types<__half>(setup.working, setup.history, [&](auto t, auto h) {
    using T = decltype(t);
    using H = decltype(h);
    return std::vector{make_level_kernel<Stage::descend, T, H, true>(setup.options.stream),
                       make_level_kernel<Stage::measure, float, H, true>(setup.options.stream),
                       make_level_kernel<Stage::ascend, T, H, true>(setup.options.stream)};
  });
}

class Launcher {
 public:
  Launcher(const detail::Setup& setup, const detail::Layout& layout, std::byte* workspace)
      : stream_(setup.options.stream),
        finest_(make_finest_kernels(setup)),
        descend_(make_level_kernel<Stage::descend, float, float, false>(stream_)),
        ascend_(make_level_kernel<Stage::ascend, float, float, false>(stream_)),
        small_(kernels::small_levels_kernel<kernels::small_level_warps>, "the small levels' kernel",
               kernels::small_level_warps * kernels::warp_size, stream_),
        points_{make_points_kernel<Stage::descend>(stream_), make_points_kernel<Stage::measure>(stream_),
                make_points_kernel<Stage::ascend>(stream_)},
        elementwise_(
            make_element_kernel<kernels::Seam>(stream_), make_element_kernel<kernels::FileMetric>(stream_),
            make_element_kernel<kernels::ResetFinest>(stream_), make_element_kernel<kernels::Survey>(stream_),
            make_element_kernel<kernels::Nudge>(stream_)),
        max_blocks_(layout.max_blocks * (kernels::record::reduced / kernels::level_sums)),
        scratch_{reinterpret_cast<double*>(workspace + layout.scratch.partials),
                 reinterpret_cast<unsigned*>(workspace + layout.scratch.ticket)} {}

  void operator()(const kernels::LevelPass& pass) const {
    const bool descends = pass.stage == Stage::descend;
    const LevelKernel& kernel = pass.is_finest ? finest_[static_cast<std::size_t>(pass.stage)]
                                : descends     ? descend_
                                               : ascend_;
    const std::int64_t tiles = kernels::Tiling(*pass.level, descends, kernels::warp_tile).count;
    kernel(kernel.blocks(blocks_for(tiles, kernels::level_warps)), pass.sweep, *pass.level, scratch_);
  }

  void operator()(const kernels::SmallLevels& args) const { small_(1, args, scratch_); }

  void operator()(const kernels::PointPass& pass) const {
    run_elements(points_[static_cast<std::size_t>(pass.stage)], pass);
  }

  template <class Operation>
  void operator()(const Operation& args) const {
    run_elements(std::get<KernelFor<Operation>>(elementwise_), args);
  }

 private:
  template <class Operation>
  void run_elements(const KernelFor<Operation>& kernel, const Operation& args) const {
    kernel(kernel.blocks(blocks_for(args.elements, kernels::block_size)), args, scratch_);
  }

  // As many as there is work for, or as the partial results have room for.
  std::int64_t blocks_for(std::int64_t work, std::int64_t each) const {
    return std::min(divide_up(work, each), max_blocks_);
  }

  cudaStream_t stream_;
  std::vector<LevelKernel> finest_;
  LevelKernel descend_;
  LevelKernel ascend_;
  KernelFor<kernels::SmallLevels> small_;
  std::vector<KernelFor<kernels::PointPass>> points_;  // by Stage
  std::tuple<KernelFor<kernels::Seam>, KernelFor<kernels::FileMetric>, KernelFor<kernels::ResetFinest>,
             KernelFor<kernels::Survey>, KernelFor<kernels::Nudge>>
      elementwise_;
  std::int64_t max_blocks_;
  GridScratch scratch_;
};

}  // namespace

LevelEngine make_level_engine(const detail::Setup& setup, const detail::Layout& layout,
                              std::byte* workspace) {
  return [launcher = Launcher(setup, layout, workspace)](const kernels::LevelOperation& operation) {
    std::visit(launcher, operation);
  };
}

}  // namespace steadyqn::cuda
