"""PETSc TAO's L-BFGS, for solvers.py. x and g pass through a shared file, and f through a pipe."""

import glob
import sys
from typing import Any

import numpy as np


def main() -> None:
    # Debian finds petsc4py through PETSC_DIR, which only the development package sets.
    sys.path += glob.glob("/usr/lib/petscdir/*/*-real/lib/python3/dist-packages")
    from petsc4py import PETSc

    x, g, lower, upper = np.memmap(sys.argv[1], float, "r+").reshape(4, -1)

    def objective(_tao: Any, point: Any, gradient: Any) -> float:
        x[:] = point.array_r
        print(flush=True)
        f = float(input())
        gradient.array[:] = g
        return f

    start = PETSc.Vec().createWithArray(np.array(x))
    tao = PETSc.TAO().create()
    tao.setType("bqnls" if sys.argv[2] == "1" else "lmvm")
    if sys.argv[2] == "1":
        tao.setVariableBounds(
            [PETSc.Vec().createWithArray(np.clip(b, PETSc.NINFINITY, PETSc.INFINITY)) for b in (lower, upper)]
        )
    tao.setObjectiveGradient(objective, start.duplicate())
    tao.setTolerances(gatol=0, grtol=0, gttol=0)
    options = PETSc.Options()
    options["tao_max_it"] = options["tao_max_funcs"] = 10**6
    options["tao_lmvm_mat_lmvm_hist_size"] = options["tao_bqnls_mat_lmvm_hist_size"] = 10
    tao.setFromOptions()
    print(flush=True)
    tao.solve(start)


if __name__ == "__main__":
    main()
