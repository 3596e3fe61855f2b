"""`result.hess_inv`."""

import functools
from collections.abc import Callable
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike

from steadyqn._arrays.libraries import numpy_dtype
from steadyqn._arrays.variables import Variables
from steadyqn._types import Floats, X


class InverseHessian(Generic[X]):
    """The solver's last approximation of the inverse Hessian. It keeps the solver's workspace alive.

    It is a `scipy.sparse.linalg.LinearOperator` if SciPy is installed, and acts on flat NumPy vectors.
    """

    def __init__(self, variables: Variables, multiply: Callable[[Any], Any]) -> None:
        self._variables = variables
        self._multiply = multiply
        self.dtype = numpy_dtype(variables.working)
        self.shape = (variables.size, variables.size)

    def apply(self, v: X) -> X:
        """The product with a value in x0's structure, on x0's device."""
        variables = self._variables
        product: X = variables.unflatten(
            self._multiply(variables.flatten(v, "the vector", variables.working))
        )
        return product

    def todense(self) -> Floats:
        if self._variables.ranks.size > 1:
            raise ValueError("todense() needs all of x, but it is sharded")
        return self._matmat(np.eye(self.shape[0], dtype=self.dtype))

    def dot(self, v: ArrayLike) -> Floats:
        return self._matvec(v) if np.ndim(v) == 1 else self._matmat(v)

    def matvec(self, v: ArrayLike) -> Floats:
        return self.dot(v)

    def __matmul__(self, v: ArrayLike) -> Floats:
        return self.dot(v)

    def _matvec(self, v: Any) -> Floats:
        if np.iscomplexobj(v):
            return self._matvec(v.real) + 1j * self._matvec(v.imag)
        arrays = self._variables.arrays
        return np.asarray(arrays.to_host(self._multiply(arrays.from_host(np.array(v, self.dtype).ravel()))))

    def _matmat(self, columns: Any) -> Floats:
        return np.column_stack([self._matvec(column) for column in np.asarray(columns).T])

    def _adjoint(self) -> "InverseHessian[X]":
        return self

    _transpose = _adjoint

    def __repr__(self) -> str:
        return f"<{self.shape[0]}x{self.shape[1]} InverseHessian with dtype={self.dtype}>"

    # The workspace is many times the size of x, and may be on a GPU.
    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __copy__(self) -> "InverseHessian[X]":
        return self

    def __deepcopy__(self, memo: Any) -> "InverseHessian[X]":
        return self


@functools.cache
def _operator_class() -> type[InverseHessian]:
    try:
        from scipy.sparse.linalg import LinearOperator
    except ImportError:
        return InverseHessian

    class Operator(InverseHessian, LinearOperator):  # type: ignore[misc]
        dot, matvec, __matmul__ = LinearOperator.dot, LinearOperator.matvec, LinearOperator.__matmul__

        def __init__(self, variables: Variables, multiply: Callable[[Any], Any]) -> None:
            InverseHessian.__init__(self, variables, multiply)
            LinearOperator.__init__(self, self.dtype, self.shape)

    return Operator


def inverse_hessian(variables: Variables, multiply: Callable[[Any], Any]) -> InverseHessian:
    """`multiply` takes and returns flat arrays of x0's library."""
    return _operator_class()(variables, multiply)
