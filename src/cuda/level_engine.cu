// Both engines use these kernels for the levels, since cuBLAS has nothing of the kind.
#include "src/cuda/level_engine.hpp"

#include <tuple>

#include "kernels/level_sparse_kernels.cuh"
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

template <Stage Which, bool Finest>
KernelFor<kernels::SparsePass> make_sparse_kernel(cudaStream_t stream) {
  return {kernels::sparse_level_kernel<Which, Finest>, "a sparse level's kernel", kernels::block_size,
          stream};
}

/// For the way down, and the way up.
std::vector<KernelFor<kernels::RecordPass>> make_record_kernels(const detail::Setup& setup) {
  return detail::with_types<__half>(setup.working, setup.history, [&](auto t, auto h) {
    const auto make = [&](auto function) {
      return KernelFor<kernels::RecordPass>(function, "a kernel of the records", kernels::block_size,
                                            setup.options.stream);
    };
    return std::vector{make(kernels::record_kernel<Stage::descend, decltype(t), decltype(h)>),
                       make(kernels::record_kernel<Stage::ascend, decltype(t), decltype(h)>)};
  });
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
        sparse_finest_{make_sparse_kernel<Stage::descend, true>(stream_),
                       make_sparse_kernel<Stage::measure, true>(stream_),
                       make_sparse_kernel<Stage::ascend, true>(stream_)},
        sparse_descend_(make_sparse_kernel<Stage::descend, false>(stream_)),
        sparse_ascend_(make_sparse_kernel<Stage::ascend, false>(stream_)),
        records_(make_record_kernels(setup)),
        small_sparse_(kernels::small_sparse_levels_kernel<kernels::block_size>,
                      "the small sparse levels' kernel", kernels::block_size, stream_),
        elementwise_(
            make_element_kernel<kernels::PackSeam>(stream_), make_element_kernel<kernels::SumSeam>(stream_),
            make_element_kernel<kernels::FileMetric>(stream_),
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

  void operator()(const kernels::SparsePass& pass) const {
    const bool descends = pass.stage == Stage::descend;
    const auto& kernel = pass.is_finest ? sparse_finest_[static_cast<std::size_t>(pass.stage)]
                         : descends     ? sparse_descend_
                                        : sparse_ascend_;
    const std::int64_t nodes = descends ? pass.level.coarse_nodes : pass.level.nodes;
    run_elements(kernel, pass, nodes * pass.level.components,
                 descends ? 1 : kernels::ascent_depth(pass.stage, pass.is_finest));
  }

  void operator()(const kernels::RecordPass& pass) const {
    run_elements(records_[pass.stage == Stage::descend ? 0 : 1], pass,
                 std::int64_t{pass.level.nodes} * pass.level.components, kernels::record_depth);
  }

  void operator()(const kernels::SmallSparseLevels& args) const { small_sparse_(1, args, scratch_); }

  template <class Operation>
  void operator()(const Operation& args) const {
    run_elements(std::get<KernelFor<Operation>>(elementwise_), args, args.elements, 1);
  }

 private:
  // A thread takes `depth` elements at a time.
  template <class Operation>
  void run_elements(const KernelFor<Operation>& kernel, const Operation& args, std::int64_t elements,
                    std::int64_t depth) const {
    kernel(kernel.blocks(blocks_for(elements, depth * kernels::block_size)), args, scratch_);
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
  std::vector<KernelFor<kernels::SparsePass>> sparse_finest_;  // by Stage
  KernelFor<kernels::SparsePass> sparse_descend_;
  KernelFor<kernels::SparsePass> sparse_ascend_;
  std::vector<KernelFor<kernels::RecordPass>> records_;
  KernelFor<kernels::SmallSparseLevels> small_sparse_;
  std::tuple<KernelFor<kernels::PackSeam>, KernelFor<kernels::SumSeam>, KernelFor<kernels::FileMetric>,
             KernelFor<kernels::ResetFinest>, KernelFor<kernels::Survey>, KernelFor<kernels::Nudge>>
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
