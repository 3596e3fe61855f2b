"""The forms that `preconditioner=` takes."""

import math
import sys
from collections.abc import Callable
from typing import Any

from steadyqn import _core
from steadyqn._arrays.variables import Variables

Apply = Callable[[_core.View], object]


def _is_matrix(value: Any, variables: Variables) -> bool:
    """A LinearOperator, a sparse matrix, or a dense one that cannot be meant as the diagonal."""
    shape = tuple(getattr(value, "shape", ()))
    entries = sum(map(math.prod, variables.shapes))
    is_sparse = hasattr(value, "nnz") or "sparse" in str(getattr(value, "layout", ""))
    if hasattr(value, "matvec") or (is_sparse and len(shape) == 2):
        if shape not in ((), (entries, entries)):
            raise ValueError(f"preconditioner has shape {shape}, but x0 has {entries} values")
        return True
    return entries > 1 and shape == (entries, entries)


def _product_with(matrix: Any, variables: Variables) -> Callable[[Any], Any]:
    """From x0's structure to itself. The matrix acts on all entries in C order, leaf after leaf."""
    arrays = variables.arrays
    multiply = matrix.matvec if hasattr(matrix, "matvec") else matrix.__matmul__
    on_host = type(matrix).__module__.partition(".")[0] in ("numpy", "scipy") or isinstance(
        matrix, getattr(sys.modules.get("scipy.sparse.linalg"), "LinearOperator", ())
    )

    def apply(q: Any) -> Any:
        flat = arrays.join([arrays.reshape(leaf, (-1,)) for leaf in variables.tree.leaves(q, "q")])
        product = arrays.reshape(
            arrays.from_host(multiply(arrays.to_host(flat))) if on_host else multiply(flat), (-1,)
        )
        leaves, begin = [], 0
        for shape in variables.shapes:
            leaves.append(product[begin : (begin := begin + math.prod(shape))])
        return variables.tree.build(leaves)

    return apply


def as_function(preconditioner: Any, variables: Variables) -> Callable[[Any], Any] | None:
    """From x0's structure to itself, or None if `preconditioner` is a diagonal."""
    if _is_matrix(preconditioner, variables):
        return _product_with(preconditioner, variables)
    return preconditioner if callable(preconditioner) else None


def as_operator(preconditioner: Any, variables: Variables) -> Apply | None:
    """What the solver calls for r = M·q, or None if `preconditioner` is a diagonal."""
    if (function := as_function(preconditioner, variables)) is None:
        return None
    return lambda q: variables.pack(function(variables.unpack(q)), "the preconditioner's result", q.precision)
