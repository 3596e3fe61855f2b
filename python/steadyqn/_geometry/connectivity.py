"""Arrays of cells and sparse matrices, as the compressed rows that the core takes."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyqn._arrays.libraries import to_numpy

Indices = NDArray[np.int64]


@dataclasses.dataclass(frozen=True)
class Connectivity:
    """The fields of steadyqn::Cells of these names. Without `starts`, `nodes` has a row for each cell."""

    nodes: Indices
    starts: Indices | None = None
    weights: NDArray[np.float64] | None = None  # only a matrix has them
    base: int = 0

    @property
    def matrix_rows(self) -> int | None:
        return None if self.starts is None or self.weights is None else len(self.starts) - 1

    def by_blocks(self, size: int) -> "Connectivity":
        """Of a matrix with `size` neighbouring rows and columns for each node."""
        assert self.starts is not None
        return Connectivity(self.nodes // size, np.ascontiguousarray(self.starts[::size]), self.weights)

    def slab(self, rows: range, total: int) -> "Connectivity":
        """The part of a whole mesh that the rank with these of its `total` nodes gives."""
        if self.starts is not None and self.weights is not None:
            starts = self.starts[rows.start : rows.stop + 1]
            part = slice(starts[0], starts[-1])
            return Connectivity(self.nodes[part], starts - starts[0], self.weights[part])
        firsts = self.nodes[:, 0] if self.starts is None else self.nodes[self.starts[:-1] - self.base]
        firsts = (firsts - self.base).clip(0, total - 1)  # some rank must see an index that is out of range
        is_mine = (rows.start <= firsts) & (firsts < rows.stop)
        if self.starts is None:
            return Connectivity(self.nodes[is_mine], base=self.base)
        widths = np.diff(self.starts)
        return _compressed(self.nodes[is_mine.repeat(widths)], widths[is_mine], self.base)


def _compressed(nodes: Indices, widths: Any, base: int) -> Connectivity:
    return Connectivity(nodes, np.r_[0, np.cumsum(widths, dtype=np.int64)] + base, base=base)


def _indices(value: Any, what: str) -> Indices:
    array = to_numpy(value, what) if hasattr(value, "shape") else np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{what} holds {array.dtype}, but must hold integers or be a sparse matrix")
    if array.size == 0:
        return np.zeros((0, 2), np.int64)
    if array.ndim != 2 or array.shape[1] < 2:
        raise ValueError(
            f"{what} has shape {array.shape}, but must have a row of 2 or more nodes for each cell"
        )
    with np.errstate(invalid="ignore"):
        indices = np.ascontiguousarray(array, np.int64)
    if array.dtype.kind != "i" and (wrong := np.argwhere(indices != array)).size:
        cell, corner = wrong[0]
        raise ValueError(
            f"cell {cell} of {what} names node {array[cell, corner]}, which is no whole number of 64 bits"
        )
    return indices


def _of_matrix(value: Any, what: str) -> Connectivity:
    if len(value.shape) != 2 or value.shape[0] > value.shape[1]:
        raise ValueError(f"{what} has shape {value.shape}, but a matrix must have a column for each node")
    matrix = value.tocsr()
    used = slice(matrix.indptr[-1])
    nodes, starts = (np.ascontiguousarray(each, np.int64) for each in (matrix.indices[used], matrix.indptr))
    entries = matrix.data[used]
    return Connectivity(
        nodes, starts, np.ascontiguousarray(abs(entries) if entries.dtype.kind == "c" else entries, float)
    )


def _is_block(value: Any) -> bool:
    """Rather than one cell."""
    if hasattr(value, "shape"):
        return len(value.shape) > 1 or 0 in value.shape
    return isinstance(value, list | tuple) and (not value or hasattr(value[0], "__len__"))


def connectivity_of(value: Any, base: int, what: str) -> Connectivity:
    if isinstance(value, Connectivity):
        return value
    if hasattr(value, "tocsr"):
        return _of_matrix(value, what)
    if (
        not isinstance(value, list | tuple)
        or not all(hasattr(each, "__len__") for each in value)
        or not value
    ):
        return Connectivity(_indices(value, what), base=base)
    if any(map(_is_block, value)):
        blocks = [_indices(each, f"{what}[{place}]") for place, each in enumerate(value)]
    elif len(set(map(len, value))) == 1:
        blocks = [_indices(value, what)]
    else:  # polygons
        blocks = [_indices([each], f"{what}[{place}]") for place, each in enumerate(value)]
    if len(blocks) == 1:
        return Connectivity(blocks[0], base=base)
    widths = np.repeat([block.shape[1] for block in blocks], [len(block) for block in blocks])
    return _compressed(np.concatenate([block.ravel() for block in blocks]), widths, base)
