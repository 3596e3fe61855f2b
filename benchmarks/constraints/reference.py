"""The optimal f, by a textbook method of multipliers that shares no code with the solver's constraints."""

import numpy as np
import steadyqn

from benchmarks.applications.problem import Array
from benchmarks.constraints.problem import Flat

ACCURACY = 1e-8


def optimum(flat: Flat) -> float:
    """The Lagrangian's value, whose error is of the second order in the violation."""
    problem, x = flat.problem, flat.x0
    multipliers, weight, violation = np.zeros(flat.low.size), 10 * max(abs(flat.start.f), 0.1), np.inf
    weight /= np.sqrt(flat.low.size)

    def pushes(c: Array) -> Array:
        shifted = c + multipliers / weight
        return np.asarray(weight * (shifted - np.clip(shifted, flat.low, flat.high)))

    def merit(z: Array) -> tuple[float, Array]:
        values = flat.evaluate(z)
        w = pushes(values.c)
        gradient = values.g + values.transposed_product(w)
        return values.f + (w - multipliers) @ (w + multipliers) / (2 * weight), gradient.reshape(z.shape)

    value = np.inf
    for _ in range(100):
        inner = steadyqn.minimize(
            merit,
            x.reshape(problem.x0.shape),
            lower=problem.lower,
            upper=problem.upper,
            gtol=0,
            relative_gtol=1e-3,
            maxfun=1000,
            memory=30,
            threads=1,
            hess_inv=False,
            **problem.geometry,
        )
        x = inner.x.ravel()
        w = pushes(flat.evaluate(x).c)
        before, violation = violation, np.abs(w - multipliers).max() / weight
        if violation < 10 * ACCURACY and abs(inner.fun - value) < ACCURACY * abs(value):
            return float(inner.fun)
        multipliers, value = w, inner.fun
        weight *= 3 if violation > max(before / 2, ACCURACY) else 1
    raise RuntimeError(f"the reference solve ended with a violation of {violation:.1e}")
