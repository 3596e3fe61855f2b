#include <cuda_bf16.h>
#include <cuda_fp16.h>

#include <algorithm>

#include "kernels/reduce.cuh"
#include "src/cuda/gpu.hpp"
#include "src/runner/problems/machine.hpp"

namespace runner {
namespace {

using steadyqn::cuda::check;
using steadyqn::kernels::reduce_block;

constexpr int block_size = 128;

template <class Problem, class Stored, class T>
__global__ void stretch_kernel(const Job job) {
  for (Index stretch = blockIdx.x; stretch < job.task.stretches(); stretch += gridDim.x) {
    const Sums mine = evaluate_stretch<Problem, Stored, T>(job, stretch, threadIdx.x, block_size);
    reduce_block({mine.f, mine.hub}, 2, [&](int field, double total) {
      (field == 0 ? job.sums[stretch].f : job.sums[stretch].hub) = total;
    });
    __syncthreads();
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
  reduce_block({f}, 1, [&](int, double total) { *job.f = total + job.noise(-1); });
}

class CudaMachine final : public Machine {
 public:
  explicit CudaMachine(int device) : Machine(std::make_unique<steadyqn::cuda::Gpu>(device)) {}

  void evaluate(const Job& job) override {
    dispatch<__half, __nv_bfloat16>(job, [&](auto problem, auto stored, auto computed) {
      using Problem = decltype(problem);
      using Stored = decltype(stored);
      const Index blocks = std::min<Index>(job.task.stretches(), 1 << 20);
      launch(stretch_kernel<Problem, Stored, decltype(computed)>, blocks, job);
      launch(finish_kernel<Stored>, 1, job, Problem::hub(job.task.n));
    });
  }

 private:
  template <class... Parameters>
  void launch(void (*kernel)(Parameters...), Index blocks, Parameters... arguments) const {
    steadyqn::cuda::launch(kernel, "the problem's kernel", static_cast<unsigned>(blocks), block_size,
                           stream(), arguments...);
  }
};

}  // namespace

std::unique_ptr<Machine> make_cuda_machine(int device) {
  if (device >= 0) check(cudaSetDevice(device), "cudaSetDevice");
  check(cudaGetDevice(&device), "cudaGetDevice");
  return std::make_unique<CudaMachine>(device);
}

}  // namespace runner
