"""A matrix or a Jacobian, whether it is dense, sparse or only an operator.

All arrays in and out are flat, of x0's library and in the working precision.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from steadyqn._arrays.dtypes import is_complex
from steadyqn._arrays.libraries import HOST, DlpackArrays, device_of, numpy_dtype, real_host_array
from steadyqn._arrays.variables import Variables, fits
from steadyqn._constraints.sparse import CompressedRows, compressed_rows, is_scipys, is_sparse
from steadyqn._types import Floats


def adopt(variables: Variables, value: Any, what: str) -> Any:
    """As an array of x0's library. NumPy cannot stack a list of arrays that are on a GPU."""
    arrays = variables.arrays
    if isinstance(value, list | tuple) and any(device_of(each) != HOST for each in value):
        return arrays.xp.stack([adopt(variables, each, what) for each in value])
    return arrays.adopt(value, what)


def own_copy(variables: Variables, array: Any) -> Any:
    """The user may write to their array again."""
    arrays = variables.arrays
    return arrays._clone(array) if isinstance(arrays, DlpackArrays) else array.copy()


def real_flat(variables: Variables, value: Any, size: int, what: str) -> Any:
    array = adopt(variables, value, what)
    if is_complex(array.dtype):
        raise TypeError(f"{what} is complex, but must hold real numbers")
    if math.prod(array.shape) != size:
        raise ValueError(f"{what} has shape {tuple(array.shape)}, but must hold {size} values")
    return variables.arrays.flatten(array, variables.working)


class Matrix(ABC):
    def __init__(self, variables: Variables, rows: int) -> None:
        self.variables, self.rows = variables, rows

    @abstractmethod
    def dense(self) -> Any:
        """Row after row."""

    @abstractmethod
    def product(self, x: Any) -> Any: ...

    @abstractmethod
    def transposed_product(self, w: Any) -> Any: ...

    def as_dense(self) -> "Dense":
        return Dense(self.variables, self.rows, self.dense())

    def snapshot(self) -> "Matrix":
        """It stays as it is when the user writes to their arrays again. An operator cannot be copied."""
        return self

    def row_norms(self) -> Floats | None:
        """On the host, if the entries can be seen."""
        return None

    def _from_host(self, values: Floats) -> Any:
        with np.errstate(over="ignore"):
            return self.variables.arrays.from_host(values.astype(numpy_dtype(self.variables.working)).ravel())


class Dense(Matrix):
    def __init__(self, variables: Variables, rows: int, flat: Any) -> None:
        super().__init__(variables, rows)
        self._flat = flat

    def dense(self) -> Any:
        return self._flat

    def product(self, x: Any) -> Any:
        return self._table() @ x

    def transposed_product(self, w: Any) -> Any:
        return w @ self._table()

    def row_norms(self) -> Floats:
        return np.asarray(np.linalg.norm(real_host_array(self._table(), "a matrix"), axis=1))

    def snapshot(self) -> Matrix:
        return Dense(self.variables, self.rows, own_copy(self.variables, self._flat))

    def _table(self) -> Any:
        return self.variables.arrays.reshape(self._flat, (self.rows, self.variables.size))


class Sparse(Matrix):
    """It multiplies where it is: on x0's device, or on the host. `matrix` may also be `CompressedRows`."""

    def __init__(self, variables: Variables, rows: int, matrix: Any) -> None:
        super().__init__(variables, rows)
        self._matrix = matrix

    def snapshot(self) -> Matrix:
        matrix = self._matrix
        copy = getattr(matrix, "copy", None) or getattr(matrix, "clone", None)  # the others cannot be changed
        return Sparse(self.variables, self.rows, copy()) if copy else self

    def compressed(self) -> CompressedRows:
        return self._matrix if isinstance(self._matrix, CompressedRows) else compressed_rows(self._matrix)

    def dense(self) -> Any:
        table, entries = np.zeros((self.rows, self.variables.size)), self.compressed()
        table[entries.rows, entries.columns] = entries.values
        return self._from_host(table)

    def product(self, x: Any) -> Any:
        entries, x = self.compressed(), self.variables.arrays.to_host(x)
        return self._from_host(np.bincount(entries.rows, entries.values * x[entries.columns], self.rows))

    def transposed_product(self, w: Any) -> Any:
        variables, matrix = self.variables, self._matrix
        if isinstance(matrix, CompressedRows):
            terms = matrix.values * variables.arrays.to_host(w)[matrix.rows]
            return self._from_host(np.bincount(matrix.columns, terms, variables.size))
        if is_scipys(matrix):
            return self._from_host(matrix.T @ variables.arrays.to_host(w))
        if hasattr(matrix, "to_sparse_coo"):
            matrix = matrix.detach().to_sparse_coo().to(w.dtype).t()
        else:
            matrix = (matrix.to_bcoo() if hasattr(matrix, "to_bcoo") else matrix).T
        return real_flat(variables, matrix @ w, variables.size, "the product with a sparse Jacobian")

    def row_norms(self) -> Floats:
        entries = self.compressed()
        return np.sqrt(np.bincount(entries.rows, entries.values**2, self.rows))


class Operator(Matrix):
    """Each row costs a product."""

    def __init__(
        self,
        variables: Variables,
        rows: int,
        backward: Callable[[Any], Any],
        forward: Callable[[Any], Any] | None = None,
    ) -> None:
        super().__init__(variables, rows)
        self._backward, self._forward = backward, forward

    def dense(self) -> Any:
        units = (self._from_host(np.eye(1, self.rows, row)) for row in range(self.rows))
        rows = [own_copy(self.variables, self._backward(unit)) for unit in units]
        return self.variables.arrays.join(rows or [self._from_host(np.empty(0))])

    def product(self, x: Any) -> Any:
        assert self._forward is not None, "only linear rows are multiplied by x"
        return self._forward(x)

    def transposed_product(self, w: Any) -> Any:
        return self._backward(w)


def _operator(value: Any, rows: int, variables: Variables, what: str) -> Operator:
    """SciPy's class works on the host. Any other object with `rmatvec` gets arrays of x0's library."""
    on_host = isinstance(value, getattr(sys.modules.get("scipy.sparse.linalg"), "LinearOperator", ()))

    def call(method: str, vector: Any) -> Any:
        try:
            return getattr(value, method)(variables.arrays.to_host(vector) if on_host else vector)
        except NotImplementedError as error:
            raise TypeError(f"{what} is an operator without {method}, which the solver needs") from error

    def backward(w: Any) -> Any:
        product = call("rmatvec", w)
        if getattr(product, "shape", None) == (variables.size,):
            return real_flat(variables, product, variables.size, f"the rmatvec of {what}")
        return variables.flatten(product, f"the rmatvec of {what}", variables.working)

    return Operator(
        variables,
        rows,
        backward,
        lambda x: real_flat(variables, call("matvec", x), rows, f"the matvec of {what}"),
    )


def _row_count(shape: tuple[int, ...], leaf: tuple[int, ...], rows: int | None) -> int | None:
    """The first axes count the rows, and the others are the leaf's."""
    counts = (math.prod(shape[:axes]) for axes in range(len(shape), -1, -1) if fits(shape[axes:], leaf))
    return next((count for count in counts if rows in (None, count)), None)


def _dense(value: Any, rows: int | None, variables: Variables, what: str) -> Dense:
    arrays, blocks = variables.arrays, []
    if not variables.tree.is_single and hasattr(value, "shape"):  # it has the columns of all leaves
        parts = [(value, (variables.size,), False)]
    else:
        parts = list(
            zip(variables.tree.leaves(value, what), variables.shapes, variables.complex, strict=True)
        )
    for part, leaf, pairs in parts:
        array = adopt(variables, part, what)
        if (count := _row_count(tuple(array.shape), leaf, rows)) is None:
            wanted = "rows" if rows is None else f"{rows} row{'s' * (rows != 1)}"
            raise ValueError(f"{what} has shape {tuple(array.shape)}, but must have {wanted} of shape {leaf}")
        if is_complex(array.dtype) and not pairs:
            raise TypeError(f"{what} is complex, but must hold real numbers")
        flat = (arrays.to_pairs if pairs else arrays.flatten)(array, variables.working)
        blocks.append((flat, (rows := count, math.prod(leaf) * (1 + pairs))))
    assert rows is not None
    if len(blocks) == 1:
        return Dense(variables, rows, blocks[0][0])
    join = getattr(arrays.xp, "concatenate", None) or arrays.xp.concat
    table = join([arrays.reshape(*block) for block in blocks], axis=1)
    return Dense(variables, rows, arrays.flatten(table, variables.working))


def as_matrix(value: Any, rows: int | None, variables: Variables, what: str) -> Matrix:
    """With a column for each variable, and `rows` rows if that is not None."""
    if isinstance(value, Matrix):
        return value
    if not (is_sparse(value) or hasattr(value, "rmatvec")):
        return _dense(value, rows, variables, what)
    if is_sparse(value) and len(value.shape) == 1:
        value = value.reshape((1, -1)) if hasattr(value, "tocsr") else value[None]
    shape = tuple(getattr(value, "shape", (rows, variables.size)))
    if len(shape) != 2 or shape[1] != variables.size or shape[0] is None or rows not in (None, shape[0]):
        raise ValueError(
            f"{what} has shape {shape}, but must have ({'rows' if rows is None else rows}, {variables.size})"
        )
    if hasattr(value, "rmatvec"):
        return _operator(value, int(shape[0]), variables, what)
    if is_complex(value.dtype):
        raise TypeError(f"{what} is complex, but must hold real numbers")
    return Sparse(variables, int(shape[0]), value)
