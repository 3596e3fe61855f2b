// All work is queued on the caller's stream, and only wait() blocks.
#include "kernels/common_kernels.cuh"
#include "src/backend/backend.hpp"
#include "src/cuda/callers_resources.hpp"
#include "src/cuda/devices.hpp"
#include "src/cuda/engine.hpp"
#include "src/cuda/gpu.hpp"
#include "src/cuda/level_engine.hpp"
#include "src/cuda/row_engine.hpp"

namespace steadyqn::cuda {
namespace {

__global__ void empty_kernel() {}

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
        gpu_(device, stream_),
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
    on_device_if_possible(device_, [&] {
      engine_.reset();
      staging_.reset();
    });
  }

  void* allocate(std::size_t bytes) override { return gpu_.try_allocate(bytes); }
  void release(void* pointer) noexcept override { Gpu::release(device_, pointer); }
  void require_ready() override { require_no_capture(gpu_); }

  void check_pointer(const void* pointer, const char* what) override {
    require_memory_on_device(gpu_, pointer, what);
  }

  void attach(std::byte* workspace) override {
    const DeviceScope scope(device_);
    zero(workspace + layout_.x[0], layout_.used_bytes - layout_.x[0]);
    scratch_ = {reinterpret_cast<double*>(workspace + layout_.scratch.partials),
                reinterpret_cast<unsigned*>(workspace + layout_.scratch.ticket)};
    engine_ = setup_.options.engine == Engine::cublas ? make_cublas_engine(setup_, layout_, workspace)
                                                      : make_fused_engine(setup_, layout_, workspace);
    levels_ = make_level_engine(setup_, layout_, workspace);
    rows_ = make_row_engine(setup_, scratch_.ticket);
  }

  double* staging() override { return staging_.get(); }

  void copy(void* to, const void* from, std::size_t bytes) override {
    const Operation operation(gpu_, "steadyqn::copy");
    gpu_.copy(to, from, bytes);
  }

  void zero(void* to, std::size_t bytes) override {
    const Operation operation(gpu_, "steadyqn::zero");
    gpu_.zero(to, bytes);
  }

  // A copy of pageable memory can block inside CUDA, where nobody would notice a dead peer.
  void copy_and_wait(void* to, const void* from, std::size_t bytes) override {
    const Operation operation(gpu_, "steadyqn::copy_and_wait");
    wait_through_communicator();
    gpu_.copy_and_wait(to, from, bytes);
  }

  void wait() override {
    const Operation operation(gpu_, "steadyqn::wait");
    if (!wait_through_communicator()) gpu_.wait();
  }

  void inspect(const kernels::Inspect& args) override {
    const Operation operation(gpu_, "steadyqn::inspect");
    inspect_(inspect_.blocks(layout_.length, 1, layout_.max_blocks), args, scratch_);
  }

  void reset_diagonal(const kernels::ResetDiagonal& args) override {
    const Operation operation(gpu_, "steadyqn::reset_diagonal");
    reset_diagonal_(reset_diagonal_.blocks(args.length, 1), args);
  }

  void probe(const kernels::Probe& args) override {
    const Operation operation(gpu_, "steadyqn::probe");
    probe_(probe_.blocks(args.step.length, 2 * kernels::pack_size<T>, layout_.max_blocks), args, scratch_);
  }

  void project(const kernels::Project& args) override {
    const Operation operation(gpu_, "steadyqn::project");
    engine_->project(args);
  }

  void project_steps(const kernels::ProjectSteps& args) override {
    const Operation operation(gpu_, "steadyqn::project_steps");
    engine_->project_steps(args);
  }

  void first_loop(const kernels::FirstLoop& args) override {
    const Operation operation(gpu_, "steadyqn::first_loop");
    first_loop_(1, args);
  }

  void precondition(const kernels::Precondition& args) override {
    const Operation operation(gpu_, "steadyqn::precondition");
    engine_->precondition(args);
  }

  void second_loop(const kernels::SecondLoop& args) override {
    const Operation operation(gpu_, "steadyqn::second_loop");
    second_loop_(1, args);
  }

  void assemble(const kernels::Assemble& args) override {
    const Operation operation(gpu_, "steadyqn::assemble");
    engine_->assemble(args);
  }

  void combine(const kernels::Combine& args) override {
    const Operation operation(gpu_, "steadyqn::combine");
    engine_->combine(args);
  }

  void run(const kernels::LevelOperation& args) override {
    const Operation operation(gpu_, "steadyqn::levels");
    levels_(args);
  }

  void run(const kernels::RowPass& pass) override {
    const Operation operation(gpu_, "steadyqn::constraints");
    rows_->run(pass);
  }

  void run(const kernels::RowOperation& args) override {
    const Operation operation(gpu_, "steadyqn::constraints");
    rows_->run(args);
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
  // A callback or a preconditioner can begin a capture in the middle of the solver's call.
  struct Operation {
    Operation(const Gpu& gpu, const char* name) : scope(gpu.number()), range(name) {
      require_no_capture(gpu);
    }
    DeviceScope scope;
    ProfileRange range;
  };

  int threads(int pack) const { return useful_threads(layout_.length, pack, kernels::block_size); }
  int loop_threads() const { return detail::round_up(setup_.options.memory, kernels::warp_size); }

  void record(const Event& event) {
    const DeviceScope scope(device_);
    check(cudaEventRecord(event.get(), stream_), "cudaEventRecord");
  }

  bool wait_through_communicator() {
    const Options& options = setup_.options;
    const bool has_wait = options.communicator != nullptr && options.release >= 120;
    return has_wait && options.communicator->wait(stream_);
  }

  const detail::Setup& setup_;
  const detail::Layout& layout_;
  int device_;
  cudaStream_t stream_;
  Gpu gpu_;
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
  LevelEngine levels_;
  std::unique_ptr<RowEngine> rows_;
};

}  // namespace

std::vector<int> built_architectures() { return {__CUDA_ARCH_LIST__}; }
const void* any_kernel() { return reinterpret_cast<const void*>(empty_kernel); }

}  // namespace steadyqn::cuda

namespace steadyqn::detail {

std::unique_ptr<VectorBackend> make_cuda_backend(const Setup& setup, const Layout& layout) {
  const int device = cuda::choose_device(setup.options.device);
  const cuda::DeviceScope scope(device);
  const cuda::Gpu gpu(device, setup.options.stream);
  cuda::require_no_capture(gpu);
  cuda::require_stream_on_device(gpu);
  cuda::require_code_for(device);
  if (setup.working == Precision::fp64)
    return std::make_unique<cuda::CudaBackend<double>>(setup, layout, device);
  return std::make_unique<cuda::CudaBackend<float>>(setup, layout, device);
}

}  // namespace steadyqn::detail
