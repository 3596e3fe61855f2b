// Header-only, so that it uses the program's own MPI.
#pragma once

#include <mpi.h>

#include <array>
#include <climits>
#include <string>
#include <vector>

#include "steadyqn/communicator.hpp"
#include "steadyqn/error.hpp"

namespace steadyqn {
// The library never names this class, and a program may hold objects that were compiled with an earlier one.
inline namespace v1_3 {

/// Works through host memory, so the MPI library need not be CUDA-aware. Does not own `communicator`.
class MpiCommunicator final : public Communicator {
 public:
  explicit MpiCommunicator(MPI_Comm communicator) : communicator_(communicator) {
    int initialized = 0;
    check(MPI_Initialized(&initialized), "MPI_Initialized");
    if (initialized == 0 || communicator == MPI_COMM_NULL) {
      throw Error(ErrorCode::invalid_argument, "MpiCommunicator needs MPI_Init and a valid communicator");
    }
    check(MPI_Comm_rank(communicator, &rank_), "MPI_Comm_rank");
    check(MPI_Comm_size(communicator, &size_), "MPI_Comm_size");
  }

  ~MpiCommunicator() override {
    int finalized = 0;
    if (own_ != MPI_COMM_NULL && MPI_Finalized(&finalized) == MPI_SUCCESS && finalized == 0)
      MPI_Comm_free(&own_);
  }

  int rank() const override { return rank_; }
  int size() const override { return size_; }

  void all_gather(const double* mine, double* all, std::size_t count) override {
    const int each = static_cast<int>(count);
    check(MPI_Allgather(mine, each, MPI_DOUBLE, all, each, MPI_DOUBLE, communicator_), "MPI_Allgather");
  }

  bool exchange(const double* sent, double* received, const Neighbour* neighbours,
                std::size_t count) override {
    if (own_ == MPI_COMM_NULL) check(MPI_Comm_dup(communicator_, &own_), "MPI_Comm_dup");
    requests_.assign(2 * count, MPI_REQUEST_NULL);
    for (std::size_t i = 0; i < count; ++i) {
      const auto [other, sends, receives] = neighbours[i];
      if (sends > INT_MAX || receives > INT_MAX) check(MPI_ERR_COUNT, "an exchange");
      check(MPI_Irecv(received, static_cast<int>(receives), MPI_DOUBLE, other, 0, own_, &requests_[2 * i]),
            "MPI_Irecv");
      check(MPI_Isend(sent, static_cast<int>(sends), MPI_DOUBLE, other, 0, own_, &requests_[2 * i + 1]),
            "MPI_Isend");
      received += receives;
      sent += sends;
    }
    check(MPI_Waitall(static_cast<int>(2 * count), requests_.data(), MPI_STATUSES_IGNORE), "MPI_Waitall");
    return true;
  }

 private:
  static void check(int status, const char* call) {
    if (status == MPI_SUCCESS) return;
    std::array<char, MPI_MAX_ERROR_STRING> text{};
    int length = 0;
    MPI_Error_string(status, text.data(), &length);
    throw Error(ErrorCode::communication, std::string(call) + " failed: " + text.data());
  }

  MPI_Comm communicator_;
  MPI_Comm own_ = MPI_COMM_NULL;  // a duplicate, so that the program's receives never match the exchange's
  std::vector<MPI_Request> requests_;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace v1_3
}  // namespace steadyqn
