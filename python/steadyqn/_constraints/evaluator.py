"""Answers the solver's questions about the constraints, and reads their part of its result."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from steadyqn import _core
from steadyqn._arrays.libraries import real_host_array
from steadyqn._constraints.matrices import Matrix, own_copy
from steadyqn._constraints.options import Constraints
from steadyqn._constraints.rows import LinearRows


class _Answer(NamedTuple):
    f: float
    gradient: Any  # f's own, flat
    rows: dict[int, tuple[Any, Matrix]]  # c and J, kept only if the solver may ask for them again


class Evaluator:
    """`group` goes to the solver, which writes the multipliers to it."""

    def __init__(self, constraints: Constraints) -> None:
        self.group = constraints.to_core()
        self._rows, self._variables = constraints.rows, constraints.variables
        self._told_rows = [rows for rows in constraints.functions if rows.given.fun is None]
        self.has_functions = any(rows.is_evaluated for rows in self._rows)
        self._may_repeat = constraints.method == "penalty" or not all(rows.is_dense for rows in self._rows)
        self.start()

    def __bool__(self) -> bool:
        return bool(self._rows)

    def start(self) -> None:
        self._latest: _Answer | None = None
        self._accepted: _Answer | None = None
        self._best: _Answer | None = None  # the iterate that a solve falls back on
        self.forget()

    def forget(self) -> None:
        """The functions, or what their Jacobians refer to, may have changed since the last evaluation."""
        self._repeatable: str | None = None  # the precision of the latest answer, if it may be used again

    def answer(
        self, evaluation: _core.Evaluation, f: float, gradient: object, told: Sequence[Any] = ()
    ) -> object:
        """Writes c and J. Returns g + Jᵀw, as the solver takes it."""
        variables = self._variables
        if len(told) != len(self._told_rows):
            raise ValueError(
                f"{len(self._told_rows)} constraints have no fun, so Solver.tell needs as many pairs (c, J), "
                f"but it has {len(told)}"
            )
        for rows, pair in zip(self._told_rows, told, strict=True):
            rows.told = pair
        if not self._rows:
            return variables.pack(gradient, "the gradient", evaluation.x.precision)
        self.forget()
        g = own_copy(variables, variables.flatten(gradient, "the gradient", variables.working))
        x, kept = functools.partial(variables.unpack, evaluation.x), {}
        total = g
        for k, each in enumerate(self._rows):
            if each.is_evaluated:
                c, jacobian = each.evaluate(x)
                jacobian = jacobian if each.form == "product" else jacobian.as_dense()
                total = self._write(evaluation, k, c, jacobian, total)
                if self._may_repeat:
                    kept[k] = (
                        own_copy(variables, c),
                        jacobian if isinstance(each, LinearRows) else jacobian.snapshot(),
                    )
        self._latest = _Answer(f, g, kept)
        self._repeatable = evaluation.x.precision if self._may_repeat else None
        if evaluation.index == 0:
            self._accepted = self._best = _Answer(math.nan, g, {})  # the result will have the ranks' sum
        return variables.export(variables.arrays.flatten(total, evaluation.x.precision))

    def repeat(self, evaluation: _core.Evaluation) -> tuple[float, object] | None:
        """f and g + Jᵀw without a call of fun, if only w is new."""
        if not (evaluation.repeats_point and self._repeatable == evaluation.x.precision and self._latest):
            return None
        total = self._latest.gradient
        for k, (c, jacobian) in self._latest.rows.items():
            total = self._write(evaluation, k, c, jacobian, total)
        return self._latest.f, self._variables.export(
            self._variables.arrays.flatten(total, evaluation.x.precision)
        )

    def accept(self, step: _core.Progress) -> None:
        """The last evaluation has ended an iteration."""
        if self._latest is not None:
            self._accepted = _Answer(step.f, self._latest.gradient, {})
            self._best = self._accepted if step.is_best else self._best

    def gradient(self, outcome: _core.Result) -> Any:
        """f's own at the result, which f identifies. None if that point is from before a checkpoint."""
        start = self._best._replace(f=outcome.first_f) if self._best and math.isnan(self._best.f) else None
        matches = (
            each
            for each in (self._accepted, start or self._best, self._latest)
            if each and each.f == outcome.f
        )
        # If the solver has evaluated its iterate again, noise or a wider precision has changed f.
        if (found := next(matches, self._accepted if self._best else None)) is None:
            return None
        flat = self._variables.arrays.flatten(found.gradient, outcome.precision)
        return self._variables.unflatten(own_copy(self._variables, flat))

    def lagrangian_term(self, multipliers: Sequence[Any], x: Any) -> tuple[float, float]:
        """λᵀ(c - the limits that λ holds) at x, and the sum of its terms' sizes."""
        flat = self._variables.flatten(x, "x", self._variables.working)
        terms = [np.empty(0)]
        for rows, given in zip(self._rows, multipliers, strict=True):
            if (weights := real_host_array(given, "λ").ravel()).any():
                c = real_host_array(
                    rows.values(lambda: self._variables.unflatten(own_copy(self._variables, flat))), "c"
                )
                is_held = weights != 0
                terms.append(weights[is_held] * (c - np.where(weights > 0, rows.high, rows.low))[is_held])
        return float(np.concatenate(terms).sum()), float(np.abs(np.concatenate(terms)).sum())

    def multipliers(self) -> list[Any]:
        arrays = self._variables.arrays
        return [
            arrays.reshape(arrays.copy_of(self.group.multipliers(k)), rows.shape)
            for k, rows in enumerate(self._rows)
        ]

    def worst_row(self, outcome: _core.Result) -> str:
        """A sentence for the message, or nothing if all rows meet their tolerances."""
        if outcome.worst_constraint < 0:
            return ""
        rows = self._rows[outcome.worst_constraint]
        is_own = self._variables.ranks.size > 1 and not rows.is_dense
        rank = f" on rank {outcome.worst_rank}" if is_own else ""
        return f" The worst is row {outcome.worst_row} of {rows.name}{rank}."

    def _write(self, evaluation: _core.Evaluation, k: int, c: Any, jacobian: Matrix, total: Any) -> Any:
        """Adds Jᵀw to `total`, if that is how the solver takes these rows."""
        variables = self._variables
        self.group.write_values(evaluation, k, variables.export(c))
        if self._rows[k].form == "jacobian":
            self.group.write_jacobian(evaluation, k, variables.export(jacobian.dense()))
            return total
        return total + jacobian.transposed_product(
            variables.arrays.copy_of(self.group.weights(evaluation, k))
        )
