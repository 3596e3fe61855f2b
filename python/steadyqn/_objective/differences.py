"""Gradients by finite differences, within the bounds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from steadyqn._arrays.dtypes import own_precision, round_inwards
from steadyqn._arrays.libraries import numpy_dtype
from steadyqn._arrays.variables import Variables
from steadyqn._objective.functions import scalar
from steadyqn._types import Floats


class Parabola(NamedTuple):
    """Through three values of f along one variable, `step` apart."""

    step: float
    slope: float
    curvature: float


class Differences:
    """The objective. `step` is absolute; without it `relative_step` holds. A point is a flat NumPy array."""

    def __init__(
        self,
        fun: Callable[[Any], Any],
        variables: Variables,
        bounds_and_l1: dict[str, Any],
        central: bool,
        step: Any,
        relative_step: Any,
    ) -> None:
        for name, value in (("eps", step), ("finite_diff_rel_step", relative_step)):
            if value is not None and not (
                np.size(value) in (1, variables.size) and np.all(np.abs(value) > 0)
            ):
                raise ValueError(
                    f"{name} is {value!r}, but must be one number above 0, or one for each variable"
                )
        self._fun, self._variables = fun, variables
        self.central, self.step, self._relative_step = central, step, relative_step
        self._lower, self._upper, self.l1 = (
            np.broadcast_to(value if isinstance(value, float) else self._to_host(value), variables.size)
            for value in map(bounds_and_l1.get, ("lower", "upper", "l1"), (-math.inf, math.inf, 0.0))
        )
        self.lower, self.upper = self._lower, self._upper  # in the precision of the last evaluation
        self.free: list[int] = np.flatnonzero(self.lower < self.upper).tolist()
        self.precision = variables.working
        self.calls = 0
        self.first_value = math.nan
        self.term: Callable[[Any], float] | None = None  # it is added to f

    @property
    def calls_each(self) -> int:
        return 1 + (1 + self.central) * len(self.free)

    def __call__(self, x: Any) -> tuple[float, Any]:
        self._set_precision(own_precision(self._variables.tree.leaves(x, "x")[0].dtype, self.precision))
        point = self.flatten(x)
        f = self.value(point)
        if self.calls == 1:
            self.first_value = f
        g, steps = np.zeros(len(point)), self.steps(point)
        for i in self.free:
            g[i] = (self.parabola if self.central else self._secant)(point, f, i, steps[i]).slope
        with np.errstate(over="ignore"):
            return f, self._unflatten(g.astype(point.dtype))

    def flatten(self, x: Any) -> Floats:
        """In the precision of the last evaluation."""
        flat = self._variables.flatten(x, "x", self.precision)
        return np.asarray(self._variables.arrays.to_host(flat))

    def value(self, point: Floats) -> float:
        self.calls += 1
        f = scalar(self._fun(self._unflatten(point.copy())))
        return f if self.term is None else f + self.term(self._unflatten(point))

    def steps(self, point: Floats) -> Floats:
        """Those given, unless they round away or are too wide for the box."""
        epsilon, width = float(np.finfo(point.dtype).eps), self.upper - self.lower
        size = np.maximum(1, np.abs(point, dtype=float))
        usual = np.minimum(epsilon ** (1 / (2 + self.central)) * size, epsilon ** (1 / 3) * width)
        least = np.spacing(np.abs(point))
        if self.step is not None:
            given = np.abs(np.ravel(self.step))
        else:
            given = usual if self._relative_step is None else np.abs(np.ravel(self._relative_step)) * size
        return np.where((least <= given) & (given <= width / 2), given, np.maximum(usual, 2 * least))

    def parabola(self, point: Floats, f: float, i: int, step: float) -> Parabola:
        """Centred on the point, or else on the side with more room."""
        x = float(point[i])
        behind, ahead = x - float(self.lower[i]), float(self.upper[i]) - x
        if step > min(behind, ahead):
            step = math.copysign(min(step, max(behind, ahead) / 2), ahead - behind if ahead != behind else 1)
        near, far = (step, -step if abs(step) <= min(behind, ahead) else 2 * step)
        near, far = self._round(point, i, near), self._round(point, i, far)
        if near in (0, far) or far == 0:  # the box holds too few values
            return self._secant(point, f, i, 2 * abs(step))
        near_slope, far_slope = self._rise(point, f, i, near) / near, self._rise(point, f, i, far) / far
        half = (far_slope - near_slope) / (far - near)
        return Parabola(abs(near), near_slope - half * near, 2 * half)

    def _secant(self, point: Floats, f: float, i: int, step: float) -> Parabola:
        """Forwards, if there is room."""
        ahead, behind = self._round(point, i, step), self._round(point, i, -step)
        move = ahead if float(point[i]) + step <= self.upper[i] or ahead >= -behind else behind
        return Parabola(float(step), self._rise(point, f, i, move) / move if move else 0.0, 0.0)

    def _round(self, point: Floats, i: int, move: float) -> float:
        """The nearest move that ends on a value in the box."""
        x = float(point[i])
        return float(point.dtype.type(min(max(x + move, self.lower[i]), self.upper[i]))) - x

    def _rise(self, point: Floats, f: float, i: int, move: float) -> float:
        moved = point.copy()
        moved[i] = min(max(float(point[i]) + move, self.lower[i]), self.upper[i])
        return self.value(moved) - f

    def _set_precision(self, precision: str) -> None:
        if precision not in ("fp64", "fp32"):
            raise ValueError(
                f"finite differences are useless in {precision}; give jac, or a wider eval_dtype"
            )
        if precision != self.precision:
            lower, upper = (
                round_inwards(np, bound, bound.astype(numpy_dtype(precision)), inside).astype(float)
                for bound, inside in ((self._lower, math.inf), (self._upper, -math.inf))
            )
            self.lower, self.upper, self.precision = lower, np.maximum(lower, upper), precision

    def _to_host(self, flat: Any) -> Floats:
        return np.asarray(self._variables.arrays.to_host(flat), float)

    def _unflatten(self, flat: Floats) -> Any:
        return self._variables.unflatten(self._variables.arrays.from_host(flat))
