#include "kernels/fused_combine.cuh"
#include "kernels/fused_precondition.cuh"
#include "kernels/fused_project.cuh"
#include "src/backend/dispatch.hpp"
#include "src/cuda/engine.hpp"
#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

using kernels::block_size;
using kernels::ColumnGroups;
using kernels::GridScratch;

// A power of two. Short vectors do not fill a block, even with a thread for each row of each group.
int grouped_threads(std::int64_t rows, int columns, int most_each) {
  const int groups = ColumnGroups(block_size, columns, most_each).groups;
  int threads = kernels::warp_size;
  while (threads < block_size && threads < rows * groups) threads *= 2;
  return threads;
}

template <class T, class H>
class FusedEngine final : public HistoryEngine {
 public:
  FusedEngine(const detail::Setup& setup, const detail::Layout& layout, std::byte* workspace)
      : layout_(layout),
        history_(setup.history),
        project_threads_(
            grouped_threads(layout.length / project_row, setup.options.memory, kernels::project_columns)),
        precondition_threads_(grouped_threads(layout.length / precondition_row, setup.options.memory,
                                              kernels::precondition_columns)),
        threads_(useful_threads(layout.length, pack, block_size)),
        project_(kernels::project_kernel<T, H>, "the project kernel", project_threads_, setup.options.stream),
        precondition_(kernels::precondition_kernel<T, H>, "the precondition kernel", precondition_threads_,
                      setup.options.stream),
        assemble_(kernels::assemble_kernel<T>, "the assemble kernel", threads_, setup.options.stream),
        combine_(kernels::combine_kernel<T>, "the combine kernel", threads_, setup.options.stream),
        scratch_{reinterpret_cast<double*>(workspace + layout.scratch.partials),
                 reinterpret_cast<unsigned*>(workspace + layout.scratch.ticket)} {}

  // With blocks to spare, tiles shrink to what a block fetches of the columns at once.
  void project(const kernels::Project& args) override {
    const int rows = ColumnGroups(project_threads_, args.history.pairs, kernels::project_columns).rows;
    const int tile_length =
        std::clamp(rows * project_row, kernels::padding_unit, kernels::OperandTile<H>::length);
    project_(reducing_blocks(project_, layout_, tile_length), args, scratch_);
  }

  void precondition(const kernels::Precondition& args) override {
    const int rows = ColumnGroups(precondition_threads_, args.columns, kernels::precondition_columns).rows;
    precondition_(reducing_blocks(precondition_, layout_, rows * precondition_row), args, scratch_);
  }

  void assemble(const kernels::Assemble& args) override {
    assemble_(reducing_blocks(assemble_, layout_, threads_ * pack), args, history_, scratch_);
  }

  void combine(const kernels::Combine& args) override {
    combine_(combine_.blocks(args.length, pack), args, history_);
  }

 private:
  // The elements of a vector that a thread fetches at a time.
  static constexpr int pack = kernels::pack_size<T>;
  static constexpr int project_row = 2 * kernels::pack_size<H>;
  static constexpr int precondition_row = kernels::precondition_pack<T, H>;

  const detail::Layout& layout_;
  Precision history_;
  int project_threads_;
  int precondition_threads_;
  int threads_;
  Kernel<kernels::Project, GridScratch> project_;
  Kernel<kernels::Precondition, GridScratch> precondition_;
  Kernel<kernels::Assemble, Precision, GridScratch> assemble_;
  Kernel<kernels::Combine, Precision> combine_;
  GridScratch scratch_;
};

}  // namespace

std::unique_ptr<HistoryEngine> make_fused_engine(const detail::Setup& setup, const detail::Layout& layout,
                                                 std::byte* workspace) {
  return detail::with_types<__half>(
      setup.working, setup.history, [&](auto t, auto h) -> std::unique_ptr<HistoryEngine> {
        return std::make_unique<FusedEngine<decltype(t), decltype(h)>>(setup, layout, workspace);
      });
}

}  // namespace steadyqn::cuda
