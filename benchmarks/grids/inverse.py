"""What geometry costs where it cannot help: inverse problems, whose smooth directions are the stiff ones."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage
import steadyqn
from scipy.spatial import Delaunay

from benchmarks.applications import imaging
from benchmarks.applications.problem import Array, Problem, inner, inverse_laplacian
from benchmarks.applications.solvers import RELATIVE_TOLERANCE
from benchmarks.common import table


def _least_squares(forward: Callable[[Array], Array], shape: tuple[int, ...], ridge: float) -> Problem:
    """`forward` is its own transpose. The data are those of a pattern with edges, and noise."""
    random = np.random.default_rng(32)
    field = scipy.ndimage.gaussian_filter(random.normal(size=shape), shape[0] / 15)
    data = forward(field / field.std() + (field > 0))
    data += 0.01 * data.std() * random.normal(size=shape)

    def fun(u: Array) -> tuple[float, Array]:
        error = forward(u) - data
        return (inner(error, error) + ridge * inner(u, u)) / 2, forward(error) + ridge * u

    return Problem(fun, np.zeros(shape))


def blur(shape: tuple[int, ...], width: float, ridge: float) -> Problem:
    return _least_squares(lambda u: scipy.ndimage.gaussian_filter(u, width, mode="constant"), shape, ridge)


def source(side: int, ridge: float) -> Problem:
    """A heat source, from the temperature."""
    solve = inverse_laplacian(side)
    return _least_squares(lambda u: 20 * solve(u) / side**2, (side, side), ridge)


ALL: dict[str, Callable[[], Problem]] = {
    "blur in 1-D": functools.partial(blur, (2000,), 5, 1e-3),
    "slight blur": functools.partial(blur, (64, 64), 2, 1e-2),
    "blur": functools.partial(blur, (100, 100), 3, 1e-3),
    "heavy blur": functools.partial(blur, (64, 64), 4, 1e-4),
    "blur in 3-D": functools.partial(blur, (20, 20, 20), 1.5, 1e-3),
    "source": functools.partial(source, 63, 1e-4),
    "aquifer": functools.partial(imaging.aquifer, 30),
    "tomography": functools.partial(imaging.tomography, 64),
}


def evaluations(problem: Problem, **geometry: Any) -> int:
    result = steadyqn.minimize(
        problem.fun, problem.x0, gtol=0, relative_gtol=RELATIVE_TOLERANCE, hess_inv=False, **geometry
    )
    if not result.success:
        raise RuntimeError(result.message)
    return result.nfev


def _as_mesh(shape: tuple[int, ...]) -> dict[str, Array]:
    lattice = np.indices(shape).reshape(len(shape), -1).T
    points = lattice + np.random.default_rng(33).uniform(-0.1, 0.1, lattice.shape)
    chain = np.arange(len(points) - 1)[:, None] + [0, 1]
    return {"points": points, "cells": Delaunay(points).simplices if len(shape) > 1 else chain}


def main() -> None:
    rows = []
    for name, make in ALL.items():
        problem = make()
        mesh, plain = _as_mesh(problem.x0.shape), evaluations(problem)
        geometries: list[dict[str, Any]] = [{"grid": True}, {"points": mesh["points"]}, mesh]
        rows.append([name, plain, *(f"{evaluations(problem, **each) / plain:.2f}" for each in geometries)])
    print(table(["Problem", "Evaluations without geometry", "With a grid, times", "Points", "Cells"], rows))


if __name__ == "__main__":
    main()
