// A stand-in for NCCL. Its ranks are those of MPI_COMM_WORLD, and a collective is deferred like any other
// work.
#include <mpi.h>
#pragma GCC visibility push(default)
#include <nccl.h>
#pragma GCC visibility pop

#include <cstdlib>
#include <thread>
#include <utility>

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
  bool is_blocking = true;
  std::function<void()> in_progress{};  // what a nonblocking call has yet to queue
  int polls_in_progress = 0;
  int threads_inside = 0;
};

namespace {

// They stay, so that a use after the end is caught.
std::deque<ncclComm> communicators;

ncclComm& live(ncclComm_t communicator) {
  if (*communicator->freed) fault("an NCCL communicator was used after it was destroyed or aborted");
  return *communicator;
}

bool never_connects(ncclComm& c) {
  const std::lock_guard lock(state().mutex);
  return c.peer_is_dead && c.death == Death::unconnected;
}

// Queues `work`, which moves values between the ranks, as NCCL would.
ncclResult_t launch(ncclComm_t communicator, cudaStream_t stream,
                    const std::function<void(const ncclComm&)>& work) {
  std::unique_lock lock(state().mutex);
  ncclComm& c = live(communicator);
  if (c.in_progress) fault("an NCCL call came while the one before was in progress");
  ++state().counts.collectives;
  if (--c.collectives_to_death == 0) c.peer_is_dead = true;
  const auto queue = [&c, stream, work] {
    if (c.peer_is_dead && c.death != Death::given_up) hold(stream, c.freed);
    enqueue(stream, [work, then = c] { work(then); });
  };
  if (!c.is_blocking) {
    c.in_progress = queue;
    c.polls_in_progress = 0;
    return ncclInProgress;
  }
  ++c.threads_inside;
  lock.unlock();
  while (never_connects(c)) std::this_thread::yield();
  lock.lock();
  --c.threads_inside;
  if (c.death == Death::unconnected) return ncclRemoteError;
  queue();
  return ncclSuccess;
}

struct Message {
  double* values;
  std::size_t count;
  int peer;
  bool is_sent;
};

struct Group {
  int depth = 0;
  std::vector<Message> messages;
  ncclComm_t communicator = nullptr;
  cudaStream_t stream = nullptr;
};
thread_local Group group;

ncclResult_t post(const char* name, Message message, ncclDataType_t type, ncclComm_t communicator,
                  cudaStream_t stream) {
  const Call call(name);
  if (call.fails()) return ncclUnhandledCudaError;
  if (type != ncclDouble || message.peer < 0 || message.peer >= live(communicator).size)
    return ncclInvalidArgument;
  if (group.depth == 0) fault("a send or a receive outside a group may wait for ever");
  state().memory.require(message.values, message.count * sizeof(double), name);
  group.messages.push_back(message);
  group.communicator = communicator;
  group.stream = stream;
  return ncclSuccess;
}

// Through buffers of its own, since MPI may read a peer's memory after that peer has shut it again.
void deliver(const std::vector<Message>& messages, const ncclComm& c) {
  if (c.peer_is_dead || *c.freed) return;
  std::vector<std::vector<double>> buffers(messages.size());
  std::vector<MPI_Request> requests(messages.size());
  for (std::size_t i = 0; i < messages.size(); ++i) {
    const auto [values, count, peer, is_sent] = messages[i];
    buffers[i].resize(count);
    if (is_sent) std::copy_n(values, count, buffers[i].data());
    is_sent
        ? MPI_Isend(buffers[i].data(), static_cast<int>(count), MPI_DOUBLE, peer, 0, c.ranks, &requests[i])
        : MPI_Irecv(buffers[i].data(), static_cast<int>(count), MPI_DOUBLE, peer, 0, c.ranks, &requests[i]);
  }
  for (std::size_t i = 0; i < messages.size(); ++i) {
    MPI_Status status;
    int count = 0;
    MPI_Wait(&requests[i], &status);
    if (messages[i].is_sent) continue;
    MPI_Get_count(&status, MPI_DOUBLE, &count);
    if (static_cast<std::size_t>(count) != messages[i].count)
      fault("ncclSend and ncclRecv have different counts");
    std::copy(buffers[i].begin(), buffers[i].end(), messages[i].values);
  }
}

}  // namespace

void emulator::lose_peer(ncclComm* communicator, int n, Death death) {
  const std::lock_guard lock(state().mutex);
  if (n == 0) communicator->peer_is_dead = false;
  communicator->collectives_to_death = n;
  communicator->death = death;
}

bool emulator::is_freed(ncclComm* communicator) {
  const std::lock_guard lock(state().mutex);
  return *communicator->freed;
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

ncclResult_t ncclCommInitRankConfig(ncclComm_t* communicator, int size, ncclUniqueId id, int rank,
                                    ncclConfig_t* config) {
  const ncclResult_t status = ncclCommInitRank(communicator, size, id, rank);
  if (status == ncclSuccess) (*communicator)->is_blocking = config->blocking != 0;
  return status;
}

// Any thread may abort, so it leaves MPI's communicator to MPI_Finalize.
ncclResult_t ncclCommAbort(ncclComm_t communicator) {
  const std::lock_guard lock(state().mutex);
  if (live(communicator).threads_inside > 0) fault("ncclCommAbort came while another thread was inside NCCL");
  *communicator->freed = true;
  return ncclSuccess;
}

ncclResult_t ncclCommDestroy(ncclComm_t communicator) {
  if (live(communicator).peer_is_dead) fault("ncclCommDestroy would wait for ever for a dead peer");
  MPI_Comm_free(&communicator->ranks);
  return ncclCommAbort(communicator);
}

ncclResult_t ncclCommGetAsyncError(ncclComm_t communicator, ncclResult_t* error) {
  const std::lock_guard lock(state().mutex);
  ncclComm& c = live(communicator);
  if (c.in_progress && (never_connects(c) || ++c.polls_in_progress < 3)) {
    *error = ncclInProgress;
    return ncclSuccess;
  }
  if (c.in_progress) std::exchange(c.in_progress, nullptr)();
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
  {
    const Call call(__func__);
    if (call.fails()) return ncclUnhandledCudaError;
    if (type != ncclDouble) return ncclInvalidArgument;
    state().memory.require(mine, count * sizeof(double), "ncclAllGather");
    state().memory.require(all, count * sizeof(double) * static_cast<std::size_t>(communicator->size),
                           "ncclAllGather");
  }
  return launch(communicator, stream, [mine, all, count](const ncclComm& c) {
    const auto* values = static_cast<const double*>(mine);
    const std::vector<double> sent(values, values + count);
    std::vector<double> received(count * static_cast<std::size_t>(c.size));
    const int each = static_cast<int>(count);
    if (!c.peer_is_dead && !*c.freed)
      MPI_Allgather(sent.data(), each, MPI_DOUBLE, received.data(), each, MPI_DOUBLE, c.ranks);
    std::copy(received.begin(), received.end(), static_cast<double*>(all));
  });
}

ncclResult_t ncclGroupStart() {
  ++group.depth;
  return ncclSuccess;
}

ncclResult_t ncclSend(const void* values, size_t count, ncclDataType_t type, int peer,
                      ncclComm_t communicator, cudaStream_t stream) {
  return post(__func__, {static_cast<double*>(const_cast<void*>(values)), count, peer, true}, type,
              communicator, stream);
}

ncclResult_t ncclRecv(void* values, size_t count, ncclDataType_t type, int peer, ncclComm_t communicator,
                      cudaStream_t stream) {
  return post(__func__, {static_cast<double*>(values), count, peer, false}, type, communicator, stream);
}

ncclResult_t ncclGroupEnd() {
  if (group.depth == 0) return ncclInvalidUsage;
  if (--group.depth > 0 || group.messages.empty()) return ncclSuccess;
  return launch(group.communicator, group.stream,
                [messages = std::exchange(group.messages, {})](const ncclComm& c) { deliver(messages, c); });
}
