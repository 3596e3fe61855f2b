"""`trace=True`: the course of a solve, as columns of numbers."""

from collections.abc import Sequence

import numpy as np

from steadyqn import _core
from steadyqn._types import Floats

_COLUMNS = {"nit": int, "nfev": int, "fun": float, "gradient_norm": float, "rung": int}


class Trace:
    """`ladder` has the evaluation precisions. A row's rung is the index of its own."""

    def __init__(self, ladder: Sequence[str], has_constraints: bool) -> None:
        self._columns = _COLUMNS | ({"constr_violation": float} if has_constraints else {})
        self._rungs = {precision: rung for rung, precision in enumerate(ladder)}
        self._rows: list[tuple[float, ...]] = []

    def clear(self) -> None:
        self._rows.clear()

    def add(self, step: _core.Progress) -> None:
        rung = self._rungs[step.precision]
        self._rows.append(
            (step.iteration, step.evaluations, step.f, step.gradient_norm, rung, step.constraint_violation)
        )

    def columns(self) -> dict[str, Floats]:
        return {
            name: np.array([row[column] for row in self._rows], kind)
            for column, (name, kind) in enumerate(self._columns.items())
        }

    def start(self, outcome: _core.Result) -> dict[str, float]:
        """The row that would come before the first iteration's."""
        rung = self._rungs.get(outcome.first_precision, 0)  # an old checkpoint does not tell
        row = (0, min(outcome.evaluations, 1), outcome.first_f, outcome.first_gradient_norm, rung)
        return dict(zip(_COLUMNS, row, strict=True))
