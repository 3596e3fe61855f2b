// A stand-in for NCCL. Its ranks are those of MPI_COMM_WORLD, and a collective is deferred like any other
// work.
#include <mpi.h>
#pragma GCC visibility push(default)
#include <nccl.h>
#pragma GCC visibility pop

#include <cstdlib>

#include "tests/emulator/state.hpp"

using namespace emulator;

struct ncclComm {
  MPI_Comm ranks;
  int rank;
  int size;
  std::shared_ptr<bool> freed = std::make_shared<bool>(false);
  int collectives_to_death = 0;
  Death death = Death::reported;
  bool peer_is_dead = false;
  int polls_since_death = 0;
};

namespace {

// They stay, so that a use after the end is caught.
std::deque<ncclComm> communicators;

ncclComm& live(ncclComm_t communicator) {
  if (*communicator->freed) fault("an NCCL communicator was used after it was destroyed or aborted");
  return *communicator;
}

}  // namespace

void emulator::lose_peer(ncclComm* communicator, int n, Death death) {
  communicator->collectives_to_death = n;
  communicator->death = death;
}

// Takes MPI's place, so that EMULATOR_RANKS_PER_NODE can spread this machine's ranks over several nodes.
int MPI_Comm_split_type(MPI_Comm all, int type, int key, MPI_Info info, MPI_Comm* node) {
  const char* ranks_per_node = std::getenv("EMULATOR_RANKS_PER_NODE");
  if (ranks_per_node == nullptr) return PMPI_Comm_split_type(all, type, key, info, node);
  int rank = 0;
  MPI_Comm_rank(all, &rank);
  return MPI_Comm_split(all, rank / std::stoi(ranks_per_node), key, node);
}

ncclResult_t ncclGetUniqueId(ncclUniqueId* id) {
  *id = {};
  return ncclSuccess;
}

ncclResult_t ncclCommInitRank(ncclComm_t* communicator, int size, ncclUniqueId /*id*/, int rank) {
  int world_size = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &world_size);
  if (size != world_size || rank < 0 || rank >= size) return ncclInvalidArgument;
  *communicator = &communicators.emplace_back(ncclComm{MPI_COMM_NULL, rank, size});
  MPI_Comm_split(MPI_COMM_WORLD, 0, rank, &(*communicator)->ranks);
  return ncclSuccess;
}

ncclResult_t ncclCommAbort(ncclComm_t communicator) {
  MPI_Comm_free(&live(communicator).ranks);
  *communicator->freed = true;
  return ncclSuccess;
}

ncclResult_t ncclCommDestroy(ncclComm_t communicator) {
  if (live(communicator).peer_is_dead) fault("ncclCommDestroy would wait for ever for a dead peer");
  return ncclCommAbort(communicator);
}

ncclResult_t ncclCommGetAsyncError(ncclComm_t communicator, ncclResult_t* error) {
  ncclComm& c = live(communicator);
  if (c.peer_is_dead) ++c.polls_since_death;
  const bool is_known =
      c.death != Death::silent && c.polls_since_death > (c.death == Death::reported ? 3 : 1);
  *error = is_known ? ncclRemoteError : ncclSuccess;
  return ncclSuccess;
}

ncclResult_t ncclCommUserRank(ncclComm_t communicator, int* rank) {
  *rank = live(communicator).rank;
  return ncclSuccess;
}

ncclResult_t ncclCommCount(ncclComm_t communicator, int* size) {
  *size = live(communicator).size;
  return ncclSuccess;
}

const char* ncclGetErrorString(ncclResult_t result) {
  if (result == ncclRemoteError) return "remote process exited or there was a network error";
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
  if (--live(communicator).collectives_to_death == 0) communicator->peer_is_dead = true;
  if (communicator->peer_is_dead && communicator->death != Death::given_up) hold(stream, communicator->freed);
  // Through buffers of its own, since MPI may read a peer's memory after that peer has shut it again.
  enqueue(stream, [mine, all, count, ranks = *communicator] {
    const auto* values = static_cast<const double*>(mine);
    const std::vector<double> sent(values, values + count);
    std::vector<double> received(count * static_cast<std::size_t>(ranks.size));
    const int each = static_cast<int>(count);
    if (!ranks.peer_is_dead && !*ranks.freed)
      MPI_Allgather(sent.data(), each, MPI_DOUBLE, received.data(), each, MPI_DOUBLE, ranks.ranks);
    std::copy(received.begin(), received.end(), static_cast<double*>(all));
  });
  return ncclSuccess;
}
