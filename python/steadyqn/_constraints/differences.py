"""A Jacobian by finite differences, within the bounds. It keeps only the entries that are not 0."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from steadyqn._arrays.dtypes import own_precision
from steadyqn._arrays.libraries import real_host_array
from steadyqn._arrays.variables import Variables
from steadyqn._constraints.given import NonlinearConstraint
from steadyqn._constraints.matrices import Sparse
from steadyqn._constraints.sparse import (
    CompressedRows,
    Indices,
    compressed_rows,
    from_dense,
    from_entries,
    is_sparse,
)
from steadyqn._types import Floats

_COMPLEX_STEP = 1e-20  # nothing is subtracted, so it can be far below the rounding

Group = tuple[Indices, Indices, Indices]  # variables that move together, and their entries' rows and columns


def _groups(pattern: CompressedRows, size: int) -> list[Group]:
    """Columns that share no row, by the greedy colouring of Curtis, Powell and Reid."""
    rows, columns = pattern.rows, pattern.columns
    by_column = from_entries(columns, rows, pattern.values, (size, len(pattern.row_starts) - 1))
    taken = [0] * (len(pattern.row_starts) - 1)  # a bit for each colour in that row
    colours = np.empty(size, np.int64)
    for column, its_rows in enumerate(np.split(by_column.columns, by_column.row_starts[1:-1])):
        used = 0
        for row in its_rows.tolist():
            used |= taken[row]
        free = ~used & (used + 1)
        for row in its_rows.tolist():
            taken[row] |= free
        colours[column] = free.bit_length() - 1
    entries = (colours[columns] == colour for colour in range(colours.max() + 1))
    return [
        (np.flatnonzero(colours == colour), rows[its], columns[its]) for colour, its in enumerate(entries)
    ]


class JacobianDifferences:
    """`box` has the bounds that were given, each a number or a flat array of x0's library."""

    def __init__(
        self, given: NonlinearConstraint, name: str, variables: Variables, box: dict[str, Any]
    ) -> None:
        if variables.ranks.size > 1:
            raise ValueError(f"{name} has no jac, and finite differences need all of x, but comm shards it")
        assert given.fun is not None
        self._fun, self._scheme, self._name, self._variables = given.fun, given.jac, name, variables
        self._lower, self._upper = (
            real_host_array(box.get(side, absent), side)
            for side, absent in (("lower", -math.inf), ("upper", math.inf))
        )
        self._relative_step = step = given.finite_diff_rel_step
        if step is not None and not (np.size(step) in (1, variables.size) and np.all(np.abs(step) > 0)):
            raise ValueError(
                f"the finite_diff_rel_step of {name} must be one number above 0, or one for each variable"
            )
        self._pattern_shape, self._groups = None, None
        if (pattern := given.finite_diff_jac_sparsity) is not None:
            pattern = pattern if is_sparse(pattern) else np.atleast_2d(pattern)
            self._pattern_shape = shape = tuple(pattern.shape)
            if shape[1:] == (variables.size,):
                entries = compressed_rows(pattern) if is_sparse(pattern) else from_dense(pattern)
                self._groups = _groups(entries, variables.size)

    def __call__(self, x: Any, c: Any) -> Sparse:
        variables = self._variables
        precision = own_precision(variables.tree.leaves(x, "x")[0].dtype, variables.working)
        if precision not in ("fp64", "fp32"):
            raise ValueError(f"finite differences are useless in {precision}; give {self._name} a jac")
        point = np.array(variables.arrays.to_host(variables.flatten(x, "x", precision)))
        values = real_host_array(c, self._name).ravel()
        if self._pattern_shape not in (None, shape := (values.size, point.size)):
            raise ValueError(
                f"the finite_diff_jac_sparsity of {self._name} has shape {self._pattern_shape}, but must "
                f"have {shape}"
            )
        with np.errstate(all="ignore"):
            stencil = self._stencil(point)
        rows, columns, entries = map(np.concatenate, zip(*self._entries(point, values, stencil), strict=True))
        return Sparse(variables, values.size, from_entries(rows, columns, entries, shape))

    def _entries(
        self, point: Floats, values: Floats, stencil: list[tuple[Floats, Floats]]
    ) -> Iterator[tuple[Indices, Indices, Floats]]:
        def rise(moved: Any, places: Floats) -> Floats:
            trial = point.astype(places.dtype)
            trial[moved] = places[moved]
            if np.array_equal(trial[moved], point[moved]):
                return np.zeros(values.size)
            c = self._fun(self._variables.unflatten(self._variables.arrays.from_host(trial)))
            return (
                np.imag(c).ravel()
                if self._scheme == "cs"
                else real_host_array(c, self._name).ravel() - values
            )

        if self._groups is not None:
            for moved, rows, columns in self._groups:
                yield (
                    rows,
                    columns,
                    np.sum([rise(moved, at)[rows] * weights[columns] for at, weights in stencil], 0),
                )
            return
        for i in range(point.size):
            column = np.sum([rise(i, at) * weights[i] for at, weights in stencil], 0)
            rows = np.flatnonzero(column)
            yield rows, np.full(rows.size, i), column[rows]

    def _stencil(self, point: Floats) -> list[tuple[Floats, Floats]]:
        """Places for each variable, each with the weight of c's rise there."""
        x = point.astype(float)
        if self._scheme == "cs":
            return [(point + 1j * _COMPLEX_STEP, np.full(x.size, 1 / _COMPLEX_STEP))]
        # Always three points: a forward difference of a long sum has too few digits for the default gtol.
        epsilon = float(np.finfo(point.dtype).eps)
        relative = (
            epsilon ** (1 / 3) if self._relative_step is None else np.abs(np.ravel(self._relative_step))
        )
        behind, ahead = x - self._lower, self._upper - x
        step = relative * np.maximum(np.abs(x), np.minimum(1, behind + ahead))
        step = np.minimum(np.maximum(step, 2 * np.spacing(np.abs(point))), np.maximum(behind, ahead) / 2)
        is_centred = step <= np.minimum(behind, ahead)
        step = np.where(is_centred | (ahead >= behind), step, -step)
        near, far = (
            np.clip(x + move, self._lower, self._upper).astype(point.dtype)
            for move in (step, np.where(is_centred, -step, 2 * step))
        )
        a, b = near - x, far - x
        # The slope at x of the parabola through the three values. A narrow box leaves a secant, or nothing.
        has_three = (a != 0) & (b != 0) & (a != b)
        near_weights = np.where(has_three, b / (a * (b - a)), np.where(a != 0, 1 / a, 0))
        return [(near, near_weights), (far, np.where(has_three, a / (b * (a - b)), 0))]
