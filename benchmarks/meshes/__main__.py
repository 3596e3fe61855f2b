"""Evaluations and seconds to 1e-5 of the first gradient on meshes, beside L-BFGS with PyAMG's multigrid.

The seconds are of one thread, by the processor's clock. They include each solver's set-up, but not the
assembly of the Laplacian that PyAMG needs.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyamg
import scipy.sparse
import steadyqn
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.applications.problem import Array
from benchmarks.applications.solvers import MAX_EVALUATIONS, RELATIVE_TOLERANCE
from benchmarks.common import table
from benchmarks.meshes.problems import ALL, MeshProblem


def _multigrid(mesh: MeshProblem) -> dict[str, Any]:
    """A V-cycle of smoothed aggregation on each component."""
    matrix = scipy.sparse.csr_matrix(mesh.laplacian[mesh.free][:, mesh.free])
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    cycle = pyamg.smoothed_aggregation_solver(matrix).aspreconditioner()

    def precondition(q: Array) -> Array:
        r = np.zeros_like(q)
        r[mesh.free] = cycle @ q[mesh.free]
        return r

    return {"preconditioner": precondition}


SOLVERS: dict[str, Callable[[MeshProblem], dict[str, Any]]] = {
    "both": lambda mesh: mesh.problem.geometry,
    "cells": lambda mesh: {"cells": mesh.problem.geometry["cells"]},
    "points": lambda mesh: {"points": mesh.problem.geometry["points"]},
    "PyAMG": _multigrid,
    "plain": lambda _: {},
}


class Run(NamedTuple):
    reached: bool
    evaluations: int
    seconds: float

    def __str__(self) -> str:
        return f"{'' if self.reached else 'over '}{self.evaluations} ({self.seconds:.2f} s)"


def solve(mesh: MeshProblem, solver: str) -> Run:
    limits: dict[str, Any] = {"gtol": 0, "relative_gtol": RELATIVE_TOLERANCE, "maxfun": MAX_EVALUATIONS}
    with threadpool_limits(1):
        start = time.process_time()
        options = limits | SOLVERS[solver](mesh)
        result = steadyqn.minimize(mesh.problem.fun, mesh.problem.x0, hess_inv=False, **options)
        return Run(result.success, result.nfev, time.process_time() - start)


def _ratios(runs: list[dict[str, Run]], field: str, other: str) -> str:
    ratios = [getattr(each["both"], field) / getattr(each[other], field) for each in runs]
    mean = statistics.geometric_mean(ratios)
    return f"{field} over {other}: {mean:.2f} in the geometric mean, at most {max(ratios):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.meshes", description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=ALL, default=list(ALL), metavar="NAME")
    parser.add_argument(
        "--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS), help="`both` is cells and points"
    )
    parser.add_argument("--nodes", type=int, default=10_000, help="roughly")
    arguments = parser.parse_args()
    rows, runs = [], []
    for name in tqdm(arguments.problems, unit="problem", disable=None):
        mesh = ALL[name](arguments.nodes)
        runs.append({solver: solve(mesh, solver) for solver in arguments.solvers})
        rows.append([name, len(mesh.free), *runs[-1].values()])
    print(table(["Problem", "Nodes", *arguments.solvers], rows))
    for other in arguments.solvers if "both" in arguments.solvers else ():
        if other != "both":
            print("With both,", _ratios(runs, "evaluations", other), "and", _ratios(runs, "seconds", other))


if __name__ == "__main__":
    main()
