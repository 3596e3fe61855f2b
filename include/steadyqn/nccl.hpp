// Header-only, so that it uses the program's own NCCL.
#pragma once

#include <cuda_runtime_api.h>
#include <nccl.h>

#include <algorithm>
#include <string>

#include "steadyqn/communicator.hpp"
#include "steadyqn/error.hpp"

namespace steadyqn {

/// Gathers on the solver's stream, which keeps an iteration at one host synchronisation.
/// Construct it with the communicator's device current, and give it the solver's stream.
/// Use one process for each GPU: one thread's allocation can block on another's collective.
/// It does not own `communicator`, which must be a blocking one (NCCL's default).
class NcclCommunicator final : public Communicator {
 public:
  NcclCommunicator(ncclComm_t communicator, cudaStream_t stream)
      : communicator_(communicator), stream_(stream) {
    check(cudaGetDevice(&device_), "cudaGetDevice");
    check(ncclCommUserRank(communicator, &rank_), "ncclCommUserRank");
    check(ncclCommCount(communicator, &size_), "ncclCommCount");
    check(cudaMalloc(&scratch_, (ranks() + 1) * piece * sizeof(double)), "cudaMalloc");
  }
  ~NcclCommunicator() override { static_cast<void>(cudaFree(scratch_)); }

  int rank() const override { return rank_; }
  int size() const override { return size_; }

  bool all_gather_on_stream(const double* mine, double* all, std::size_t count,
                            cudaStream_t stream) override {
    check(ncclAllGather(mine, all, count, ncclDouble, communicator_, stream), "ncclAllGather");
    return true;
  }

  // Serves the few agreements at set-up and at checkpoints.
  void all_gather(const double* mine, double* all, std::size_t count) override {
    const OnDevice scope(device_);  // a default stream is the current device's
    auto* sent = static_cast<double*>(scratch_);
    double* received = sent + piece;
    for (std::size_t done = 0; done < count; done += piece) {
      const std::size_t length = std::min(piece, count - done);
      copy(sent, mine + done, length);
      all_gather_on_stream(sent, received, length, stream_);
      for (std::size_t r = 0; r < ranks(); ++r) copy(all + r * count + done, received + r * length, length);
      check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize");
    }
  }

 private:
  static constexpr std::size_t piece = 64;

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
  void* scratch_ = nullptr;
  int device_ = 0;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace steadyqn
