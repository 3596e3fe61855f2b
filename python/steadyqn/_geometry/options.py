"""`grid=`, `points=` and `cells=`, as people give them, as the plain data of steadyqn/geometry.hpp."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from steadyqn import _core
from steadyqn._arrays.trees import Tree
from steadyqn._arrays.variables import Variables
from steadyqn._geometry.cells import CellsData, cells_of
from steadyqn._geometry.grids import GridData, Leaf, grids_of
from steadyqn._geometry.points import PointsData, points_of

GEOMETRY_OPTIONS = ("grid", "points", "cells")


class Geometry(NamedTuple):
    grids: list[GridData]
    points: PointsData | None
    cells: CellsData | None

    def shared_settings(self) -> dict[str, object]:
        """What must be equal on all ranks of a sharded solve."""
        return {"grid": len(self.grids), "points": self.points is not None, "cells": self.cells is not None}

    def to_core(self) -> _core.Geometry:
        if self.cells is None:
            return _core.Geometry(self.grids, self.points, None)
        mesh, components, count, offset = self.cells
        width = mesh.nodes.shape[1] if mesh.starts is None else 0
        fields = mesh.nodes.ravel(), mesh.starts, mesh.weights, width, mesh.base, components, count, offset
        return _core.Geometry(self.grids, self.points, fields)


def _take(tree: Tree, leaves: list[Leaf | None], options: dict[str, Any]) -> Geometry:
    grids = grids_of(options.pop("grid", None), tree, leaves)
    points = points_of(options.pop("points", None), tree, leaves)
    return Geometry(grids, points, cells_of(options.pop("cells", None), points, tree, leaves))


def _lay_out(shapes: Sequence[Sequence[int] | None], are_complex: Sequence[bool]) -> list[Leaf | None]:
    leaves = [
        None if shape is None else Leaf(tuple(shape), pairs, 0)
        for shape, pairs in zip(shapes, are_complex, strict=True)
    ]
    begins = itertools.accumulate((leaf.width * leaf.size if leaf else 0 for leaf in leaves), initial=0)
    return [leaf and leaf._replace(begin=begin) for leaf, begin in zip(leaves, begins, strict=False)]


def take_geometry(variables: Variables, options: dict[str, Any]) -> Geometry:
    """Removes the geometry from `options`, and returns it in terms of the solver's flat real vector."""
    return _take(variables.tree, _lay_out(variables.shapes, variables.complex), options)


def flatten_geometry(
    shapes: Sequence[Sequence[int] | None], are_complex: Sequence[bool], options: dict[str, Any]
) -> dict[str, Any]:
    """`options` for a list of arrays, rewritten for the one flat real vector that they are joined into.

    An array whose shape is None has an entry in a list of grids or points, but is no part of the vector.
    """
    rest = dict(options)
    grids, points, cells = _take(Tree.list_of(len(shapes)), _lay_out(shapes, are_complex), rest)
    if grids:
        rest["grid"] = [grid._asdict() for grid in grids]
    if points is not None:
        rest["points"] = points._asdict()
    if cells is not None:
        rest["cells"] = cells._asdict()
    return rest
