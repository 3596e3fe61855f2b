"""The forms that `grid=` takes."""

import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from steadyqn._arrays.trees import Tree

_FIELDS = ("shape", "axes", "periodic", "offset")
_MAX_SPATIAL_AXES = 4


class Leaf(NamedTuple):
    """One array of x0. It begins at `begin` in the solver's real vector."""

    shape: tuple[int, ...]
    is_complex: bool
    begin: int

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        return 2 if self.is_complex else 1


def named_leaves(
    entries: Iterable[tuple[Any, str]], leaves: list[Leaf | None], if_several: str
) -> list[tuple[Any, str, Leaf]]:
    """The leaves that have an entry, with it and its name. All must have the same one."""
    named = [
        (entry, what, leaf)
        for (entry, what), leaf in zip(entries, leaves, strict=True)
        if leaf is not None and entry is not None and entry is not False
    ]
    if any(entry is not named[0][0] for entry, _, _ in named):
        raise ValueError(if_several)
    return named


class GridData(NamedTuple):
    shape: tuple[int, ...]
    axes: tuple[int, ...]
    periodic: tuple[int, ...]
    offset: int


def _is_bool(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def whole_number(value: Any, what: str, least: float = -math.inf) -> int:
    if _is_bool(value) or not hasattr(value, "__index__"):
        raise TypeError(f"{what} is {value!r}, but must be a whole number")
    if value < least:
        raise ValueError(f"{what} is {value}, but must be at least {least}")
    return operator.index(value)


def _as_list(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _axes(value: Any, shape: tuple[int, ...], what: str) -> tuple[int, ...]:
    axes = [whole_number(axis, f"an entry of {what}") for axis in _as_list(value)]
    if any(not -len(shape) <= axis < len(shape) for axis in axes):
        raise ValueError(f"{what} is {value!r}, but the grid's shape, {shape}, has no such axis")
    if len({axis % len(shape) for axis in axes}) < len(axes):
        raise ValueError(f"{what} is {value!r}, but an axis must not be repeated")
    return tuple(axis % len(shape) for axis in axes)


def _periodic(value: Any, shape: tuple[int, ...], axes: tuple[int, ...], what: str) -> tuple[int, ...]:
    if value is None or _is_bool(value):
        return axes if value else ()
    if (flags := _as_list(value)) and all(map(_is_bool, flags)):
        if len(flags) != len(axes):
            raise ValueError(f"{what} has {len(flags)} bools, but the grid has {len(axes)} spatial axes")
        return tuple(axis for axis, wraps in zip(axes, flags, strict=True) if wraps)
    periodic = _axes(flags, shape, what)
    if not set(periodic) <= set(axes):
        raise ValueError(f"{what} is {value!r}, but only the spatial axes, {axes}, can be periodic")
    return periodic


def _shape(value: Any, room: int, what: str) -> tuple[int, ...]:
    """As in `reshape`, a length of -1 is whatever fills the room."""
    shape = tuple(whole_number(length, f"an entry of {what}", -1) for length in _as_list(value))
    if shape.count(-1) > 1:
        raise ValueError(f"{what} is {shape}, but only one length can be -1")
    others = max(1, -math.prod(shape))
    return tuple(max(room, 0) // others if length == -1 else length for length in shape)


def _in_leaf(entries: list[tuple[Mapping[str, Any], str]], leaf: Leaf) -> Iterator[GridData]:
    """Each grid follows the one before it. Without an offset they must fill the leaf."""
    end, shapes = 0, []
    for entry, what in entries:
        if unknown := [key for key in entry if key not in _FIELDS]:
            raise ValueError(f"{what} has the key {unknown[0]!r}, but a grid has only {', '.join(_FIELDS)}")
        shape, axes, periodic, offset = map(entry.get, _FIELDS)
        begin = end if offset is None else whole_number(offset, f"{what}'s offset", 0)
        shape = leaf.shape if shape is None else _shape(shape, leaf.size - begin, f"{what}'s shape")
        axes = tuple(range(len(shape))) if axes is None else _axes(axes, shape, f"{what}'s axes")
        if not 1 <= len(axes) <= _MAX_SPATIAL_AXES:
            raise ValueError(
                f"{what} has {len(axes)} spatial axes in the shape {shape}, but must have 1 to "
                f"{_MAX_SPATIAL_AXES}; name them with axes"
            )
        periodic = _periodic(periodic, shape, axes, f"{what}'s periodic")
        if (end := begin + math.prod(shape)) > leaf.size:
            raise ValueError(
                f"{what} has shape {shape} and ends after {end} values, but x0 has only {leaf.size} there"
            )
        shapes.append(shape)
        yield GridData(
            shape + (2,) * leaf.is_complex,
            tuple(sorted(axes)),
            tuple(sorted(periodic)),
            leaf.begin + leaf.width * begin,
        )
    if end < leaf.size and all(entry.get("offset") is None for entry, _ in entries):
        raise ValueError(
            f"{entries[-1][1]} has shape {shapes[-1]} and ends after {end} values, but x0 has {leaf.size} "
            "there; give an offset, such as 0, if the other variables are in no grid"
        )


def _has_shape(entry: Any) -> bool:
    return isinstance(entry, Mapping) and entry.get("shape") is not None


def _grids_in(entry: Any, leaf: Leaf, what: str) -> Iterator[GridData]:
    if entry is None or _is_bool(entry):
        if entry and leaf.shape:
            yield from _in_leaf([({}, what)], leaf)
    elif isinstance(entry, Mapping):
        if leaf.shape:
            yield from _in_leaf([(entry, what)], leaf)
    elif not isinstance(entry, list | tuple) or any(isinstance(each, int) > _is_bool(each) for each in entry):
        raise TypeError(f"{what} is {entry!r}, but must be True, None or dict(shape=, axes=, periodic=)")
    elif all(map(_has_shape, entry)):
        if entry:
            yield from _in_leaf([(each, f"{what}[{i}]") for i, each in enumerate(entry)], leaf)
    elif len(entry) == 1:
        yield from _grids_in(entry[0], leaf, f"{what}[0]")
    elif len(leaf.shape) > 1 and len(entry) == leaf.shape[0]:  # such as a list of arrays that NumPy stacked
        row = leaf._replace(shape=leaf.shape[1:])
        for i, each in enumerate(entry):
            begin = leaf.begin + i * row.width * row.size
            yield from _grids_in(each, row._replace(begin=begin), f"{what}[{i}]")
    else:
        raise ValueError(
            f"{what} has {len(entry)} entries for one array of shape {leaf.shape}, so each needs a shape"
        )


def _is_one_grid(value: Any) -> bool:
    """Rather than a tree of them. x0 too may have a key named "shape"."""
    if not isinstance(value, Mapping):
        return value is None or _is_bool(value)
    return all(
        key in _FIELDS and not isinstance(each, Mapping) and (key == "periodic" or not _is_bool(each))
        for key, each in value.items()
    )


def grids_of(grid: Any, tree: Tree, leaves: list[Leaf | None]) -> list[GridData]:
    present = [leaf for leaf in leaves if leaf is not None]
    if _is_one_grid(grid) and _has_shape(grid) and len({leaf.is_complex for leaf in present}) == 1:
        whole = Leaf((sum(leaf.size for leaf in present),), present[0].is_complex, 0)
        size = math.prod(_shape(grid["shape"], 0, "grid's shape"))
        if size == whole.size > max(leaf.size for leaf in present):  # the leaves are parts of one grid
            return list(_grids_in(grid, whole, "grid"))
    return [
        found
        for (entry, what), leaf in zip(tree.spread(grid, _is_one_grid, "grid"), leaves, strict=True)
        if leaf is not None
        for found in _grids_in(entry, leaf, what)
    ]
