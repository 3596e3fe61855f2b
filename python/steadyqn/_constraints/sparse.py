"""Sparse matrices of SciPy, CuPy, PyTorch and JAX, as compressed rows on the host."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadyqn._types import Floats

Indices = NDArray[np.int64]


class CompressedRows(NamedTuple):
    """No place comes twice. It needs only NumPy."""

    row_starts: Indices
    columns: Indices
    values: Floats

    @property
    def rows(self) -> Indices:
        """Of each entry."""
        return np.repeat(np.arange(len(self.row_starts) - 1), np.diff(self.row_starts))


def is_sparse(value: Any) -> bool:
    return (
        hasattr(value, "nnz")
        or hasattr(value, "nse")
        or "sparse" in str(getattr(value, "layout", "")).lower()
    )


def is_scipys(matrix: Any) -> bool:
    return hasattr(matrix, "tocsr") and not type(matrix).__module__.startswith("cupy")


def from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, ...]) -> CompressedRows:
    """Entries in the same place add up."""
    places, inverse = np.unique(np.asarray(rows, np.int64) * shape[1] + columns, return_inverse=True)
    starts = np.searchsorted(places, np.arange(shape[0] + 1) * shape[1])
    sums = np.bincount(inverse, values, len(places)).astype(float)
    return CompressedRows(starts.astype(np.int64), places % max(shape[1], 1), sums)


def from_dense(table: Floats) -> CompressedRows:
    rows, columns = np.nonzero(table)
    return from_entries(rows, columns, table[rows, columns], table.shape)


def compressed_rows(matrix: Any) -> CompressedRows:
    """Of a matrix with two axes."""
    if hasattr(matrix, "tocsr"):
        matrix = matrix.tocsr() if is_scipys(matrix) else matrix.tocsr().get()
        if not matrix.has_canonical_format:
            (matrix := matrix.copy()).sum_duplicates()
        starts, columns = (np.ascontiguousarray(each, np.int64) for each in (matrix.indptr, matrix.indices))
        return CompressedRows(starts, columns, np.ascontiguousarray(matrix.data, float))
    if hasattr(matrix, "to_sparse_coo"):
        matrix = matrix.detach().to_sparse_coo().coalesce().cpu()
        rows, columns = matrix.indices().numpy()
        return from_entries(rows, columns, matrix.values().double().numpy(), matrix.shape)
    matrix = matrix.to_bcoo() if hasattr(matrix, "to_bcoo") else matrix
    rows, columns = np.asarray(matrix.indices, np.int64).T
    inside = (rows < matrix.shape[0]) & (columns < matrix.shape[1])  # JAX pads with places beyond the end
    return from_entries(rows[inside], columns[inside], np.asarray(matrix.data, float)[inside], matrix.shape)
