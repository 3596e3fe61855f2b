"""The options `constraints`, `constraint_method` and `ctol`, as the C++ module takes them."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from steadyqn import _core
from steadyqn._arrays.variables import Variables
from steadyqn._constraints.forms import Forms
from steadyqn._constraints.given import LinearConstraint, as_list
from steadyqn._constraints.matrices import Sparse
from steadyqn._constraints.rows import LinearRows, NonlinearRows, Rows
from steadyqn._warnings import warn

CONSTRAINT_OPTIONS = ("constraints", "constraint_method", "ctol")


def _tolerances(ctol: Any, count: int) -> list[float | None]:
    each = list(ctol) if np.ndim(ctol) == 1 else [ctol] * count
    if len(each) != count or not all(
        one is None or (isinstance(one, numbers.Real) and float(one) >= 0) for one in each
    ):
        raise ValueError(f"ctol is {ctol!r}, but must be a number of at least 0, or one for each constraint")
    return [None if one is None else float(one) for one in each]


class Constraints:
    """It takes its options out of `options`. `box` has the bounds and l1, each a number or a flat array.

    A function tells how many rows it has only when it is called, so `measure` must come before `to_core`.
    """

    def __init__(self, variables: Variables, options: dict[str, Any], box: Mapping[str, Any]) -> None:
        given, method, ctol = (options.pop(name, None) for name in CONSTRAINT_OPTIONS)
        if method not in (None, "sqp", "penalty"):
            raise ValueError(f'constraint_method is {method!r}, but must be "sqp", "penalty" or None')
        self.variables = variables
        self._box = {side: box[side] for side in ("lower", "upper") if side in box}
        self.rows: list[Rows] = [
            LinearRows(each, f"constraints[{k}]", variables)
            if isinstance(each, LinearConstraint)
            else NonlinearRows(each, f"constraints[{k}]", variables, self._box)
            for k, each in enumerate(as_list(given))
        ]
        self._tolerances = _tolerances(ctol, len(self.rows))
        has_l1 = "l1" in box and not (isinstance(box["l1"], float) and box["l1"] == 0)
        method = method or ("penalty" if has_l1 else None)  # sqp rows take no L1 term
        self.method = method or "sqp"
        self._forms = Forms(method, variables.size, variables.ranks.size > 1)
        # Linear rows come first, since as dense rows they hold at every evaluation.
        for rows in sorted(
            (each for each in self.rows if isinstance(each, LinearRows)), key=lambda each: each.count
        ):
            rows.choose_form(self._forms)
        self.functions = [each for each in self.rows if isinstance(each, NonlinearRows)]

    def shared_settings(self) -> dict[str, object]:
        return {"the number of constraints": len(self.rows), "constraint_method": self.method} | {
            rows.name: self._describe(rows) if isinstance(rows, LinearRows) else "a function"
            for rows in self.rows
        }

    def first_point(self, x0: Any, precision: str) -> _core.View:
        """Where the solve will begin: within the bounds, and on the dense linear rows. It is collective."""
        variables, box = self.variables, self._box
        scalars: dict[str, float | str] = {
            "memory": 1,
            "scaling": "scalar",
            "evaluation_precisions": precision,
        }
        scalars |= {side: bound for side, bound in box.items() if isinstance(bound, float)}
        vectors = {
            side: variables.export(bound) for side, bound in box.items() if not isinstance(bound, float)
        }
        group = _core.Constraints(self.method)
        for rows, tolerance in zip(self.rows, self._tolerances, strict=True):
            if rows.form == "dense_matrix":
                self._add(group, rows, tolerance)
            else:  # a row without limits keeps the numbers in the solver's errors right
                group.add("product", 1, np.array([-math.inf]), np.array([math.inf]), None, None, None, None)
        start = variables.pack(x0, "x0", variables.working)
        variables.ranks.meet("the first point")
        return group.first_point(variables.space, scalars, vectors, start)

    def measure(self, first_point: _core.View | None) -> None:
        """`first_point` is needed if there are functions. It is collective."""
        for function in self.functions:
            assert first_point is not None
            function.choose_form(self._forms, lambda: self.variables.unpack(first_point))
        if self.functions:
            self.variables.ranks.require_same({rows.name: self._describe(rows) for rows in self.functions})
        for rows in self.rows:
            if np.any(rows.given.keep_feasible) and not (
                rows.form == "dense_matrix" and self.method == "sqp"
            ):
                warn(f"{rows.name} has keep_feasible, but only a few linear rows hold at every evaluation")

    def to_core(self) -> _core.Constraints:
        group = _core.Constraints(self.method)
        for rows, tolerance in zip(self.rows, self._tolerances, strict=True):
            self._add(group, rows, tolerance)
        return group

    def _add(self, group: _core.Constraints, rows: Rows, tolerance: float | None) -> None:
        matrix = rows.matrix if isinstance(rows, LinearRows) else None
        dense = self.variables.export(matrix.dense()) if matrix and rows.form == "dense_matrix" else None
        sparse = tuple(matrix.compressed()) if isinstance(matrix, Sparse) else None
        group.add(rows.form, rows.count, rows.low, rows.high, tolerance, dense, sparse, rows.norms)

    @staticmethod
    def _describe(rows: Rows) -> str:
        return (
            f"{rows.form} from {rows.low.tolist()} to {rows.high.tolist()} in {rows.count} rows"
            if rows.is_dense
            else rows.form
        )
