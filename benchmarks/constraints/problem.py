"""What a constrained problem is."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from benchmarks.applications.problem import Array, Objective


@dataclasses.dataclass(frozen=True)
class Rows:
    """low ≤ c(x) ≤ high. `fun` returns c and its p × n Jacobian, which is dense, sparse or an operator."""

    fun: Callable[[Array], tuple[Any, Any]]
    low: Array | float
    high: Array | float
    matrix: Any = None  # of linear rows


def linear(matrix: Any, low: Array | float, high: Array | float) -> Rows:
    matrix = matrix if scipy.sparse.issparse(matrix) else np.atleast_2d(matrix)
    return Rows(lambda x: (matrix @ x.ravel(), matrix), low, high, matrix)


def one_row(fun: Objective, low: float, high: float, unit: float = 1.0) -> Rows:
    """low ≤ fun(x)/unit ≤ high."""

    def row(x: Array) -> tuple[Array, Array]:
        value, gradient = fun(x)
        return np.array([value / unit]), gradient.reshape(1, -1) / unit

    return Rows(row, low, high)


def mean_between(size: int, low: float, high: float) -> Rows:
    return linear(np.full(size, 1 / size), low, high)


def as_array(jacobian: Any) -> Array:
    if isinstance(jacobian, LinearOperator):
        return np.asarray(jacobian.rmatmat(np.eye(jacobian.shape[0])).T)
    return np.asarray(jacobian.toarray() if scipy.sparse.issparse(jacobian) else jacobian)


@dataclasses.dataclass(frozen=True)
class Problem:
    """The functions take an array of x0's shape. The rows are written in units of the order of 1."""

    fun: Objective
    x0: Array
    rows: list[Rows]
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    geometry: dict[str, Any] = dataclasses.field(default_factory=lambda: {"grid": True})
    many_minima: bool = False


@dataclasses.dataclass(frozen=True)
class Values:
    """All that a solver may ask at one point. c is that of all rows, and J comes in their blocks."""

    f: float
    g: Array
    c: Array
    jacobians: list[Any]

    def transposed_product(self, w: Array) -> Array:
        parts = np.split(w, np.cumsum([jacobian.shape[0] for jacobian in self.jacobians])[:-1])
        return np.asarray(
            sum(jacobian.T @ part for jacobian, part in zip(self.jacobians, parts, strict=True))
        )

    def dense_jacobian(self) -> Array:
        return np.vstack([as_array(jacobian) for jacobian in self.jacobians])


class Flat:
    """A problem on flat vectors, with its rows in one list."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lower, self.upper = (
            np.broadcast_to(np.asarray(bound, float), problem.x0.shape).flatten()
            for bound in (problem.lower, problem.upper)
        )
        self.x0 = np.clip(problem.x0.ravel(), self.lower, self.upper)
        self.start = self.evaluate(self.x0)
        counts = [jacobian.shape[0] for jacobian in self.start.jacobians]
        self.blocks = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]
        self.low, self.high = np.empty((2, self.start.c.size))
        for rows, block in zip(problem.rows, self.blocks, strict=True):
            self.low[block], self.high[block] = rows.low, rows.high

    def evaluate(self, x: Array) -> Values:
        shaped = np.array(x, float).reshape(self.problem.x0.shape)
        with np.errstate(all="ignore"):
            f, g = self.problem.fun(shaped)
            c, jacobians = zip(*(rows.fun(shaped) for rows in self.problem.rows), strict=True)
        return Values(float(f), g.ravel(), np.concatenate(c), list(jacobians))

    def violation(self, x: Array, c: Array) -> float:
        """Of the rows and the bounds. It is NaN if c is."""
        gaps = [self.low - c, c - self.high, self.lower - x, x - self.upper]
        return float(np.concatenate(gaps).max(initial=0))
