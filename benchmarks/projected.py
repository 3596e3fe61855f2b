"""How often the early test for a projected gradient fires, on the application and grid problems.

It should fire where a weighted sum is kept by projecting g, and nowhere else.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import steadyqn
from tqdm import tqdm

from benchmarks.applications import catalogue as applications
from benchmarks.applications.problem import Array, Objective, Problem, inner
from benchmarks.common import table
from benchmarks.grids import catalogue as grids

ITERATIONS = 10  # the early test follows the third, or the first slow one after it
Change = Callable[[Problem, np.random.Generator], Objective]


def as_given(problem: Problem, _random: np.random.Generator) -> Objective:
    return problem.fun


def with_noise_in_f(problem: Problem, random: np.random.Generator) -> Objective:
    def fun(x: Array) -> tuple[float, Array]:
        f, g = problem.fun(x)
        return f * (1 + random.uniform(-1e-4, 1e-4)), g

    return fun


def with_errors_in_g(problem: Problem, random: np.random.Generator) -> Objective:
    def fun(x: Array) -> tuple[float, Array]:
        f, g = problem.fun(x)
        return f, g * (1 + random.uniform(-0.03, 0.03, g.shape))

    return fun


def projected(problem: Problem, random: np.random.Generator) -> Objective:
    """Entries that the problem holds fixed have no weight, and so stay fixed."""
    moved = problem.x0 + 1e-3 * random.uniform(-1, 1, problem.x0.shape)
    weights = random.uniform(0.5, 1.5, moved.shape) * (problem.fun(moved)[1] != 0)

    def fun(x: Array) -> tuple[float, Array]:
        f, g = problem.fun(x)
        return f, g - weights * (inner(weights, g) / inner(weights, weights))

    return fun


CHANGES: dict[str, Change] = {
    "A random weighted sum is kept by projection": projected,
    "As given": as_given,
    "Relative noise of 1e-4 in f": with_noise_in_f,
    "Errors of 3% in g": with_errors_in_g,
}


def fires(problem: Problem, change: Change, dtype: type, options: dict[str, Any]) -> bool:
    fun = change(problem, np.random.default_rng(0))

    def rounded(x: Array) -> tuple[float, Array]:
        f, g = fun(x.astype(float))
        return float(dtype(f)), g.astype(dtype)

    x0: Array = problem.x0.astype(dtype)
    return steadyqn.minimize(rounded, x0, gtol=0, maxiter=ITERATIONS, **options).constraint_detected


def main() -> None:
    argparse.ArgumentParser(prog="python -m benchmarks.projected", description=__doc__).parse_args()
    plain: list[tuple[Problem, dict[str, Any]]] = [(make(), {}) for make in applications.FREE.values()]
    fields = [(problem := make(), problem.geometry) for make in grids.ALL.values()]
    free = [
        (p, options) for p, options in plain + fields if np.isinf([np.max(p.lower), np.min(p.upper)]).all()
    ]
    rows = [
        [
            name,
            *(
                sum(fires(p, change, dtype, options) for p, options in free)
                for dtype in (np.float64, np.float32)
            ),
        ]
        for name, change in tqdm(CHANGES.items(), disable=None)
    ]
    print(table([f"Solves of {len(free)} in which it fires", "FP64", "FP32"], rows))


if __name__ == "__main__":
    main()
