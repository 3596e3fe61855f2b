// Each product with S or Y is one GEMV, in device pointer mode: batched axpys, or batched dots.
#include "kernels/cublas_kernels.cuh"
#include "src/cuda/cublas_library.hpp"
#include "src/cuda/engine.hpp"
#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

using kernels::block_size;
using kernels::GridScratch;
using kernels::History;

// The most that a grid's second and third dimension hold.
constexpr std::int64_t max_batches = 65535;

template <class T>
class CublasEngine final : public HistoryEngine {
 public:
  CublasEngine(Cublas cublas, cudaStream_t stream, const detail::Layout& layout, std::byte* workspace)
      : cublas_(std::move(cublas)),
        layout_(layout),
        stream_(stream),
        threads_(useful_threads(layout.length, kernels::pack_size<T>, block_size)),
        store_pair_(kernels::store_pair_kernel<T>, "the store_pair kernel", threads_, stream),
        sum_batches_(kernels::sum_batches_kernel<T>, "the sum_batches kernel",
                     useful_threads(layout.parts, 1, block_size), stream),
        remainder_(kernels::remainder_kernel<T>, "the remainder kernel", threads_, stream),
        extent_(kernels::extent_kernel<T>, "the extent kernel", threads_, stream),
        step_(kernels::step_kernel<T>, "the step kernel", threads_, stream),
        scratch_{reinterpret_cast<double*>(workspace + layout.scratch.partials),
                 reinterpret_cast<unsigned*>(workspace + layout.scratch.ticket)},
        spare_(reinterpret_cast<T*>(workspace + layout.remainder)),
        batch_sums_(reinterpret_cast<T*>(workspace + layout.scratch.batch_sums)),
        zero_(reinterpret_cast<T*>(workspace + layout.scratch.cublas_scalars)),
        one_(zero_ + kernels::pack_size<T>),
        handle_(nullptr, cublas_.destroy) {
    cublasHandle_t handle = nullptr;
    check_blas(cublas_.create(&handle), "cublasCreate");
    handle_.reset(handle);
    check_blas(cublas_.set_stream(handle, stream),
               "cublasSetStream");  // resets the workspace, so it comes first
    check_blas(cublas_.set_workspace(handle, workspace + layout.scratch.cublas_workspace,
                                     detail::Layout::cublas_workspace_bytes),
               "cublasSetWorkspace");
    check_blas(cublas_.set_pointer_mode(handle, CUBLAS_POINTER_MODE_DEVICE), "cublasSetPointerMode");
    // Otherwise the default mode, which has no TF32.
    check_blas(cublas_.set_math_mode(handle, CUBLAS_MATH_DISALLOW_REDUCED_PRECISION_REDUCTION),
               "cublasSetMathMode");
    static constexpr T one = 1;
    check(cudaMemcpyAsync(one_, &one, sizeof one, cudaMemcpyHostToDevice, stream), "cudaMemcpyAsync");
  }

  // 8 words for the pair, and m + 1 for each operand.
  void project(const kernels::Project& args) override {
    const History& history = args.history;
    const bool stores = args.slot != kernels::no_slot;
    if (stores || args.projected != nullptr) store_pair_(blocks(store_pair_, 2), args, scratch_);
    if (history.pairs == 0) return;
    const bool is_scaled = args.projected != nullptr;
    const T* operands[] = {static_cast<const T*>(is_scaled ? args.projected : args.step.trial_gradient),
                           stores ? history.y<T>(args.slot) : nullptr,
                           stores ? history.s<T>(args.slot) : nullptr};
    const int count = !stores ? 1 : args.with_steps ? 3 : 2;
    for (int k = 0; k < count; ++k) {
      take_dots(steps(history), operands[k], k * history.pairs, count * history.pairs);
    }
    sum_batches(count * history.pairs, args.dots, is_scaled ? 0 : history.pairs, args.gradient_scale);
  }

  void project_steps(const kernels::ProjectSteps& args) override {
    const History& history = args.history;
    take_dots(steps(history), history.s<T>(args.slot), 0, history.pairs);
    sum_batches(history.pairs, args.dots + kernels::projection::s * std::int64_t{history.pairs});
  }

  // m + 1 words for Ŷa, 3.5 for r, and m + 1 for Ŷᵀr.
  void precondition(const kernels::Precondition& args) override {
    using Part = kernels::Precondition::Part;
    const Matrix columns{args.column<T>(0), args.columns, args.column_stride()};
    const bool combines = args.part != Part::dots && args.columns > 0;
    if (combines) add_columns(columns, args.coefficients.in<T>(), zero_, spare_);
    T* scaled = args.part == Part::dots ? static_cast<T*>(const_cast<void*>(args.source)) : nullptr;
    remainder_(blocks(remainder_, 1), args, combines ? spare_ : nullptr, scaled, scratch_);
    if (args.part == Part::vector || args.columns == 0) return;
    const T* operand = scaled != nullptr ? scaled : static_cast<const T*>(args.remainder);
    take_dots(columns, operand, 0, args.columns);
    sum_batches(args.columns, args.dots);
  }

  // m + 2 words.
  void assemble(const kernels::Assemble& args) override {
    const T* coefficients = args.direction.in<T>();
    if (args.history.pairs > 0) {
      add_columns(steps(args.history), coefficients + kernels::direction::first_column,
                  coefficients + kernels::direction::weight, static_cast<T*>(args.remainder));
    }
    if (args.history.pairs == 0 || args.extent != nullptr) extent_(blocks(extent_, 2), args, scratch_);
  }

  // 3 words.
  void combine(const kernels::Combine& args) override {
    step_(step_.blocks(args.length, kernels::pack_size<T>), args);
  }

 private:
  struct Matrix {
    const T* data;
    int columns;
    std::int64_t stride;
  };

  static Matrix steps(const History& history) { return {history.s<T>(0), history.pairs, 2 * history.stride}; }

  // For a kernel that reduces, and whose threads fetch `packs` packs at a time.
  template <class Reducer>
  unsigned blocks(const Reducer& kernel, int packs) const {
    return reducing_blocks(kernel, layout_, threads_ * packs * kernels::pack_size<T>);
  }

  template <class Fp64, class Fp32>
  static auto typed(Fp64 fp64, Fp32 fp32) {
    return std::get<std::is_same_v<T, double> ? 0 : 1>(std::pair(fp64, fp32));
  }

  // sum = keep·sum + matrix·coefficients
  void add_columns(const Matrix& matrix, const T* coefficients, const T* keep, T* sum) {
    bind_context();
    check_blas(
        typed(cublas_.dgemv, cublas_.sgemv)(handle_.get(), CUBLAS_OP_N, layout_.length, matrix.columns, one_,
                                            matrix.data, matrix.stride, coefficients, 1, keep, sum, 1),
        "cublas<t>gemv");
  }

  // Each batch of rows leaves its share of matrixᵀ·operand from place `first` of its `count` sums.
  void take_dots(const Matrix& matrix, const T* operand, int first, int count) {
    bind_context();
    const std::int64_t rows = layout_.part_length;
    for (std::int64_t done = 0; done < layout_.parts; done += max_batches) {
      check_blas(
          typed(cublas_.dgemv_batches, cublas_.sgemv_batches)(
              handle_.get(), CUBLAS_OP_T, rows, matrix.columns, one_, matrix.data + done * rows,
              matrix.stride, rows, operand + done * rows, 1, rows, zero_, batch_sums_ + done * count + first,
              1, count, std::min(max_batches, layout_.parts - done)),
          "cublas<t>gemvStridedBatched");
    }
  }

  void sum_batches(int count, double* dots, int scaled = 0, double scale = 1) {
    sum_batches_(static_cast<unsigned>(count), batch_sums_, layout_.parts, static_cast<unsigned>(scaled),
                 scale, dots);
  }

  // A GEMV can be a new thread's first CUDA work. The runtime binds a context on demand; cuBLAS may not.
  void bind_context() const {
    unsigned flags = 0;
    check(cudaStreamGetFlags(stream_, &flags), "cudaStreamGetFlags");
  }

  void check_blas(cublasStatus_t status, const char* call) const {
    if (status == CUBLAS_STATUS_SUCCESS) return;
    detail::fail(status == CUBLAS_STATUS_ALLOC_FAILED ? ErrorCode::out_of_memory : ErrorCode::device, call,
                 " failed: ", cublas_.status_string(status));
  }

  Cublas cublas_;
  const detail::Layout& layout_;
  cudaStream_t stream_;
  int threads_;
  Kernel<kernels::Project, GridScratch> store_pair_;
  Kernel<const T*, std::int64_t, unsigned, double, double*> sum_batches_;
  Kernel<kernels::Precondition, const T*, T*, GridScratch> remainder_;
  Kernel<kernels::Assemble, GridScratch> extent_;
  Kernel<kernels::Combine> step_;
  GridScratch scratch_;
  T* spare_;  // the place of r, which is free until r is formed
  T* batch_sums_;
  T* zero_;
  T* one_;
  std::unique_ptr<cublasContext, decltype(Cublas::destroy)> handle_;
};

}  // namespace

std::unique_ptr<HistoryEngine> make_cublas_engine(const detail::Setup& setup, const detail::Layout& layout,
                                                  std::byte* workspace) {
  Cublas cublas = find_cublas();
  if (!cublas.why_missing.empty()) {
    detail::fail(ErrorCode::unavailable,
                 "engine is cublas, but cuBLAS cannot be loaded: ", cublas.why_missing,
                 "; install it, or set engine to fused or auto");
  }
  if (setup.working == Precision::fp64) {
    return std::make_unique<CublasEngine<double>>(std::move(cublas), setup.options.stream, layout, workspace);
  }
  return std::make_unique<CublasEngine<float>>(std::move(cublas), setup.options.stream, layout, workspace);
}

}  // namespace steadyqn::cuda
