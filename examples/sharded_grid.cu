// A loaded membrane whose rows are shared among the MPI ranks: mpirun -n 2 sharded_grid
// The objective exchanges halo rows and returns its share of f. The solver's sums go through NCCL if each
// rank has a GPU of its own, and through MPI otherwise.
#include <cstdio>
#include <steadyqn/mpi.hpp>
#include <steadyqn/nccl.hpp>
#include <steadyqn/steadyqn.hpp>
#include <vector>

#include "membrane.cuh"

namespace {

constexpr int side = 25;

__global__ void energy(Membrane membrane, const double* u, double* g, double* shares) {
  double mine = 0;
  support::for_each_index(membrane.size(), [&](long long i) { mine += membrane.node(u, i, g[i]); });
  support::leave_share(mine, shares);
}

// Sends a row to one neighbour and receives the other's, by way of the host.
void shift_row(const double* row, int to, double* halo, int from, cudaStream_t stream) {
  std::vector<double> buffer(side);
  support::copy(buffer.data(), row, side, stream);
  MPI_Sendrecv_replace(buffer.data(), side, MPI_DOUBLE, to, 0, from, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  support::copy(halo, buffer.data(), side, stream);
}

steadyqn::Result solve(steadyqn::Communicator& communicator, cudaStream_t stream) {
  const int rank = communicator.rank();
  const int ranks = communicator.size();
  const int rows = side * (rank + 1) / ranks - side * rank / ranks;
  const int n = rows * side;
  const int up = rank > 0 ? rank - 1 : MPI_PROC_NULL;
  const int down = rank + 1 < ranks ? rank + 1 : MPI_PROC_NULL;
  const auto u = support::upload(std::vector<double>(static_cast<std::size_t>(n)), stream);
  const auto above = support::allocate<double>(side);
  const auto below = support::allocate<double>(side);
  const Membrane membrane{rows,
                          side,
                          1.0 / (side + 1),
                          2.0,
                          up != MPI_PROC_NULL ? above.get() : nullptr,
                          down != MPI_PROC_NULL ? below.get() : nullptr};

  const support::GridSum sum;
  const auto objective = [&](const steadyqn::Evaluation& e) {
    communicator.wait(stream);  // throws if a peer has died, where the copies below would hang
    shift_row(e.x<double>(), up, below.get(), down, stream);
    shift_row(e.x<double>() + n - side, down, above.get(), up, stream);
    sum.launch(energy, n, stream, e.value(), membrane, e.x<double>(), e.gradient<double>());
  };
  steadyqn::Options options;
  options.backend = steadyqn::Backend::cuda;
  options.stream = stream;
  options.communicator = &communicator;
  options.grids.emplace_back().shape = {rows, side};  // this rank's slab
  return steadyqn::minimize(objective, u.get(), n, options);
}

steadyqn::Result solve_with_nccl(int rank, int ranks, cudaStream_t stream) {
  ncclUniqueId id{};
  ncclComm_t handle = nullptr;
  if (rank == 0) ncclGetUniqueId(&id);
  MPI_Bcast(&id, sizeof id, MPI_BYTE, 0, MPI_COMM_WORLD);
  if (ncclCommInitRank(&handle, ranks, id, rank) != ncclSuccess) MPI_Abort(MPI_COMM_WORLD, 1);
  steadyqn::NcclCommunicator nccl(handle, stream, /*timeout_seconds=*/600);
  const steadyqn::Result result = solve(nccl, stream);
  ncclCommDestroy(handle);
  return result;
}

// Deals out each node's GPUs to its ranks. Returns whether every rank, on every node, has one to itself.
bool choose_gpu() {
  MPI_Comm node = MPI_COMM_NULL;
  int rank_in_node = 0;
  int devices = 0;
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
  MPI_Comm_rank(node, &rank_in_node);
  MPI_Comm_free(&node);
  support::check(cudaGetDeviceCount(&devices));
  support::check(cudaSetDevice(rank_in_node % devices));
  int has_its_own = rank_in_node < devices ? 1 : 0;
  MPI_Allreduce(MPI_IN_PLACE, &has_its_own, 1, MPI_INT, MPI_LAND, MPI_COMM_WORLD);
  return has_its_own != 0;
}

}  // namespace

int main(int argc, char** argv) try {
  MPI_Init(&argc, &argv);
  steadyqn::MpiCommunicator mpi(MPI_COMM_WORLD);
  if (mpi.size() > side) MPI_Abort(MPI_COMM_WORLD, 1);  // the halo exchange needs a row on each rank
  const bool with_nccl = choose_gpu();
  const support::Stream stream;

  const steadyqn::Result result =
      with_nccl ? solve_with_nccl(mpi.rank(), mpi.size(), stream) : solve(mpi, stream);
  if (mpi.rank() == 0) {
    std::printf("%d ranks over %s: %s, energy %.6f\n", mpi.size(), with_nccl ? "NCCL" : "MPI",
                name(result.reason), result.f);
  }
  MPI_Finalize();
  return result.converged() ? 0 : 1;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return MPI_Abort(MPI_COMM_WORLD, 1);  // the other ranks may be waiting for this one
}
