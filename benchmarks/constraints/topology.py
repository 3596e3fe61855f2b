"""Topology optimization by densities: SIMP with a power of 3, and a density filter."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.ndimage

from benchmarks.applications.problem import Array, Objective
from benchmarks.constraints.problem import Problem, linear, one_row

VOID = 1e-3  # the stiffness of an empty cell
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def _slopes() -> list[Array]:
    """The gradients of a unit square's four shape functions, at each of its Gauss points."""
    signs = 2 * CORNERS - 1
    return [(signs * (1 + signs[:, ::-1] * point[::-1] / np.sqrt(3))).T / 2 for point in signs]


def _plane_stress(poisson: float = 0.3) -> Array:
    hooke = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]]) / (1 - poisson**2)
    strains = [np.kron([x, 0 * x, y], [1, 0]) + np.kron([0 * x, y, x], [0, 1]) for x, y in _slopes()]
    return np.asarray(sum(strain.T @ hooke @ strain for strain in strains) / 4)


def _compliance(cell_matrix: Array, load: Array, held: Array) -> Objective:
    """`load` and `held` have the shape (nodes along, nodes across, components)."""
    along, across = load.shape[0] - 1, load.shape[1] - 1
    numbers = np.arange(load.size).reshape(load.shape)
    unknowns = np.concatenate([numbers[i : i + along, j : j + across] for i, j in CORNERS], axis=2)
    rows, columns = np.broadcast_arrays(unknowns[..., :, None], unknowns[..., None, :])
    kept = (rows >= columns) & ~held.ravel()[rows] & ~held.ravel()[columns]
    places = ((rows - columns) * load.size + columns)[kept]
    cells = np.broadcast_to(np.arange(along * across).reshape(along, across, 1, 1), rows.shape)[kept]
    entries = np.broadcast_to(cell_matrix, rows.shape)[kept]
    width, forces = (rows - columns).max() + 1, (load * ~held).ravel()

    def fun(density: Array) -> tuple[float, Array]:
        stiffness = VOID + (1 - VOID) * density.ravel() ** 3
        bands = np.bincount(places, stiffness[cells] * entries, width * load.size).reshape(width, -1)
        bands[0, held.ravel()] = 1
        u = scipy.linalg.solveh_banded(bands, forces, lower=True, check_finite=False)
        energies = ((u[unknowns] @ cell_matrix) * u[unknowns]).sum(axis=2)
        return forces @ u, -3 * (1 - VOID) * density**2 * energies

    return fun


def _blur(x: Array) -> Array:
    """It is its own transpose, and keeps the mean."""
    return np.asarray(scipy.ndimage.gaussian_filter(x, 1.0, mode="reflect", radius=2))


def _filtered(fun: Objective, project: Callable[[Array], tuple[Array, Array]] | None = None) -> Objective:
    def of_design(x: Array) -> tuple[float, Array]:
        density, slope = project(_blur(x)) if project else (_blur(x), np.ones(1))
        f, g = fun(density)
        return f, _blur(g * slope)

    return of_design


def _half_beam(across: int) -> Objective:
    """The right half of a beam that rests on its ends and is loaded in the middle."""
    load = np.zeros((3 * across + 1, across + 1, 2))
    held = np.zeros(load.shape, bool)
    load[0, -1, 1] = -1
    held[0, :, 0] = held[-1, 0, 1] = True
    return _compliance(_plane_stress(), load, held)


def _volume(density: Array) -> tuple[float, Array]:
    return density.mean(), np.full_like(density, 1 / density.size)


def beam(across: int = 20) -> Problem:
    x0 = np.full((3 * across, across), 0.5)
    volume = linear(np.full(x0.size, 2 / x0.size), -np.inf, 1)
    return Problem(_filtered(_half_beam(across)), x0, [volume], 0, 1, many_minima=True)


def heat_sink(side: int = 32) -> Problem:
    """A plate that is heated all over, and cooled in the middle of one edge."""
    load = np.full((side + 1, side + 1, 1), 1 / side**2)
    held = np.zeros(load.shape, bool)
    held[0, 7 * side // 16 : 9 * side // 16 + 1] = True
    conduction = np.asarray(sum(slope.T @ slope for slope in _slopes()) / 4)
    x0 = np.full((side, side), 0.4)
    volume = linear(np.full(x0.size, 2.5 / x0.size), -np.inf, 1)
    return Problem(_filtered(_compliance(conduction, load, held)), x0, [volume], 0, 1, many_minima=True)


def projected_volume(across: int = 20) -> Problem:
    """A smoothed step follows the filter, so the volume is not linear."""

    def project(blurred: Array) -> tuple[Array, Array]:
        step = np.tanh(4 * (blurred - 0.5))
        return 0.5 + step / (2 * np.tanh(2)), 2 * (1 - step**2) / np.tanh(2)

    volume = one_row(_filtered(_volume, project), -np.inf, 1, unit=0.5)
    x0 = np.full((3 * across, across), 0.5)
    return Problem(_filtered(_half_beam(across), project), x0, [volume], 0, 1, many_minima=True)


def least_volume(across: int = 20) -> Problem:
    """The beam may yield twice as far as a solid one."""
    compliance, solid = _filtered(_half_beam(across)), np.ones((3 * across, across))
    limit = one_row(compliance, -np.inf, 1, unit=2 * compliance(solid)[0])
    return Problem(_volume, solid, [limit], 0, 1, many_minima=True)
