// Header-only, so that it uses the program's own NCCL.
#pragma once

#include <cuda_runtime_api.h>
#include <nccl.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <limits>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "steadyqn/communicator.hpp"
#include "steadyqn/error.hpp"

namespace steadyqn {
// The library never names this class, and a program may hold objects that were compiled with an earlier one.
inline namespace v1_3 {

/// Works on the solver's stream, which keeps an iteration at one host synchronisation.
/// Construct it with the communicator's device current, and give it the solver's stream.
/// Use one process for each GPU: one thread's allocation can block on another's collective.
/// It does not own `communicator`, which may be blocking or not.
///
/// If NCCL reports an error, or a wait outlasts `timeout_seconds`, it aborts the communicator and throws.
/// NCCL notices a dead peer across a network, but may not within a node.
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
    scratch_ = std::make_shared<Scratch>((ranks() + 1) * piece_);
  }

  int rank() const override { return rank_; }
  int size() const override { return size_; }

  /// If so, the communicator is gone: do not call ncclCommDestroy.
  bool aborted() const { return !failure_.empty(); }

  bool all_gather_on_stream(const double* mine, double* all, std::size_t count,
                            cudaStream_t stream) override {
    require_alive();
    complete(ncclAllGather(mine, all, count, ncclDouble, communicator_, stream), "ncclAllGather", stream);
    return true;
  }

  bool exchange_on_stream(const double* sent, double* received, const Neighbour* neighbours,
                          std::size_t count, cudaStream_t stream) override {
    require_alive();
    if (count > 0)
      complete(send_and_receive(sent, received, neighbours, count, communicator_, stream), "ncclSend",
               stream);
    return true;
  }

  void all_gather(const double* mine, double* all, std::size_t count) override {
    const OnDevice scope(device_);  // a default stream is the current device's
    for (std::size_t done = 0; done < count; done += piece_) {
      const std::size_t length = std::min(piece_, count - done);
      const double* gathered = through_device(
          scratch_, mine + done, length, ranks() * length, "ncclAllGather",
          [length](const double* from, double* to, ncclComm_t communicator, cudaStream_t stream) {
            return ncclAllGather(from, to, length, ncclDouble, communicator, stream);
          });
      for (std::size_t r = 0; r < ranks(); ++r)
        std::copy_n(gathered + r * length, length, all + r * count + done);
    }
  }

  bool exchange(const double* sent, double* received, const Neighbour* neighbours,
                std::size_t count) override {
    if (count == 0) return true;
    const OnDevice scope(device_);
    const std::vector<Neighbour> list(neighbours, neighbours + count);
    std::size_t sends = 0;
    std::size_t receives = 0;
    for (const Neighbour& each : list) {
      sends += each.sends;
      receives += each.receives;
    }
    // Only a mesh's set-up has longer messages.
    const auto scratch =
        sends + receives <= scratch_->doubles ? scratch_ : std::make_shared<Scratch>(sends + receives);
    const double* arrived =
        through_device(scratch, sent, sends, receives, "ncclSend",
                       [list](const double* from, double* to, ncclComm_t communicator, cudaStream_t stream) {
                         return send_and_receive(from, to, list.data(), list.size(), communicator, stream);
                       });
    std::copy_n(arrived, receives, received);
    return true;
  }

  /// An objective that waits for the solver's stream should try this first, too.
  bool wait(cudaStream_t stream) override {
    if (busy_.count(stream) == 0) return false;  // so an idle solver may outlive ncclCommDestroy
    for (const auto began = Clock::now();; std::this_thread::yield()) {
      const cudaError_t status = cudaStreamQuery(stream);
      poll(stream);  // also when the stream is done, since a collective that gives up leaves garbage
      if (status != cudaErrorNotReady) {
        busy_.erase(stream);
        check(status, "cudaStreamQuery");
        return true;
      }
      if (Clock::now() - began > timeout_) abort_and_throw(stream, too_late);
    }
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::size_t scratch_doubles = std::size_t{1} << 16;
  static constexpr const char* too_late = "a collective outlasted timeout_seconds";

  // It is pinned, since a copy to pageable memory would block where nothing can poll.
  struct Scratch {
    explicit Scratch(std::size_t count) : doubles(count) {
      void* memory = nullptr;
      check(cudaMalloc(&memory, count * sizeof(double)), "cudaMalloc");
      on_device.reset(static_cast<double*>(memory));
      check(cudaMallocHost(&memory, count * sizeof(double)), "cudaMallocHost");
      on_host.reset(static_cast<double*>(memory));
    }

    using Buffer = std::unique_ptr<double, cudaError_t(CUDARTAPI*)(void*)>;
    std::size_t doubles;
    Buffer on_device{nullptr, cudaFree};
    Buffer on_host{nullptr, cudaFreeHost};
  };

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

  // One group, so that no send waits for a receive behind it.
  static ncclResult_t send_and_receive(const double* sent, double* received, const Neighbour* neighbours,
                                       std::size_t count, ncclComm_t communicator, cudaStream_t stream) {
    ncclResult_t status = ncclGroupStart();
    if (status != ncclSuccess) return status;
    const auto note = [&](ncclResult_t next) { status = is_error(status) ? status : next; };
    for (std::size_t i = 0; i < count; ++i) {
      const auto [other, sends, receives] = neighbours[i];
      if (sends > 0) note(ncclSend(sent, sends, ncclDouble, other, communicator, stream));
      if (receives > 0) note(ncclRecv(received, receives, ncclDouble, other, communicator, stream));
      sent += sends;
      received += receives;
    }
    note(ncclGroupEnd());
    return status;
  }

  // Runs call(from, to, communicator, stream) on host values. Returns what has arrived, in the scratch.
  template <class Call>
  const double* through_device(const std::shared_ptr<Scratch>& scratch, const double* sent, std::size_t sends,
                               std::size_t receives, const char* name, const Call& call) {
    require_alive();
    require_no_capture();
    wait(stream_);  // a call that we give up on cannot be aborted, so no collective may be queued before it
    double* const host = scratch->on_host.get();
    double* const device = scratch->on_device.get();
    std::copy_n(sent, sends, host);
    copy(device, host, sends);
    const auto launch = [call, scratch, device, sends, communicator = communicator_, stream = stream_] {
      return call(device, device + sends, communicator, stream);
    };
    const bool is_timed = std::isfinite(timeout_.count()) && stream_ != cudaStreamPerThread;
    complete(is_timed ? within_timeout(launch) : launch(), name, stream_);
    copy(host + sends, device + sends, receives);
    wait(stream_);
    return host + sends;
  }

  // NCCL connects ranks inside their first call, which is one with host values. On a blocking communicator
  // that call waits for the peers, and NCCL forbids an abort meanwhile. So a thread makes it. If we give up
  // on that thread, it keeps the scratch, and aborts the communicator if the call ever returns.
  template <class Launch>
  ncclResult_t within_timeout(const Launch& launch) {
    struct Outcome {
      std::atomic<bool> is_decided{false};  // by whoever comes first
      ncclResult_t status = ncclUnhandledCudaError;
    };
    const auto outcome = std::make_shared<Outcome>();
    std::thread caller([launch, outcome, device = device_, communicator = communicator_] {
      if (cudaSetDevice(device) == cudaSuccess) outcome->status = launch();
      if (outcome->is_decided.exchange(true)) static_cast<void>(ncclCommAbort(communicator));
    });
    for (const auto began = Clock::now(); !outcome->is_decided && Clock::now() - began <= timeout_;)
      std::this_thread::yield();
    if (outcome->is_decided.exchange(true)) {
      caller.join();
      return outcome->status;
    }
    caller.detach();
    failure_ = std::string(too_late) +
               " while it connected; another rank has probably died. Do not destroy the NCCL communicator or "
               "the stream";
    throw Error(ErrorCode::communication, failure_);
  }

  // A nonblocking communicator queues the work some time after the call has returned.
  void complete(ncclResult_t status, const char* call, cudaStream_t stream) {
    busy_.insert(stream);
    if (status != ncclInProgress) return check(status, call);
    for (const auto began = Clock::now(); poll(stream) == ncclInProgress; std::this_thread::yield()) {
      if (Clock::now() - began > timeout_) abort_and_throw(stream, too_late);
    }
  }

  static bool is_error(ncclResult_t status) { return status != ncclSuccess && status != ncclInProgress; }

  ncclResult_t poll(cudaStream_t stream) {
    ncclResult_t state = ncclSuccess;
    if (!aborted()) check(ncclCommGetAsyncError(communicator_, &state), "ncclCommGetAsyncError");
    if (aborted() || is_error(state))
      abort_and_throw(stream, std::string("NCCL reports \"") + ncclGetErrorString(state) + '"');
    return state;
  }

  // Only an abort ends a collective whose peer is gone, and so lets the stream deliver the best point.
  [[noreturn]] void abort_and_throw(cudaStream_t stream, const std::string& cause) {
    if (!aborted()) {
      failure_ =
          cause + "; another rank has probably died. The NCCL communicator was aborted: do not destroy it";
      static_cast<void>(ncclCommAbort(communicator_));
    }
    busy_.erase(stream);
    static_cast<void>(cudaStreamSynchronize(stream));
    throw Error(ErrorCode::communication, failure_);
  }

  void require_alive() const {
    if (aborted()) throw Error(ErrorCode::communication, failure_);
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
    if (count > 0)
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
  std::size_t piece_ = 0;  // what all_gather() sends at a time; the scratch holds that, and then all ranks'
  std::shared_ptr<Scratch> scratch_;
  std::set<cudaStream_t> busy_;  // the streams with a collective that nobody has waited for
  std::string failure_;
};

}  // namespace v1_3
}  // namespace steadyqn
