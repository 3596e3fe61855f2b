"""Counts the failures on smooth nonconvex problems, from many starts each. None has any noise."""

import argparse
import functools
import multiprocessing
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
import steadyqn
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.common import table

Array = NDArray[np.float64]
Case = tuple[Callable[[Array], tuple[float, Array]], Array]
SOLVERS: dict[str, dict[str, Any]] = {
    "adaptive": {},
    "adaptive, scalar": {"scaling": "scalar"},
    "lbfgs": {"method": "lbfgs"},
}


def chirp(random: np.random.Generator) -> Case:
    """Ripples that get finer away from 0. The starts differ in their last bits."""

    def fun(x: Array) -> tuple[float, Array]:
        angle = x[:-1] ** 2 - x[1:] / 2
        return np.cos(angle).sum(), np.append(-2 * x[:-1] * np.sin(angle), 0) + np.append(
            0, np.sin(angle) / 2
        )

    return fun, 1 + random.integers(-1, 2, 50) * 2.0**-52


def egg_crate(random: np.random.Generator, size: int = 20) -> Case:
    """Rastrigin's function. Its period is the length of the first step."""

    def fun(x: Array) -> tuple[float, Array]:
        return (x * x - 10 * np.cos(2 * np.pi * x)).sum(), 2 * x + 20 * np.pi * np.sin(2 * np.pi * x)

    return fun, random.uniform(-5, 5, size)


def washboard(random: np.random.Generator) -> Case:
    """The same in one variable, where the whole gradient repeats."""
    return egg_crate(random, 1)


def fine_ripples(random: np.random.Generator) -> Case:
    weights = np.geomspace(1, 30, 10)

    def fun(x: Array) -> tuple[float, Array]:
        return (weights * x * x / 2 + 0.01 * np.sin(200 * x)).sum(), weights * x + 2 * np.cos(200 * x)

    return fun, 3 * random.normal(size=10)


def cliffs(random: np.random.Generator) -> Case:
    """A shallow bowl, crossed by steep terraces."""
    normals, offsets = random.normal(size=(6, 5)), random.normal(size=6)

    def fun(x: Array) -> tuple[float, Array]:
        height = scipy.special.expit(40 * (normals @ x - offsets))
        return 0.05 * x @ x + 10 * height.sum(), 0.1 * x + 400 * (height * (1 - height)) @ normals

    return fun, 3 * random.normal(size=5)


def atoms(random: np.random.Generator) -> Case:
    """13 Lennard-Jones atoms, thrown into a box."""

    def fun(x: Array) -> tuple[float, Array]:
        d = x[:, None] - x
        square = (d * d).sum(axis=2) + 1e60 * np.eye(len(x))
        sixth = 1 / square**3
        return (sixth * (sixth - 2)).sum() / 2, np.einsum("ij,ijk->ik", 12 * sixth * (1 - sixth) / square, d)

    return fun, random.uniform(0, 2.5, (13, 3))


def network(random: np.random.Generator) -> Case:
    """Six tanh units on 40 points."""
    inputs = np.linspace(-2, 2, 40)
    wanted = np.sin(3 * inputs)

    def fun(w: Array) -> tuple[float, Array]:
        activity = np.tanh(np.outer(inputs, w[0]) + w[1])
        error = (activity @ w[2] - wanted) / 40
        inner = np.outer(error, w[2]) * (1 - activity**2)
        g = np.array([inputs @ inner, inner.sum(axis=0), error @ activity])
        return 20 * error @ error + 5e-4 * (w * w).sum(), g + 1e-3 * w

    return fun, random.normal(size=(3, 6))


PROBLEMS = {
    each.__name__: each for each in (chirp, egg_crate, washboard, fine_ripples, cliffs, atoms, network)
}


def study(starts: int, problem: str) -> dict[str, list[steadyqn.Result]]:
    cases = [PROBLEMS[problem](np.random.default_rng(seed)) for seed in range(starts)]
    with threadpool_limits(1), np.errstate(all="ignore"):
        return {
            solver: [steadyqn.minimize(*case, maxfun=5000, hess_inv=False, **options) for case in cases]
            for solver, options in SOLVERS.items()
        }


def failures(results: list[steadyqn.Result]) -> int:
    return sum(not result.success for result in results)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.starts", description=__doc__)
    parser.add_argument("--starts", type=int, default=200)
    starts = parser.parse_args().starts
    with multiprocessing.Pool(len(os.sched_getaffinity(0))) as pool:
        found = pool.map(functools.partial(study, starts), PROBLEMS, 1)
    rows = [
        [
            problem,
            *(
                f"{failures(runs)} ({np.median([run.nfev for run in runs]):.0f})"
                for runs in by_solver.values()
            ),
        ]
        for problem, by_solver in zip(PROBLEMS, found, strict=True)
    ]
    print(table([f"failures of {starts} (median evaluations)", *SOLVERS], rows))


if __name__ == "__main__":
    main()
