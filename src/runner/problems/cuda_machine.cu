#include <cuda_bf16.h>
#include <cuda_fp16.h>

#include <algorithm>

#include "examples/cuda_support.cuh"
#include "src/runner/problems/machine.hpp"

namespace runner {
namespace {

using support::block_size;
using support::block_sum;

template <class Problem, class Stored, class T>
__global__ void stretch_kernel(const Job job) {
  for (Index stretch = blockIdx.x; stretch < job.task.stretches(); stretch += gridDim.x) {
    const Sums mine = evaluate_stretch<Problem, Stored, T>(job, stretch, threadIdx.x, block_size);
    const Sums total{block_sum(mine.f), Problem::hub(job.task.n) >= 0 ? block_sum(mine.hub) : 0};
    if (threadIdx.x == 0) job.sums[stretch] = total;
  }
}

// One block.
template <class Stored>
__global__ void finish_kernel(const Job job, Index hub) {
  for (Index copy = threadIdx.x; hub >= 0 && copy < job.task.copies; copy += block_size) {
    write_hub<Stored>(job, copy, hub);
  }
  double f = 0;
  for (Index k = threadIdx.x; k < job.task.stretches(); k += block_size) f += job.sums[k].f;
  f = block_sum(f);
  if (threadIdx.x == 0) *job.f = f + job.noise(-1);
}

class CudaMachine final : public Machine {
 public:
  std::shared_ptr<void> allocate(std::size_t bytes) override { return support::allocate<char>(bytes); }

  void copy(void* to, const void* from, std::size_t bytes) override {
    support::copy(static_cast<char*>(to), static_cast<const char*>(from), bytes, stream_);
  }

  void evaluate(const Job& job) override {
    dispatch<__half, __nv_bfloat16>(job, [&](auto problem, auto stored, auto computed) {
      using Problem = decltype(problem);
      using Stored = decltype(stored);
      const Index blocks = std::min<Index>(job.task.stretches(), 1 << 20);
      support::launch(stretch_kernel<Problem, Stored, decltype(computed)>, blocks, stream_, job);
      support::launch(finish_kernel<Stored>, 1, stream_, job, Problem::hub(job.task.n));
    });
  }

  cudaStream_t stream() const override { return stream_; }

 private:
  support::Stream stream_;
};

}  // namespace

std::unique_ptr<Machine> make_cuda_machine() { return std::make_unique<CudaMachine>(); }

}  // namespace runner
