// Header-only, so that it uses the program's own MPI.
#pragma once

#include <mpi.h>

#include <array>
#include <string>

#include "steadyqn/communicator.hpp"
#include "steadyqn/error.hpp"

namespace steadyqn {

/// Gathers through host memory, so the MPI library need not be CUDA-aware. Does not own `communicator`.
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

  int rank() const override { return rank_; }
  int size() const override { return size_; }

  void all_gather(const double* mine, double* all, std::size_t count) override {
    const int each = static_cast<int>(count);
    check(MPI_Allgather(mine, each, MPI_DOUBLE, all, each, MPI_DOUBLE, communicator_), "MPI_Allgather");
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
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace steadyqn
