"""The forms that `cells=` takes, and which rows of x0 are its nodes."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from steadyqn._arrays.trees import Tree
from steadyqn._geometry.connectivity import Connectivity, connectivity_of
from steadyqn._geometry.grids import Leaf, named_leaves, whole_number
from steadyqn._geometry.points import PointsData, row_length

_FIELDS = ("connectivity", "base", "components", "node_count", "offset")


class CellsData(NamedTuple):
    connectivity: Connectivity
    components: int | None
    node_count: int
    offset: int


def _is_one_mesh(value: Any) -> bool:
    """Rather than a tree with an entry for each leaf."""
    if isinstance(value, Mapping):
        return "connectivity" in value and all(key in _FIELDS for key in value)
    if isinstance(value, list | tuple):
        return not any(each is None or each is False or isinstance(each, Mapping) for each in value)
    return True


def _is_entry(value: Any) -> bool:
    return hasattr(value, "tocsr") or _is_one_mesh(value)  # a dok matrix is a Mapping


def _only_leaf(mesh: Connectivity, leaves: list[Leaf]) -> Leaf:
    count = mesh.matrix_rows or int(mesh.nodes.max(initial=0)) + 1 - mesh.base
    fitting = [leaf for leaf in leaves if leaf.shape and leaf.shape[0] >= count]
    if len(fitting) != 1:
        raise ValueError(
            f"cells names {count} nodes, and {len(fitting)} leaves of x0 have a row for each, but exactly "
            "one must; join the fields into one array, or give cells in x0's structure, with None for the "
            "other leaves"
        )
    return fitting[0]


def _in_leaf(fields: Mapping[str, Any], mesh: Connectivity, leaf: Leaf, what: str) -> CellsData:
    begin, components, count = (
        None if fields.get(name) is None else whole_number(fields[name], f"{what}'s {name}", least)
        for name, least in (("offset", 0), ("components", 1), ("node_count", 0))
    )
    begin = begin or 0
    shape = (leaf.size - begin,) if begin or not leaf.shape else leaf.shape
    room, rows = leaf.size - begin, mesh.matrix_rows
    if count is None and rows is not None and (rows != room or (components is None and len(shape) == 1)):
        count = rows
    if components is None:
        components = (math.prod(shape[1:]) if count is None else row_length(shape, count)) or None
    if count is None:
        count = room // components if components and room % components == 0 else -1
    if count < 0 or count * (components or 0) > room or (count > 0 and not components):
        raise ValueError(
            f"{what} does not fit x0 of shape {leaf.shape}, which must have a row for each node; if only "
            "some of its rows are nodes, give dict(connectivity=, components=, node_count=, offset=)"
        )
    return CellsData(mesh, components and leaf.width * components, count, leaf.begin + leaf.width * begin)


def cells_of(
    cells: Any, points: PointsData | None, tree: Tree, leaves: list[Leaf | None]
) -> CellsData | None:
    """With points, its nodes are theirs. Otherwise a mesh for a whole tree is of the one leaf that fits."""
    whole = _is_entry(cells)
    entries = [(cells, "cells")] * len(leaves) if whole else tree.spread(cells, _is_entry, "cells")
    named = named_leaves(
        entries, leaves, "cells has a mesh for several leaves, but only one array of x0 can have one"
    )
    if not named:
        return None
    entry, what, leaf = named[0]
    if not _is_entry(entry):
        raise ValueError(f"{what} has the keys {list(entry)}, but takes {', '.join(_FIELDS)}")
    fields = entry if isinstance(entry, Mapping) and not hasattr(entry, "tocsr") else {"connectivity": entry}
    mesh = connectivity_of(
        fields["connectivity"], whole_number(fields.get("base", 0), f"{what}'s base"), what
    )
    if points is not None:
        if (
            len(named) == 1
            and leaf.size
            and not leaf.begin <= points.offset < leaf.begin + leaf.width * leaf.size
        ):
            raise ValueError("cells and points must belong to the same array of x0")
        data = CellsData(mesh, points.components, len(points.coordinates), points.offset)
    else:
        data = _in_leaf(
            fields, mesh, leaf if len(named) == 1 else _only_leaf(mesh, [each[2] for each in named]), what
        )
    rows, count = mesh.matrix_rows, data.node_count
    if rows and count and rows > count and rows == count * (data.components or 1):
        return data._replace(connectivity=mesh.by_blocks(rows // count))
    return data
