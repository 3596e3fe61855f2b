"""python -m benchmarks.speed.python_peers THREADS SOLVER N WARM_UP ITERATIONS REPEATS

Times SciPy's L-BFGS-B or PyTorch's LBFGS as cpu_benchmark times the others.
"""

import functools
import json
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np


class Meter:
    """Marks the time spent outside the objective at each iteration."""

    def __init__(self, n: int) -> None:
        self.weights = np.arange(1.0, n + 1)
        self.in_objective = 0.0
        self.marks: list[float] = []

    def objective(self, x: Any) -> tuple[float, Any]:
        start = time.perf_counter()
        g = self.weights * x
        f = float(np.einsum("i,i", g, x)) / 2  # not BLAS, whose threads would compete with the solver's
        self.in_objective += time.perf_counter() - start
        return f, g

    def mark(self) -> None:
        self.marks.append(time.perf_counter() - self.in_objective)


def run_scipy(meter: Meter, threads: int, iterations: int, bounded: bool = False) -> None:
    import scipy.optimize
    from threadpoolctl import threadpool_limits

    options = {"maxcor": 10, "ftol": 0, "gtol": 0, "maxiter": iterations}
    lower = np.where(np.arange(meter.weights.size) % 4 == 0, 0.5, -1.0)  # as in cpu_solvers.cpp
    with threadpool_limits(threads):
        scipy.optimize.minimize(
            meter.objective,
            np.ones_like(meter.weights),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(lower, lower + 3) if bounded else None,
            options=options,
            callback=lambda intermediate_result: meter.mark(),
        )


def run_torch(meter: Meter, threads: int, iterations: int) -> None:
    """Without a line search, its fastest setting: one evaluation for each iteration, and no autograd."""
    import torch

    torch.set_num_threads(threads)
    x = torch.ones(meter.weights.size, dtype=torch.float64)
    limits = {"max_iter": iterations, "max_eval": 2 * iterations, "tolerance_grad": 0, "tolerance_change": 0}

    def closure() -> float:
        meter.mark()
        f, g = meter.objective(x.numpy())
        x.grad = torch.from_numpy(g)
        return f

    torch.optim.LBFGS([x], history_size=10, **limits).step(closure)


def main(threads: int, solver: str, n: int, warm_up: int, iterations: int, repeats: int) -> None:
    solvers: dict[str, Callable[[Meter, int, int], None]] = {
        "scipy": run_scipy,
        "scipy-bounded": functools.partial(run_scipy, bounded=True),
        "torch": run_torch,
    }
    times = []
    for _ in range(repeats):
        meter = Meter(n)
        solvers[solver](meter, threads, warm_up + iterations + 1)
        times.append((meter.marks[warm_up + iterations] - meter.marks[warm_up]) / iterations)
    print(json.dumps({"seconds": statistics.median(times)}))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2], *map(int, sys.argv[3:]))
