#include "steadyqn/mpi.hpp"
#include "tests/support/communicators.hpp"

std::shared_ptr<steadyqn::Communicator> rig::world_communicator() {
  return std::make_shared<steadyqn::MpiCommunicator>(MPI_COMM_WORLD);
}
