#include <cublas_v2.h>

#include "kernels/cublas_kernels.cuh"
#include "src/cuda/engine.hpp"
#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

using cuda::check;

void check(cublasStatus_t status, const char* call) {
  if (status == CUBLAS_STATUS_SUCCESS) return;
  detail::fail(status == CUBLAS_STATUS_ALLOC_FAILED ? ErrorCode::out_of_memory : ErrorCode::device, call,
               " failed: ", cublasGetStatusString(status));
}

template <class T>
struct Blas;

template <>
struct Blas<double> {
  static constexpr auto gemv = cublasDgemv_64;
  static constexpr auto gemm_batches = cublasDgemmStridedBatched_64;
};

template <>
struct Blas<float> {
  static constexpr auto gemv = cublasSgemv_64;
  static constexpr auto gemm_batches = cublasSgemmStridedBatched_64;
};

template <class T>
class CublasEngine final : public HistoryEngine {
 public:
  CublasEngine(cudaStream_t stream, const detail::Layout& layout, std::byte* workspace)
      : layout_(layout),
        stream_(stream),
        stage_(kernels::stage_kernel<T>, "the stage kernel", kernels::block_size, stream),
        sum_batches_(kernels::sum_batches_kernel<T>, "the sum_batches kernel", kernels::block_size, stream),
        step_(kernels::step_kernel<T>, "the step kernel", kernels::block_size, stream),
        operand_(reinterpret_cast<T*>(workspace + layout.scratch.gemm_operand)),
        products_(reinterpret_cast<T*>(workspace + layout.scratch.partials)),
        zero_(reinterpret_cast<T*>(workspace + layout.scratch.gemm_scalars)),
        one_(zero_ + 1) {
    cublasHandle_t handle = nullptr;
    check(cublasCreate(&handle), "cublasCreate");
    handle_.reset(handle);
    check(cublasSetStream(handle, stream), "cublasSetStream");  // resets the workspace, so it comes first
    check(cublasSetWorkspace(handle, workspace + layout.scratch.cublas_workspace,
                             detail::Layout::cublas_workspace_bytes),
          "cublasSetWorkspace");
    check(cublasSetPointerMode(handle, CUBLAS_POINTER_MODE_DEVICE), "cublasSetPointerMode");
    // Otherwise the default mode, which has no TF32.
    check(cublasSetMathMode(handle, CUBLAS_MATH_DISALLOW_REDUCED_PRECISION_REDUCTION), "cublasSetMathMode");
    static constexpr T one = 1;
    check(cudaMemcpyAsync(one_, &one, sizeof one, cudaMemcpyHostToDevice, stream), "cudaMemcpyAsync");
  }

  // The axpys as one GEMV, W·c: 2m + 1 words, and 4 more for the step.
  void combine(const kernels::Combine& args) override {
    const kernels::History& w = args.history;
    if (w.columns > 0) {
      bind_context();
      const T* coefficients = args.direction.coefficients<T>() + kernels::Direction::first_column;
      check(Blas<T>::gemv(handle_.get(), CUBLAS_OP_N, args.length, w.columns, one_,
                          static_cast<const T*>(w.data), w.stride, coefficients, 1, zero_, operand_, 1),
            "cublas<t>gemv");
    }
    step_(step_.blocks(args.length, kernels::pack_size<T>), args, w.columns > 0 ? operand_ : nullptr);
  }

  // The dots as one GEMM, [s̃ ỹ g̃₊]ᵀW, in batches of rows: 2m + 3 words, and 9 more for the staging.
  void project(const kernels::Project& args) override {
    const kernels::History& w = args.history;
    const int dots = 3 * w.columns;
    stage_(stage_.blocks(args.step.length, kernels::pack_size<T>), args, operand_);
    check(Blas<T>::gemm_batches(handle_.get(), CUBLAS_OP_T, CUBLAS_OP_N, 3, w.columns, layout_.part_length,
                                one_, operand_, w.stride, layout_.part_length, static_cast<const T*>(w.data),
                                w.stride, layout_.part_length, zero_, products_, 3, dots, layout_.parts),
          "cublas<t>gemmStridedBatched");
    sum_batches_(static_cast<unsigned>(dots), products_, layout_.parts, args.dots);
  }

 private:
  // The GEMV can be a new thread's first CUDA work. The runtime binds a context on demand; cuBLAS may not.
  void bind_context() const {
    unsigned flags = 0;
    check(cudaStreamGetFlags(stream_, &flags), "cudaStreamGetFlags");
  }

  const detail::Layout& layout_;
  cudaStream_t stream_;
  Kernel<kernels::Project, T*> stage_;
  Kernel<const T*, std::int64_t, double*> sum_batches_;
  Kernel<kernels::Combine, const T*> step_;
  T* operand_;
  T* products_;
  T* zero_;
  T* one_;
  Owned<cublasContext, cublasDestroy> handle_;
};

}  // namespace

std::unique_ptr<HistoryEngine> make_cublas_engine(const detail::Setup& setup, const detail::Layout& layout,
                                                  std::byte* workspace) {
  if (setup.working == Precision::fp64) {
    return std::make_unique<CublasEngine<double>>(setup.options.stream, layout, workspace);
  }
  return std::make_unique<CublasEngine<float>>(setup.options.stream, layout, workspace);
}

}  // namespace steadyqn::cuda
