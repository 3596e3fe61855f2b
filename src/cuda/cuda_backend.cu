// All work is queued on the caller's stream, and only wait() blocks.
#include "kernels/common_kernels.cuh"
#include "src/backend/backend.hpp"
#include "src/cuda/devices.hpp"
#include "src/cuda/engine.hpp"
#include "src/cuda/runtime.hpp"

namespace steadyqn::cuda {
namespace {

using Event = Owned<CUevent_st, cudaEventDestroy>;

Event make_event() {
  cudaEvent_t event = nullptr;
  check(cudaEventCreate(&event), "cudaEventCreate");
  return Event(event);
}

Owned<double, cudaFreeHost> make_pinned(std::size_t count) {
  void* memory = nullptr;
  check(cudaMallocHost(&memory, count * sizeof(double)), "cudaMallocHost");
  return Owned<double, cudaFreeHost>(static_cast<double*>(memory));
}

/// Constructed with its device current.
template <class T>
class CudaBackend final : public detail::VectorBackend {
 public:
  CudaBackend(const detail::Setup& setup, const detail::Layout& layout, int device)
      : setup_(setup),
        layout_(layout),
        device_(device),
        stream_(setup.options.stream),
        inspect_(kernels::inspect_kernel<T>, "the inspect kernel", threads(1), stream_),
        reset_diagonal_(kernels::reset_diagonal_kernel<T>, "the reset_diagonal kernel", threads(1), stream_),
        probe_(kernels::probe_kernel<T>, "the probe kernel", threads(2 * kernels::pack_size<T>), stream_),
        first_loop_(kernels::loop_kernel<kernels::FirstLoop>, "the first loop's kernel", loop_threads(),
                    stream_),
        second_loop_(kernels::loop_kernel<kernels::SecondLoop>, "the second loop's kernel", loop_threads(),
                     stream_),
        staging_(make_pinned(layout.staging_doubles)),
        objective_begin_(make_event()),
        objective_end_(make_event()) {}

  ~CudaBackend() override {
    on_device_if_possible([&] {
      engine_.reset();
      staging_.reset();
    });
  }

  void* allocate(std::size_t bytes) override {
    const DeviceScope scope(device_);
    void* pointer = nullptr;
    const cudaError_t status = cudaMalloc(&pointer, bytes);
    if (status == cudaErrorMemoryAllocation) {
      static_cast<void>(cudaGetLastError());
      return nullptr;
    }
    check(status, "cudaMalloc");
    return pointer;
  }

  void release(void* pointer) noexcept override {
    Owned<void, cudaFree> memory(pointer);
    on_device_if_possible([&] { memory.reset(); });
  }

  void check_pointer(const void* pointer, const char* what) override {
    const DeviceScope scope(device_);
    cudaPointerAttributes attributes{};
    check(cudaPointerGetAttributes(&attributes, pointer), "cudaPointerGetAttributes");
    if (attributes.type == cudaMemoryTypeManaged) return;
    if (attributes.type != cudaMemoryTypeDevice) {
      detail::fail(ErrorCode::invalid_argument, what,
                   " is host memory, but the backend is cuda; pass device memory, or set backend to cpu");
    }
    if (attributes.device != device_) {
      detail::fail(ErrorCode::invalid_argument, what, " is on device ", attributes.device,
                   ", but the solver is on device ", device_);
    }
  }

  void attach(std::byte* workspace) override {
    const DeviceScope scope(device_);
    zero(workspace + layout_.x[0], layout_.used_bytes - layout_.x[0]);
    scratch_ = {reinterpret_cast<double*>(workspace + layout_.scratch.partials),
                reinterpret_cast<unsigned*>(workspace + layout_.scratch.ticket)};
    engine_ = setup_.options.engine == Engine::cublas ? make_cublas_engine(setup_, layout_, workspace)
                                                      : make_fused_engine(setup_, layout_, workspace);
  }

  double* staging() override { return staging_.get(); }

  void copy(void* to, const void* from, std::size_t bytes) override {
    const DeviceScope scope(device_);
    if (bytes > 0) check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream_), "cudaMemcpyAsync");
  }

  void copy_and_wait(void* to, const void* from, std::size_t bytes) override {
    const DeviceScope scope(device_);
    copy(to, from, bytes);
    check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize");
  }

  void zero(void* to, std::size_t bytes) override {
    const DeviceScope scope(device_);
    if (bytes > 0) check(cudaMemsetAsync(to, 0, bytes, stream_), "cudaMemsetAsync");
  }

  void wait() override {
    const Operation operation(device_, "steadyqn::wait");
    check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize");
  }

  void inspect(const kernels::Inspect& args) override {
    const Operation operation(device_, "steadyqn::inspect");
    inspect_(inspect_.blocks(layout_.length, 1, layout_.max_blocks), args, scratch_);
  }

  void reset_diagonal(const kernels::ResetDiagonal& args) override {
    const Operation operation(device_, "steadyqn::reset_diagonal");
    reset_diagonal_(reset_diagonal_.blocks(args.length, 1), args);
  }

  void probe(const kernels::Probe& args) override {
    const Operation operation(device_, "steadyqn::probe");
    probe_(probe_.blocks(args.step.length, 2 * kernels::pack_size<T>, layout_.max_blocks), args, scratch_);
  }

  void project(const kernels::Project& args) override {
    const Operation operation(device_, "steadyqn::project");
    engine_->project(args);
  }

  void project_steps(const kernels::ProjectSteps& args) override {
    const Operation operation(device_, "steadyqn::project_steps");
    engine_->project_steps(args);
  }

  void first_loop(const kernels::FirstLoop& args) override {
    const Operation operation(device_, "steadyqn::first_loop");
    first_loop_(1, args);
  }

  void precondition(const kernels::Precondition& args) override {
    const Operation operation(device_, "steadyqn::precondition");
    engine_->precondition(args);
  }

  void second_loop(const kernels::SecondLoop& args) override {
    const Operation operation(device_, "steadyqn::second_loop");
    second_loop_(1, args);
  }

  void assemble(const kernels::Assemble& args) override {
    const Operation operation(device_, "steadyqn::assemble");
    engine_->assemble(args);
  }

  void combine(const kernels::Combine& args) override {
    const Operation operation(device_, "steadyqn::combine");
    engine_->combine(args);
  }

  void objective_begins() override { record(objective_begin_); }
  void objective_ends() override { record(objective_end_); }

  std::optional<double> objective_seconds() override {
    const DeviceScope scope(device_);
    float milliseconds = 0;
    check(cudaEventElapsedTime(&milliseconds, objective_begin_.get(), objective_end_.get()),
          "cudaEventElapsedTime");
    return 1e-3 * static_cast<double>(milliseconds);
  }

 private:
  struct Operation {
    Operation(int device, const char* name) : scope(device), range(name) {}
    DeviceScope scope;
    ProfileRange range;
  };

  int threads(int pack) const { return useful_threads(layout_.length, pack, kernels::block_size); }
  int loop_threads() const { return detail::round_up(setup_.options.memory, kernels::warp_size); }

  void record(const Event& event) {
    const DeviceScope scope(device_);
    check(cudaEventRecord(event.get(), stream_), "cudaEventRecord");
  }

  // If the device cannot be made current, the owners still free what they hold.
  template <class Free>
  void on_device_if_possible(Free free) noexcept {
    try {
      const DeviceScope scope(device_);
      free();
    } catch (...) {  // NOLINT(bugprone-empty-catch)
    }
  }

  const detail::Setup& setup_;
  const detail::Layout& layout_;
  int device_;
  cudaStream_t stream_;
  Kernel<kernels::Inspect, kernels::GridScratch> inspect_;
  Kernel<kernels::ResetDiagonal> reset_diagonal_;
  Kernel<kernels::Probe, kernels::GridScratch> probe_;
  Kernel<kernels::FirstLoop> first_loop_;
  Kernel<kernels::SecondLoop> second_loop_;
  Owned<double, cudaFreeHost> staging_;
  Event objective_begin_;
  Event objective_end_;
  kernels::GridScratch scratch_{};
  std::unique_ptr<HistoryEngine> engine_;
};

}  // namespace
}  // namespace steadyqn::cuda

namespace steadyqn::detail {

std::unique_ptr<VectorBackend> make_cuda_backend(const Setup& setup, const Layout& layout) {
  const int device = cuda::choose_device(setup.options.device);
  const cuda::DeviceScope scope(device);
  cuda::require_code_for(device);
  if (setup.working == Precision::fp64)
    return std::make_unique<cuda::CudaBackend<double>>(setup, layout, device);
  return std::make_unique<cuda::CudaBackend<float>>(setup, layout, device);
}

}  // namespace steadyqn::detail
