#include "steadyqn/mpi.hpp"
#include "steadyqn/nccl.hpp"
#include "tests/support/communicators.hpp"

// Real NCCL wants a GPU for each rank, so the tests start no more ranks than that on one.
std::shared_ptr<steadyqn::Communicator> rig::world_communicator() {
  const steadyqn::MpiCommunicator world(MPI_COMM_WORLD);
  int devices = 0;
  ncclUniqueId id{};
  ncclComm_t handle = nullptr;
  if (world.rank() == 0) ncclGetUniqueId(&id);
  MPI_Bcast(&id, sizeof id, MPI_BYTE, 0, MPI_COMM_WORLD);
  if (cudaGetDeviceCount(&devices) != cudaSuccess || cudaSetDevice(world.rank() % devices) != cudaSuccess ||
      ncclCommInitRank(&handle, world.size(), id, world.rank()) != ncclSuccess) {
    throw std::runtime_error("cannot start NCCL");
  }
  return {new steadyqn::NcclCommunicator(handle, nullptr), [handle](steadyqn::Communicator* communicator) {
            delete communicator;
            ncclCommDestroy(handle);
          }};
}
