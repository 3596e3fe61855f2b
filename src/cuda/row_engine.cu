// Both engines use these kernels for the constraints: cuBLAS has no product that masks, or that mixes
// precisions.
#include "src/cuda/row_engine.hpp"

#include <tuple>

#include "kernels/rows/pass_kernels.cuh"
#include "src/cuda/engine.hpp"
#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

using detail::divide_up;
using kernels::PassShape;
using kernels::row_group;

// The grid's second axis.
int groups(const kernels::Mix& step) { return divide_up(step.out.count, row_group); }
int groups(const kernels::RowSums& step) { return step.rows.count; }
int groups(const kernels::Dots& step) {
  return divide_up(step.left.count, row_group) * divide_up(step.right.count, row_group);
}
template <class Step>
int groups(const Step& /*step*/) {
  return 1;
}

template <class Step>
auto results_of(const Step& step, int /*preferred*/) -> decltype(step.results()) {
  return step.results();
}
template <class Step>
int results_of(const Step& /*step*/, long /*otherwise*/) {
  return 0;
}

class Launcher final : public RowEngine {
 public:
  Launcher(const detail::Setup& setup, unsigned* ticket)
      : stream_(setup.options.stream),
        ticket_(ticket),
        widest_(kernels::row_step_kernel<kernels::Mix>, name, kernels::block_size, stream_) {}

  void run(const kernels::RowPass& pass) const override {
    const unsigned parts = widest_.blocks(pass.size, 1, pass.parts);
    const int threads = useful_threads(std::max<std::int64_t>(pass.size, 1), 1, kernels::block_size);
    PassShape shape{pass.size, pass.is_done, pass.partials};
    const auto run_step = [&](const auto& step) {
      if (groups(step) == 0) return;
      launch_step(step, shape, dim3(parts, static_cast<unsigned>(groups(step))), threads);
      shape.partials += std::int64_t{results_of(step, 0)} * parts;
    };
    for (int k = 0; k < pass.step_count; ++k) std::visit(run_step, pass.steps[k]);

    const int count = pass.sums + pass.maxima;
    if (count == 0) return;
    const int warps = std::min(count, kernels::block_size / kernels::warp_size);
    launch_step(kernels::MergeParts{static_cast<int>(parts), pass.sums, count, pass.results},
                {pass.size, pass.is_done, pass.partials}, static_cast<unsigned>(divide_up(count, warps)),
                warps * kernels::warp_size);
  }

  void run(const kernels::RowOperation& operation) const override {
    const auto run_elements = [&](const auto& args) {
      const std::int64_t elements = std::max(std::int64_t{args.elements}, std::int64_t{1});
      launch(kernels::row_operation_kernel<std::decay_t<decltype(args)>>, name,
             widest_.blocks(elements, 1, operation.parts), useful_threads(elements, 1, kernels::block_size),
             stream_, args, kernels::GridScratch{operation.partials, ticket_});
    };
    std::visit(run_elements, operation.args);
  }

 private:
  static constexpr const char* name = "a kernel of the constraints";

  template <class Step>
  void launch_step(const Step& step, const PassShape& shape, dim3 grid, int threads) const {
    launch(kernels::row_step_kernel<Step>, name, grid, threads, stream_, step, shape);
  }

  cudaStream_t stream_;
  unsigned* ticket_;
  Kernel<kernels::Mix, PassShape> widest_;  // its wave of blocks sizes every grid
};

}  // namespace

std::unique_ptr<RowEngine> make_row_engine(const detail::Setup& setup, unsigned* ticket) {
  return setup.options.constraints.empty() ? nullptr : std::make_unique<Launcher>(setup, ticket);
}

}  // namespace steadyqn::cuda
