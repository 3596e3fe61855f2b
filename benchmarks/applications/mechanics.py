"""Cloth, rubber and atoms."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.spatial import cKDTree

from benchmarks.applications.problem import Array, Objective, Problem, inner

PairEnergy = Callable[[Array], tuple[Array, Array]]


def _incidence(pairs: Array, count: int) -> scipy.sparse.csr_array:
    rows = np.repeat(np.arange(len(pairs)), 2)
    return scipy.sparse.csr_array(
        (np.tile([1.0, -1.0], len(pairs)), (rows, pairs.ravel())), (len(pairs), count)
    )


def pair_sum(pairs: Array, count: int, energy: PairEnergy) -> Objective:
    """The sum of energy(r) over the pairs' distances r. `energy` returns its values and its derivatives."""
    forward = _incidence(pairs, count)
    backward = forward.T.tocsr()

    def fun(x: Array) -> tuple[float, Array]:
        d = forward @ x
        r = np.sqrt(np.einsum("ij,ij->i", d, d))
        values, slopes = energy(r)
        return values.sum(), backward @ (d * (slopes / r)[:, None])

    return fun


def lennard_jones(r: Array) -> tuple[Array, Array]:
    sixth = 1 / (r * r) ** 3
    return sixth * (sixth - 2), 12 * sixth * (1 - sixth) / r


def lattice(cells: tuple[int, int, int]) -> Array:
    """Face-centred cubic, with neighbours 1 apart."""
    sites = np.indices([2 * count for count in cells]).reshape(3, -1).T
    return np.asarray(sites[sites.sum(axis=1) % 2 == 0] / np.sqrt(2))


def cloth(side: int = 60) -> Problem:
    """One implicit step of a sheet that hangs from stiff pins."""
    rest = np.column_stack([np.indices((side, side)).reshape(2, -1).T, np.zeros(side * side)])
    pairs = cKDTree(rest).query_pairs(2.01, output_type="ndarray")
    length = np.linalg.norm(rest[pairs[:, 0]] - rest[pairs[:, 1]], axis=1)
    stiffness = np.select([length < 1.1, length < 1.5], [200.0, 40.0], 2.0)
    springs = pair_sum(
        pairs, len(rest), lambda r: (stiffness * (r - length) ** 2 / 2, stiffness * (r - length))
    )
    inertia = np.full((len(rest), 1), 0.05)
    inertia[[0, side // 2, side - 1]] = 1e4
    free_fall = rest + np.where(inertia < 1, [1.0, 0, -2.0], 0)

    def fun(x: Array) -> tuple[float, Array]:
        f, g = springs(x)
        pull = inertia * (x - free_fall)
        return f + inner(pull, x - free_fall) / 2, g + pull

    return Problem(fun, rest, geometry={"grid": {"shape": (side, side, 3), "axes": (0, 1)}})


def _rubber(shear: Array) -> Objective:
    """A neo-Hookean block of two triangles for each cell. It takes the nodes' displacements."""

    def triangles(down: Array, right: Array) -> tuple[float, Array, Array]:
        (a, c), (b, d) = down, right
        a, d = a + 1, d + 1
        volume = a * d - b * c
        pressure = shear * (4 * (volume - 1) - 1)
        energy = shear * ((a * a + b * b + c * c + d * d - 2) / 2 - (volume - 1) + 2 * (volume - 1) ** 2)
        by_down = np.array([shear * a + pressure * d, shear * c - pressure * b])
        return energy.sum(), by_down, np.array([shear * b - pressure * c, shear * d + pressure * a])

    def fun(u: Array) -> tuple[float, Array]:
        down, right = np.diff(u, axis=1), np.diff(u, axis=2)
        by_down, by_right, f = np.zeros_like(down), np.zeros_like(right), 0.0
        for part in (slice(None, -1), slice(1, None)):
            energy, first, second = triangles(down[:, :, part], right[:, part])
            f += energy
            by_down[:, :, part] += first
            by_right[:, part] += second
        return f, -np.diff(by_down, axis=1, prepend=0, append=0) - np.diff(
            by_right, axis=2, prepend=0, append=0
        )

    return fun


def _inclusions(side: int) -> Array:
    x, y = np.indices((side, side)) / side
    return np.where(np.sin(7 * x + 1) * np.sin(9 * y) > 0.6, 50.0, 1.0)


def composite(side: int = 72) -> Problem:
    """Rubber with stiff inclusions, clamped at one edge and sheared at the other."""
    block = _rubber(_inclusions(side))
    traction = np.array([[0.2], [0.05]])

    def fun(free: Array) -> tuple[float, Array]:
        f, g = block(np.pad(free, ((0, 0), (1, 0), (0, 0))))
        g[:, -1] -= traction
        return f - float((traction * free[:, -1]).sum()), g[:, 1:]

    return Problem(fun, np.zeros((2, side, side + 1)), geometry={"grid": {"axes": (1, 2)}})


def contact(side: int = 72) -> Problem:
    """The same block, clamped, with a round punch pressed into its other edge."""
    block = _rubber(_inclusions(side))
    lower, upper = np.full((2, side + 1, side + 1), -np.inf), np.full((2, side + 1, side + 1), np.inf)
    lower[:, 0] = upper[:, 0] = 0
    upper[0, -1] = side * (0.5 * (np.linspace(0, 1, side + 1) - 0.4) ** 2 - 0.03)
    x0 = np.zeros_like(lower)
    x0[0] = np.linspace(0, -0.03 * side, side + 1)[:, None]
    return Problem(block, x0, lower, upper, {"grid": {"axes": (1, 2)}})


def cluster(cells: int = 4) -> Problem:
    """A shaken cube of Lennard-Jones atoms, with all pairs."""
    sites = lattice((cells, cells, cells))
    fun = pair_sum(np.column_stack(np.triu_indices(len(sites), 1)), len(sites), lennard_jones)
    return Problem(fun, sites + 0.05 * np.random.default_rng(4).normal(size=sites.shape))


def alloy(cells: int = 10) -> Problem:
    """A crystal with vacancies, and with grains of larger and more strongly bound atoms."""
    random = np.random.default_rng(5)
    sites = lattice((cells, cells, cells))
    sites = sites[random.random(len(sites)) > 0.02]
    hard = np.sin(sites / 1.5).prod(axis=1) > 0.2
    pairs = cKDTree(sites).query_pairs(1.5, output_type="ndarray")
    size, depth = 1 + 0.02 * hard[pairs].sum(axis=1), 3.0 ** hard[pairs].sum(axis=1)

    def energy(r: Array) -> tuple[Array, Array]:
        values, slopes = lennard_jones(r / size)
        return depth * values, depth * slopes / size

    x0 = sites + 0.01 * random.normal(size=sites.shape)
    return Problem(pair_sum(pairs, len(sites), energy), x0, geometry={"points": sites})
