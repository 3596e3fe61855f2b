// The C++ side of benchmarks/ranks: `mpi_overhead N EVALUATIONS`. python_overhead.py does the same.
// Rank 0 prints the seconds from the end of each evaluation to the start of the next: by the clock, and of
// CPU.
#include <cstdio>
#include <ctime>
#include <stdexcept>
#include <string>
#include <vector>

#include "steadyqn/mpi.hpp"
#include "steadyqn/steadyqn.hpp"

namespace {

double cpu_seconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

void solve(std::size_t n, std::int64_t evaluations) {
  steadyqn::MpiCommunicator communicator(MPI_COMM_WORLD);
  steadyqn::Options options;
  options.communicator = &communicator;
  options.threads = 1;
  options.gradient_tolerance = 0;
  options.max_evaluations = evaluations;
  std::vector<double> x(n, 0.0);
  steadyqn::Solver solver(static_cast<std::int64_t>(n), steadyqn::Precision::fp64, options);
  solver.start(x);

  double ended = MPI_Wtime();
  double cpu_ended = cpu_seconds();
  while (const auto e = solver.ask()) {
    if (communicator.rank() == 0) std::printf("%.6f %.6f\n", MPI_Wtime() - ended, cpu_seconds() - cpu_ended);
    // A string with its ends at 0, under a load of 1: f = Σ uᵢ(Au)ᵢ/2 − uᵢ.
    const auto* u = e->x<double>();
    auto* g = e->gradient<double>();
    double f = 0;
    for (std::size_t i = 0; i < n; ++i) {
      g[i] = 2.001 * u[i] - (i > 0 ? u[i - 1] : 0) - (i + 1 < n ? u[i + 1] : 0) - 1;
      f += u[i] * (g[i] - 1) / 2;
    }
    MPI_Barrier(MPI_COMM_WORLD);  // waiting for another rank's objective is not the solver's time
    ended = MPI_Wtime();
    cpu_ended = cpu_seconds();
    solver.tell(f);
  }
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 3) throw std::invalid_argument("usage: mpi_overhead N EVALUATIONS");
  MPI_Init(&argc, &argv);
  solve(std::stoul(argv[1]), std::stol(argv[2]));
  return MPI_Finalize();
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
