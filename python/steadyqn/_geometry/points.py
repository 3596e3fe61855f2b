"""The forms that `points=` takes."""

import itertools
import math
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadyqn._arrays.libraries import real_host_array
from steadyqn._arrays.trees import Tree
from steadyqn._geometry.grids import Leaf, named_leaves, whole_number

_FIELDS = ("coordinates", "components", "offset")


class PointsData(NamedTuple):
    coordinates: NDArray[np.float64]  # k × 1, 2 or 3, in C order
    components: int | None  # None on a rank without points, if x0's shape does not tell
    offset: int


def _coordinates(value: Any, what: str) -> NDArray[np.float64]:
    try:
        array = real_host_array(value, what)
    except ValueError as error:
        raise ValueError(f"{what} must be one array of coordinates: {error}") from None
    if array.ndim == 0 or array.shape[1:] not in ((), (1,), (2,), (3,)):
        raise ValueError(
            f"{what} has shape {array.shape}, but must have a row of 1, 2 or 3 coordinates for each point"
        )
    return array[:, None] if array.ndim == 1 else array


def row_length(shape: tuple[int, ...], count: int) -> int | None:
    """If the array is flat or its first axes make `count` rows."""
    for axis, rows in enumerate(itertools.accumulate(shape, operator.mul)):
        if rows == count:
            return math.prod(shape[axis + 1 :])
    size = math.prod(shape)
    return size // count if 0 < count <= size and size % count == 0 and size in shape else None


def _in_leaf(fields: Mapping[str, Any], coordinates: Any, leaf: Leaf, what: str) -> PointsData:
    count, components, offset = len(coordinates), fields.get("components"), fields.get("offset")
    begin = 0 if offset is None else whole_number(offset, f"{what}'s offset", 0)
    if components is not None:
        components = whole_number(components, f"{what}'s components", 1)
        if (end := begin + count * components) > leaf.size:
            raise ValueError(
                f"{what} has {count} rows of {components} and ends after {end} values, but x0 has only "
                f"{leaf.size} there"
            )
    elif leaf.shape != (0,) or count > 0:
        components = row_length((leaf.size - begin,) if begin else leaf.shape, count)
        if components is None:
            raise ValueError(
                f"{what} has {count} rows, but x0 has shape {leaf.shape}; if only some of its rows have "
                "places, give dict(coordinates=, components=, offset=)"
            )
    return PointsData(coordinates, components and leaf.width * components, leaf.begin + leaf.width * begin)


def _is_one_set(value: Any) -> bool:
    """Rather than a tree with an entry for each leaf."""
    if isinstance(value, Mapping):
        return "coordinates" in value and all(key in _FIELDS for key in value)
    if not isinstance(value, list | tuple):
        return value is None or value is False or hasattr(value, "shape")
    return not any(
        each is None or each is False or isinstance(each, Mapping) or len(getattr(each, "shape", ())) > 1
        for each in value
    )


def points_of(points: Any, tree: Tree, leaves: list[Leaf | None]) -> PointsData | None:
    """Points for a whole tree belong to the one leaf that has their number of rows."""
    named = named_leaves(
        tree.spread(points, _is_one_set, "points"),
        leaves,
        "points has coordinates for several leaves, but only one array of x0 can have them",
    )
    if not named:
        return None
    entry, what, leaf = named[0]
    what = what if len(named) == 1 else "points"
    fields = entry if isinstance(entry, Mapping) else {"coordinates": entry}
    if not _is_one_set(fields):
        raise ValueError(f"{what} has the keys {list(fields)}, but takes coordinates, components and offset")
    coordinates = _coordinates(fields["coordinates"], what)
    if len(named) > 1:
        count, all_named = len(coordinates), [leaf for _, _, leaf in named]
        fitting = [leaf for leaf in all_named if leaf.shape[:1] == (count,)]
        fitting = fitting or [leaf for leaf in all_named if row_length(leaf.shape, count)]
        if len(fitting) != 1:
            raise ValueError(
                f"points has {count} rows, and so have {len(fitting)} leaves of x0, but exactly one must; "
                "join the fields into one array with a row for each point, or give points in x0's "
                "structure, with None for the other leaves"
            )
        leaf = fitting[0]
    return _in_leaf(fields, coordinates, leaf, what)
