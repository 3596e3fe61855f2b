// A stand-in for NCCL. Its ranks are those of MPI_COMM_WORLD, and a collective is deferred like any other
// work.
#include <mpi.h>
#pragma GCC visibility push(default)
#include <nccl.h>
#pragma GCC visibility pop

#include "tests/emulator/state.hpp"

using namespace emulator;

struct ncclComm {
  MPI_Comm ranks;
  int rank;
  int size;
};

ncclResult_t ncclGetUniqueId(ncclUniqueId* id) {
  *id = {};
  return ncclSuccess;
}

ncclResult_t ncclCommInitRank(ncclComm_t* communicator, int size, ncclUniqueId /*id*/, int rank) {
  int world_size = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &world_size);
  if (size != world_size || rank < 0 || rank >= size) return ncclInvalidArgument;
  *communicator = new ncclComm{MPI_COMM_NULL, rank, size};
  MPI_Comm_split(MPI_COMM_WORLD, 0, rank, &(*communicator)->ranks);
  return ncclSuccess;
}

ncclResult_t ncclCommDestroy(ncclComm_t communicator) {
  MPI_Comm_free(&communicator->ranks);
  delete communicator;
  return ncclSuccess;
}

ncclResult_t ncclCommUserRank(ncclComm_t communicator, int* rank) {
  *rank = communicator->rank;
  return ncclSuccess;
}

ncclResult_t ncclCommCount(ncclComm_t communicator, int* size) {
  *size = communicator->size;
  return ncclSuccess;
}

const char* ncclGetErrorString(ncclResult_t result) {
  return result == ncclInvalidArgument ? "invalid argument" : "unhandled cuda error";
}

ncclResult_t ncclAllGather(const void* mine, void* all, size_t count, ncclDataType_t type,
                           ncclComm_t communicator, cudaStream_t stream) {
  const Call call(__func__);
  if (call.fails()) return ncclUnhandledCudaError;
  if (type != ncclDouble) return ncclInvalidArgument;
  state().memory.require(mine, count * sizeof(double), "ncclAllGather");
  state().memory.require(all, count * sizeof(double) * static_cast<std::size_t>(communicator->size),
                         "ncclAllGather");
  ++state().counts.collectives;
  // Through buffers of its own, since MPI may read a peer's memory after that peer has shut it again.
  enqueue(stream, [mine, all, count, ranks = *communicator] {
    const auto* values = static_cast<const double*>(mine);
    const std::vector<double> sent(values, values + count);
    std::vector<double> received(count * static_cast<std::size_t>(ranks.size));
    const int each = static_cast<int>(count);
    MPI_Allgather(sent.data(), each, MPI_DOUBLE, received.data(), each, MPI_DOUBLE, ranks.ranks);
    std::copy(received.begin(), received.end(), static_cast<double*>(all));
  });
  return ncclSuccess;
}
