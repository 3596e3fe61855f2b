"""Problems with a row for each node, link or cell."""

from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from benchmarks.applications.problem import Array, gather, inner, nodes
from benchmarks.constraints.problem import Problem, Rows, linear


def _sparse_rows(values: Array, columns: Array, size: int) -> Any:
    """Each row has as many entries as the others."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), size))


def _difference_matrix(count: int) -> Any:
    """Of `count` values with a 0 at either end."""
    return scipy.sparse.eye_array(count + 1, count) - scipy.sparse.eye_array(count + 1, count, k=-1)


def spins(side: int = 24) -> Problem:
    """Unit vectors with exchange, anisotropy and a field that turns across the sample."""
    x, y = nodes(side)
    turn = 4 * x + 2 * y
    field = np.stack([np.cos(turn), np.sin(turn), 0.5 + 0 * turn], axis=2) * 40 / side**2
    anisotropy = np.array([0, 20, 5]) / side**2
    columns = np.arange(field.size).reshape(-1, 3)

    def fun(m: Array) -> tuple[float, Array]:
        down, right = np.diff(m, axis=0), np.diff(m, axis=1)
        pull = gather(np.pad(down, ((1, 1), (0, 0), (0, 0))), np.pad(right, ((0, 0), (1, 1), (0, 0))))
        pull += anisotropy * m
        return inner(m, pull / 2 - field), pull - field

    def lengths(m: Array) -> tuple[Array, Any]:
        return (m * m).sum(axis=2).ravel(), _sparse_rows(2 * m.reshape(-1, 3), columns, m.size)

    x0 = np.broadcast_to([0.0, 0, 1], field.shape).copy()
    return Problem(fun, x0, [Rows(lengths, 1, 1)], geometry={"grid": {"axes": (0, 1)}})


def rigid_links(count: int = 100) -> Problem:
    """A chain of length 1.5 hangs between (0, 0) and (1, 0.3)."""
    link = 1.5 / count
    across = scipy.sparse.kron(_difference_matrix(count - 1), np.eye(2), "csr")
    across.eliminate_zeros()
    pairs = np.arange(2 * count).reshape(-1, 2)

    def fun(joints: Array) -> tuple[float, Array]:
        return link * joints[:, 1].sum(), np.broadcast_to([0, link], joints.shape).copy()

    def lengths(joints: Array) -> tuple[Array, Any]:
        links = np.diff(joints, axis=0, prepend=[[0, 0]], append=[[1, 0.3]]) / link
        return (links**2).sum(axis=1), _sparse_rows(2 * links / link, pairs, 2 * count) @ across

    t = np.arange(1, count) / count
    x0 = np.column_stack([t, 0.3 * t - 1.8 * t * (1 - t)])
    return Problem(fun, x0, [Rows(lengths, 1, 1)], geometry={"grid": {"axes": (0,)}})


def obstacles(count: int = 200) -> Problem:
    """The shortest path from (0, 0) to (1, 0) past four discs."""
    centres = np.array([[0.2, 0.04], [0.42, -0.05], [0.62, 0.05], [0.83, -0.03]])[:, None]
    radii = np.array([0.08, 0.09, 0.08, 0.07])[:, None, None]
    columns = np.tile(np.arange(2 * count).reshape(-1, 2), (len(centres), 1))

    def fun(path: Array) -> tuple[float, Array]:
        steps = np.diff(path, axis=0, prepend=[[0, 0]], append=[[1, 0]])
        return (count + 1) * inner(steps, steps) / 2, -(count + 1) * np.diff(steps, axis=0)

    def distances(path: Array) -> tuple[Array, Any]:
        away = (path - centres) / radii
        slopes = (2 * away / radii).reshape(-1, 2)
        return (away**2).sum(axis=2).ravel(), _sparse_rows(slopes, columns, path.size)

    x0 = np.column_stack([np.arange(1, count + 1) / (count + 1), np.zeros(count)])
    return Problem(fun, x0, [Rows(distances, 1, np.inf)], geometry={"grid": {"axes": (0,)}})


def state_limit(side: int = 24) -> Problem:
    """Heating towards a temperature that is over its limit in places. Jᵀw is an adjoint solve."""
    x, y = nodes(side)
    wanted = 1.5 * np.sin(np.pi * x) * np.sin(np.pi * y) * (1 + 0.5 * x * y)
    each = (2 * (side + 1) * np.sin(np.pi * np.arange(1, side + 1) / (2 * side + 2))) ** 2

    def temperature(heat: Array) -> Array:
        modes = scipy.fft.dstn(heat.reshape(side, side), 1)
        return np.asarray(scipy.fft.idstn(20 * modes / (each[:, None] + each), 1))

    def fun(heat: Array) -> tuple[float, Array]:
        error = temperature(heat) - wanted
        return np.mean(error**2 + 0.02 * heat**2) / 2, (temperature(error) + 0.02 * heat) / heat.size

    solve = LinearOperator((side**2, side**2), matvec=temperature, rmatvec=temperature, dtype=float)
    limit = Rows(lambda heat: (temperature(heat).ravel(), solve), -np.inf, 1)
    return Problem(fun, np.zeros((side, side)), [limit])


def transport_plan(count: int = 100) -> Problem:
    """With a quadratic regularization, between two densities on a line."""
    t = np.linspace(0, 1, count)
    source, target = 0.2 + np.exp(-((t - 0.3) ** 2) / 0.02), 0.2 + np.sin(5 * t) ** 2 * t
    margins = np.concatenate([source / source.mean(), target / target.mean()])
    cost = (t[:, None] - t) ** 2
    mean, each = np.full((1, count), 1 / count), scipy.sparse.eye_array(count)
    sums = scipy.sparse.vstack([scipy.sparse.kron(each, mean), scipy.sparse.kron(mean, each)], "csr")

    def fun(plan: Array) -> tuple[float, Array]:
        return float(np.mean(plan * (cost + 0.01 * plan))), (cost + 0.02 * plan) / plan.size

    return Problem(fun, np.ones((count, count)), [linear(sums, margins, margins)], lower=0, geometry={})


def sand_pile(side: int = 32) -> Problem:
    """The heights nearest to a heap that was poured, with no slope over 1 along either axis."""
    x, y = nodes(side)
    poured = 0.9 * np.exp(-((x - 0.4) ** 2 + (y - 0.45) ** 2) / 0.02) + 0.1 * np.sin(9 * x * y) ** 2
    along, each = (side + 1) * _difference_matrix(side), scipy.sparse.eye_array(side)
    slopes = scipy.sparse.vstack([scipy.sparse.kron(along, each), scipy.sparse.kron(each, along)], "csr")

    def fun(u: Array) -> tuple[float, Array]:
        return np.mean((u - poured) ** 2) / 2, (u - poured) / u.size

    return Problem(fun, np.zeros((side, side)), [linear(slopes, -1, 1)])
