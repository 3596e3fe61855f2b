// Header-only, so that it uses the program's own NCCL.
#pragma once

#include <cuda_runtime_api.h>
#include <nccl.h>

#include <algorithm>
#include <chrono>
#include <limits>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <thread>

#include "steadyqn/communicator.hpp"
#include "steadyqn/error.hpp"

namespace steadyqn {
// The library never names this class, and a program may hold objects that were compiled with an earlier one.
inline namespace v1_2 {

/// Gathers on the solver's stream, which keeps an iteration at one host synchronisation.
/// Construct it with the communicator's device current, and give it the solver's stream.
/// Use one process for each GPU: one thread's allocation can block on another's collective.
/// It does not own `communicator`, which must be a blocking one (NCCL's default).
///
/// If NCCL reports an error during a wait, or a wait outlasts `timeout_seconds`, it calls ncclCommAbort and
/// throws. NCCL notices a dead peer across a network, but may not within a node.
class NcclCommunicator final : public Communicator {
 public:
  NcclCommunicator(ncclComm_t communicator, cudaStream_t stream,
                   double timeout_seconds = std::numeric_limits<double>::infinity())
      : communicator_(communicator), stream_(stream), timeout_(timeout_seconds) {
    if (!(timeout_seconds > 0)) throw Error(ErrorCode::invalid_argument, "timeout_seconds must be above 0");
    require_no_capture();
    check(cudaGetDevice(&device_), "cudaGetDevice");
    check(ncclCommUserRank(communicator, &rank_), "ncclCommUserRank");
    check(ncclCommCount(communicator, &size_), "ncclCommCount");
    piece_ = std::max<std::size_t>(scratch_doubles / (ranks() + 1), 1);
    const std::size_t bytes = (ranks() + 1) * piece_ * sizeof(double);
    void* memory = nullptr;
    check(cudaMalloc(&memory, bytes), "cudaMalloc");
    on_device_.reset(static_cast<double*>(memory));
    check(cudaMallocHost(&memory, bytes), "cudaMallocHost");
    pinned_.reset(static_cast<double*>(memory));
  }

  int rank() const override { return rank_; }
  int size() const override { return size_; }

  /// If so, NCCL has freed the communicator: do not call ncclCommDestroy.
  bool aborted() const { return !failure_.empty(); }

  bool all_gather_on_stream(const double* mine, double* all, std::size_t count,
                            cudaStream_t stream) override {
    if (aborted()) throw Error(ErrorCode::communication, failure_);
    gathering_.insert(stream);
    check(ncclAllGather(mine, all, count, ncclDouble, communicator_, stream), "ncclAllGather");
    return true;
  }

  // By way of pinned memory: a copy to pageable memory would block where nothing can poll.
  void all_gather(const double* mine, double* all, std::size_t count) override {
    const OnDevice scope(device_);  // a default stream is the current device's
    require_no_capture();
    for (std::size_t done = 0; done < count; done += piece_) {
      const std::size_t length = std::min(piece_, count - done);
      std::copy_n(mine + done, length, pinned_.get());
      copy(on_device_.get(), pinned_.get(), length);
      all_gather_on_stream(on_device_.get(), on_device_.get() + piece_, length, stream_);
      copy(pinned_.get() + piece_, on_device_.get() + piece_, ranks() * length);
      wait(stream_);
      for (std::size_t r = 0; r < ranks(); ++r)
        std::copy_n(pinned_.get() + piece_ + r * length, length, all + r * count + done);
    }
  }

  /// An objective that waits for the solver's stream should try this first, too.
  bool wait(cudaStream_t stream) override {
    if (gathering_.count(stream) == 0) return false;  // so an idle solver may outlive ncclCommDestroy
    const auto began = std::chrono::steady_clock::now();
    for (;; std::this_thread::yield()) {
      const cudaError_t status = cudaStreamQuery(stream);
      // Also when the stream is done, since a collective that gives up leaves garbage.
      ncclResult_t error = ncclSuccess;
      if (!aborted()) check(ncclCommGetAsyncError(communicator_, &error), "ncclCommGetAsyncError");
      if (aborted() || (error != ncclSuccess && error != ncclInProgress))
        abort_and_throw(stream, std::string("NCCL reports \"") + ncclGetErrorString(error) + '"');
      if (status != cudaErrorNotReady) {
        gathering_.erase(stream);
        check(status, "cudaStreamQuery");
        return true;
      }
      if (std::chrono::steady_clock::now() - began > timeout_)
        abort_and_throw(stream, "a collective outlasted timeout_seconds");
    }
  }

 private:
  static constexpr std::size_t scratch_doubles = std::size_t{1} << 16;
  using Buffer = std::unique_ptr<double, cudaError_t(CUDARTAPI*)(void*)>;

  class OnDevice {
   public:
    explicit OnDevice(int device) : device_(device) {
      check(cudaGetDevice(&callers_), "cudaGetDevice");
      if (callers_ != device_) check(cudaSetDevice(device_), "cudaSetDevice");
    }
    OnDevice(const OnDevice&) = delete;
    OnDevice& operator=(const OnDevice&) = delete;
    ~OnDevice() {
      if (callers_ != device_) static_cast<void>(cudaSetDevice(callers_));
    }

   private:
    int device_;
    int callers_ = 0;
  };

  // Only an abort ends a collective whose peer is gone, and so lets the stream deliver the best point.
  [[noreturn]] void abort_and_throw(cudaStream_t stream, const std::string& cause) {
    if (!aborted()) {
      failure_ =
          cause + "; another rank has probably died. The NCCL communicator was aborted: do not destroy it";
      static_cast<void>(ncclCommAbort(communicator_));
    }
    gathering_.erase(stream);
    static_cast<void>(cudaStreamSynchronize(stream));
    throw Error(ErrorCode::communication, failure_);
  }

  void require_no_capture() const {
    cudaStreamCaptureStatus capture = cudaStreamCaptureStatusNone;
    check(cudaStreamIsCapturing(stream_, &capture), "cudaStreamIsCapturing");
    if (capture == cudaStreamCaptureStatusNone) return;
    throw Error(ErrorCode::invalid_argument,
                "the communicator's stream is being captured into a CUDA graph; end the capture first");
  }

  std::size_t ranks() const { return static_cast<std::size_t>(size_); }
  void copy(double* to, const double* from, std::size_t count) const {
    check(cudaMemcpyAsync(to, from, count * sizeof(double), cudaMemcpyDefault, stream_), "cudaMemcpyAsync");
  }
  static void check(ncclResult_t status, const std::string_view call) {
    if (status == ncclSuccess) return;
    throw Error(ErrorCode::communication, std::string(call) + " failed: " + ncclGetErrorString(status));
  }
  static void check(cudaError_t status, const std::string_view call) {
    if (status == cudaSuccess) return;
    throw Error(ErrorCode::device, std::string(call) + " failed: " + cudaGetErrorString(status));
  }

  ncclComm_t communicator_;
  cudaStream_t stream_;
  std::chrono::duration<double> timeout_;
  int device_ = 0;
  int rank_ = 0;
  int size_ = 1;
  std::size_t piece_ = 0;  // what all_gather() sends at a time; each buffer holds that, and then all ranks'
  Buffer on_device_{nullptr, cudaFree};
  Buffer pinned_{nullptr, cudaFreeHost};
  std::set<cudaStream_t> gathering_;  // the streams with a collective that nobody has waited for
  std::string failure_;
};

}  // namespace v1_2
}  // namespace steadyqn
