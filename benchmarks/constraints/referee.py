"""Counts evaluations in the same way for every solver: all that is asked at one point is one evaluation."""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np

from benchmarks.applications.problem import Array
from benchmarks.constraints.problem import Flat, Values

MAX_EVALUATIONS = 2000


class DoneError(Exception):
    pass


@dataclasses.dataclass(frozen=True)
class Target:
    """f and the violation are right to `accuracy`. Among many minima a lower f is right too."""

    optimum: float
    accuracy: float
    many_minima: bool

    def error(self, f: float) -> float:
        error = (f - self.optimum) / abs(self.optimum)
        return max(error, 0) if self.many_minima else abs(error)

    def is_met(self, f: float, violation: float) -> bool:
        return self.error(f) <= self.accuracy and violation <= self.accuracy


@dataclasses.dataclass
class Referee:
    """It raises DoneError when the evaluations or the CPU seconds are spent, or `is_done` says so."""

    flat: Flat
    is_done: Callable[[float, float], bool] = lambda f, violation: False
    max_evaluations: int = MAX_EVALUATIONS
    max_seconds: float = math.inf
    noise: float = 0.0  # its standard deviation, as a share of |f|
    dtype: str = "float64"  # of x, and of all that the solver is told

    def __post_init__(self) -> None:
        self.history: list[tuple[float, float]] = []  # the true f and the violation
        self.end = ""  # why it has raised DoneError, which NLopt hides
        self._deadline = time.process_time() + self.max_seconds
        self._random = np.random.default_rng(0)
        self._last: tuple[Array, Values] | None = None

    def __call__(self, x: Array) -> Values:
        x = x.ravel()
        if self._last is not None and np.array_equal(x, self._last[0]):
            return self._last[1]
        is_late = time.process_time() > self._deadline
        is_done = self.history and self.is_done(*self.history[-1])
        if is_done or is_late or len(self.history) >= self.max_evaluations:
            self.end = "out of time" if is_late else "cut off"
            raise DoneError
        values = self.flat.evaluate(x)
        self.history.append((values.f, self.flat.violation(x, values.c)))
        if self.noise or self.dtype != "float64":
            f = np.asarray(values.f + self.noise * abs(values.f) * self._random.normal(), self.dtype)
            values = dataclasses.replace(values, f=float(f))
        self._last = x.copy(), values
        return values
