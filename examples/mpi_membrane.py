"""A loaded membrane above an obstacle, with its rows shared among MPI ranks.

mpirun -n 4 python examples/mpi_membrane.py [side]
"""

import sys

import numpy as np
import steadyqn
from mpi4py import MPI
from numpy.typing import NDArray

comm = MPI.COMM_WORLD
side = int(sys.argv[1]) if len(sys.argv) > 1 else 512
spacing = 1 / (side + 1)
above = comm.rank - 1 if comm.rank > 0 else MPI.PROC_NULL
below = comm.rank + 1 if comm.rank + 1 < comm.size else MPI.PROC_NULL


def energy(u: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
    """This rank's share of ∫ |∇u|²/2 + 4u, and its rows of the gradient. The rim is held at 0."""
    framed = np.pad(u, 1)
    comm.Sendrecv(framed[1], above, recvbuf=framed[-1], source=below)
    comm.Sendrecv(framed[-2], below, recvbuf=framed[0], source=above)
    tension = 4 * u - framed[:-2, 1:-1] - framed[2:, 1:-1] - framed[1:-1, :-2] - framed[1:-1, 2:]
    load = 4 * spacing**2
    return float(np.sum(u * (tension / 2 + load))), tension + load


places = spacing * np.arange(1, side + 1)
rows = np.array_split(places, comm.size)[comm.rank]
obstacle = -0.1 - np.add.outer((rows - 0.4) ** 2, (places - 0.5) ** 2)

result = steadyqn.minimize(
    energy, np.zeros_like(obstacle), comm=comm, grid=True, lower=obstacle, gtol=0, relative_gtol=1e-4
)
if comm.rank == 0:
    print(f"{result.reason} after {result.nfev} evaluations: energy {result.fun:.9g}")
    print(f"{result.variables_on_bound} of {side**2} nodes touch the obstacle")
