"""`grid=` and `points=`, as people give them, turned into the plain data of steadyqn/geometry.hpp."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from steadyqn import _core
from steadyqn._arrays.trees import Tree
from steadyqn._arrays.variables import Variables
from steadyqn._geometry.grids import GridData, Leaf, grids_of
from steadyqn._geometry.points import PointsData, points_of

GEOMETRY_OPTIONS = ("grid", "points")


class Geometry(NamedTuple):
    grids: list[GridData]
    points: PointsData | None

    def shared_settings(self) -> dict[str, object]:
        """What must be equal on all ranks of a sharded solve."""
        return {"grid": len(self.grids), "points": self.points is not None}

    def to_core(self) -> _core.Geometry:
        return _core.Geometry(self.grids, self.points)


def _take(tree: Tree, leaves: list[Leaf | None], options: dict[str, Any]) -> Geometry:
    grid, points = options.pop("grid", None), options.pop("points", None)
    return Geometry(grids_of(grid, tree, leaves), points_of(points, tree, leaves))


def _lay_out(shapes: Sequence[Sequence[int] | None], are_complex: Sequence[bool]) -> list[Leaf | None]:
    leaves = [
        None if shape is None else Leaf(tuple(shape), pairs, 0)
        for shape, pairs in zip(shapes, are_complex, strict=True)
    ]
    begins = itertools.accumulate((leaf.width * leaf.size if leaf else 0 for leaf in leaves), initial=0)
    return [leaf and leaf._replace(begin=begin) for leaf, begin in zip(leaves, begins, strict=False)]


def take_geometry(variables: Variables, options: dict[str, Any]) -> Geometry:
    """Removes grid and points from `options`, and returns them in terms of the solver's flat real vector."""
    return _take(variables.tree, _lay_out(variables.shapes, variables.complex), options)


def flatten_geometry(
    shapes: Sequence[Sequence[int] | None], are_complex: Sequence[bool], options: dict[str, Any]
) -> dict[str, Any]:
    """`options` for a list of arrays, rewritten for the one flat real vector that they are joined into.

    An array whose shape is None has an entry in a list of grids or points, but is no part of the vector.
    """
    rest = dict(options)
    grids, points = _take(Tree.list_of(len(shapes)), _lay_out(shapes, are_complex), rest)
    if grids:
        rest["grid"] = [grid._asdict() for grid in grids]
    if points is not None:
        rest["points"] = points._asdict()
    return rest
