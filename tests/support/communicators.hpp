#pragma once

#include <memory>

#include "steadyqn/communicator.hpp"

namespace rig {

/// Joins the ranks of MPI_COMM_WORLD. mpi_world.cpp or nccl_world.cu supplies it.
std::shared_ptr<steadyqn::Communicator> world_communicator();

}  // namespace rig
