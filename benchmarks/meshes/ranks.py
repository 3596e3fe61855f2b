"""Evaluations on the meshes with x cut among MPI's ranks: mpirun -n 3 python -m benchmarks.meshes.ranks

The rows keep the mesher's order, so each rank's nodes are spread over the mesh.
"""

import argparse
from typing import Any

import numpy as np
import steadyqn
from mpi4py import MPI

from benchmarks.applications.problem import Array, Problem
from benchmarks.applications.solvers import RELATIVE_TOLERANCE
from benchmarks.common import table
from benchmarks.meshes.problems import ALL


def evaluations(problem: Problem, comm: MPI.Comm) -> int | str:
    """Each rank evaluates the whole objective, and gives its share."""

    def mine(array: Array) -> Array:
        return np.array_split(array, comm.size)[comm.rank]

    def fun(x: Array) -> tuple[float, Array]:
        f, g = problem.fun(np.concatenate(comm.allgather(x)))
        return f * (comm.rank == 0), mine(g)

    geometry: dict[str, Any] = {name: mine(array) for name, array in problem.geometry.items()}
    result = steadyqn.minimize(
        fun, mine(problem.x0), comm=comm, gtol=0, relative_gtol=RELATIVE_TOLERANCE, **geometry
    )
    return result.nfev if result.success else f"failed at {result.nfev}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.meshes.ranks", description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=ALL, default=list(ALL), metavar="NAME")
    parser.add_argument("--nodes", type=int, default=20_000, help="roughly")
    arguments = parser.parse_args()
    world, rows = MPI.COMM_WORLD, []
    teams = [world.Split(0 if world.rank < size else MPI.UNDEFINED) for size in range(1, world.size + 1)]
    for name in arguments.problems:
        problem = ALL[name](arguments.nodes).problem
        rows.append([name, *(evaluations(problem, team) for team in teams if team != MPI.COMM_NULL)])
    if world.rank == 0:
        print(table(["Ranks", *range(1, world.size + 1)], rows))


if __name__ == "__main__":
    main()
