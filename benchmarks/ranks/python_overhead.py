"""The Python side of benchmarks/ranks: `python_overhead.py ENGINE N EVALUATIONS`, as mpi_overhead.cpp."""

import sys
import time

import numpy as np
import steadyqn
from numpy.typing import NDArray

engine, n, evaluations = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
if engine == "mpi4py":
    from mpi4py import MPI

    comm, barrier = MPI.COMM_WORLD, MPI.COMM_WORLD.Barrier
    rank = comm.rank
else:
    import torch.distributed as dist

    dist.init_process_group("gloo")
    comm, barrier, rank = dist.group.WORLD, dist.barrier, dist.get_rank()
ended = np.array([time.perf_counter(), time.process_time()])


def string(u: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
    if rank == 0:
        print(time.perf_counter() - ended[0], time.process_time() - ended[1])
    g = 2.001 * u
    g[1:] -= u[:-1]
    g[:-1] -= u[1:]
    g -= 1
    f = float(np.einsum("i,i", u, g) - u.sum()) / 2
    barrier()
    ended[:] = time.perf_counter(), time.process_time()
    return f, g


steadyqn.minimize(string, np.zeros(n), comm=comm, threads=1, gtol=0, maxfun=evaluations)
