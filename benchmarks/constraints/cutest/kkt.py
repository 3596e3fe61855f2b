"""Judges a point by the KKT conditions. It finds the multipliers itself, and trusts no solver's."""

import dataclasses
import math

import numpy as np
import scipy.optimize

from benchmarks.applications.problem import Array
from benchmarks.constraints.problem import Flat

TOLERANCE = 1e-4


@dataclasses.dataclass(frozen=True)
class Residuals:
    f: float
    violation: float  # of the worst row, in units of max(1, ‖its gradient‖∞), or of the worst bound
    stationarity: float  # the least ‖g + Jᵀλ + the bounds' multipliers‖∞, in units of max(1, ‖g‖∞)

    def hold(self) -> bool:
        return self.violation <= TOLERANCE and self.stationarity <= TOLERANCE


def residuals(flat: Flat, x: Array) -> Residuals:
    """A limit may have any multiplier of the right sign, but its product with the slack is a residual.

    That product is the f that the slack costs, in units of max(1, |f|). Slack within the tolerance is free.
    """
    values = flat.evaluate(x)
    jacobian = values.dense_jacobian()
    if not all(np.isfinite(each).all() for each in (x, values.f, values.g, values.c, jacobian)):
        return Residuals(values.f, math.inf, math.inf)
    norms = np.abs(jacobian).max(axis=1)
    normals = np.vstack([-jacobian, jacobian, -np.eye(x.size), np.eye(x.size)])
    slacks = np.concatenate([values.c - flat.low, flat.high - values.c, x - flat.lower, flat.upper - x])
    norms = np.concatenate([norms, norms, np.ones(2 * x.size)])
    violation = float((-slacks / np.maximum(norms, 1)).max(initial=0))
    if violation > TOLERANCE:
        return Residuals(values.f, violation, math.inf)

    unit = max(1, np.abs(values.g).max())
    with np.errstate(all="ignore"):
        costs = (
            np.maximum(slacks - TOLERANCE * np.maximum(norms, 1), 0) / norms * unit / max(1, abs(values.f))
        )
    used = costs < 1 / TOLERANCE**2  # a limit that is further off cannot help
    # An equation for each variable, and one for the products. A linear program minimizes the worst error.
    matrix = np.vstack([(normals[used] / norms[used, None]).T, costs[used]])
    wanted = np.append(-values.g / unit, 0)
    errors = np.column_stack([np.vstack([matrix, -matrix]), -np.ones(2 * len(matrix))])
    best = scipy.optimize.linprog(
        np.eye(1, errors.shape[1], used.sum())[0], errors, np.append(wanted, -wanted)
    )
    weights = np.maximum(best.x[:-1], 0) if best.success else np.zeros(used.sum())
    return Residuals(values.f, violation, float(np.abs(matrix @ weights - wanted).max()))
