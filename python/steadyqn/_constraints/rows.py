"""One constraint: how to evaluate it, and in which form the solver takes it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from steadyqn._arrays.variables import Variables
from steadyqn._constraints.autograd import by_autograd, has_autograd
from steadyqn._constraints.differences import JacobianDifferences
from steadyqn._constraints.forms import Forms
from steadyqn._constraints.given import Given, LinearConstraint, NonlinearConstraint, given_limits, row_limits
from steadyqn._constraints.matrices import (
    Dense,
    Matrix,
    Operator,
    Sparse,
    adopt,
    as_matrix,
    own_copy,
    real_flat,
)
from steadyqn._types import Floats

Form = Literal["dense_matrix", "jacobian", "sparse_matrix", "product"]
Point = Callable[[], Any]  # makes a copy of x, since each of the user's functions may change its own


class Rows(ABC):
    """`shape` is c's. `kind` is how its matrix or Jacobian comes."""

    form: Form = "product"
    shape: tuple[int, ...]
    kind: type[Matrix]
    has_costly_rows = False  # forming J takes a product for each row, at every evaluation
    norms: Floats | None = None  # of the rows at the start, where the solver cannot see them but we can

    def __init__(self, given: Given, name: str, variables: Variables) -> None:
        self.given, self.name, self._variables = given, name, variables

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def is_dense(self) -> bool:
        return self.form in ("dense_matrix", "jacobian")

    @property
    def is_evaluated(self) -> bool:
        """By us. The solver itself multiplies by a matrix."""
        return self.form in ("jacobian", "product")

    @abstractmethod
    def values(self, x: Point) -> Any:
        """c, flat and in the working precision."""

    @abstractmethod
    def evaluate(self, x: Point) -> tuple[Any, Matrix]: ...

    def _is_dense_in(self, forms: Forms) -> bool:
        return forms.take_dense(self.name, self.count, self.kind is Dense, self.has_costly_rows)

    def _set_shape(self, shape: tuple[int, ...]) -> None:
        self.shape = shape or (1,)
        self.low, self.high = row_limits(self.given, self.name, self.shape)


class LinearRows(Rows):
    def __init__(self, given: LinearConstraint, name: str, variables: Variables) -> None:
        super().__init__(given, name, variables)
        if any(variables.complex):
            raise ValueError(f"{name} is a matrix, but x0 is complex; give it as a function with real values")
        self.matrix = as_matrix(given.A, None, variables, f"the matrix of {name}")
        self.kind = type(self.matrix)
        self._set_shape((self.matrix.rows,))

    def choose_form(self, forms: Forms) -> None:
        if self._is_dense_in(forms):
            self.form, self.matrix = "dense_matrix", self.matrix.as_dense()
        elif self.kind is Sparse:
            self.form = "sparse_matrix"
        elif (norms := self.matrix.row_norms()) is not None:
            for row in np.flatnonzero(~np.isfinite(norms))[:1]:
                raise ValueError(f"row {row} of the matrix of {self.name} has an entry that is not finite")
            self.norms = norms

    def values(self, x: Point) -> Any:
        return self.matrix.product(self._variables.flatten(x(), "x", self._variables.working))

    def evaluate(self, x: Point) -> tuple[Any, Matrix]:
        return self.values(x), self.matrix


class NonlinearRows(Rows):
    given: NonlinearConstraint

    def __init__(
        self, given: NonlinearConstraint, name: str, variables: Variables, box: dict[str, Any]
    ) -> None:
        super().__init__(given, name, variables)
        self.told: tuple[Any, Any] | None = None  # c and J, where there is no function
        self._differences = None
        jac = given.jac
        # SciPy's class fills in "2-point" by itself, so that means only that jac is missing.
        self._uses_autograd = given.fun is not None and (
            jac in ("autograd", "vjp") or (jac in (None, "2-point") and has_autograd(variables))
        )
        if self._uses_autograd and not has_autograd(variables):
            raise TypeError(f'jac="{jac}" of {name} needs x0 to be a PyTorch or JAX array, or a tree of them')
        if given.fun is not None and not (self._uses_autograd or callable(jac) or jac is True):
            self._differences = JacobianDifferences(given, name, variables, box)

    def choose_form(self, forms: Forms, x: Point) -> None:
        """It calls fun to find c's shape, and jac only where J's kind decides the form."""
        given, matrix = self.given, None
        self.kind = Operator if given.jac == "vjp" else Dense
        if given.fun is None:
            self._set_shape(np.broadcast_shapes(*(limit.shape for limit in given_limits(given, self.name))))
        else:
            c, jacobian = self._call(x)
            self._set_shape(tuple(adopt(self._variables, c, f"the value of {self.name}").shape))
            if not self._uses_autograd and forms.depend_on_kind(self.count):
                self.kind = type(matrix := self._matrix(jacobian()))
        self.has_costly_rows = self._uses_autograd or self.kind is Operator
        if self._is_dense_in(forms):
            self.form = "jacobian"
        elif matrix is not None and (norms := matrix.row_norms()) is not None:
            self.norms = np.where(np.isfinite(norms), norms, 0)

    def values(self, x: Point) -> Any:
        return self._flat(self._call(x)[0])

    def evaluate(self, x: Point) -> tuple[Any, Matrix]:
        c, jacobian = self._call(x)
        return self._flat(c), self._matrix(jacobian())

    def _call(self, x: Point) -> tuple[Any, Callable[[], Any]]:
        """c as the user gives it, and what makes J."""
        fun, jac, differences = self.given.fun, self.given.jac, self._differences
        if fun is None or jac is True or self._uses_autograd:
            if self._uses_autograd and fun is not None:
                pair: Any = by_autograd(fun, self._variables, self.name, x())
            else:
                pair = self.told if fun is None else fun(x())
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise TypeError(f"{self.name} must give the pair (c, J), but gave a {type(pair).__name__}")
            return pair[0], lambda: pair[1]
        c = fun(x())
        if differences is not None:
            c = own_copy(self._variables, adopt(self._variables, c, f"the value of {self.name}"))
            return c, lambda: differences(x(), c)
        assert callable(jac)
        return c, lambda: jac(x())

    def _flat(self, c: Any) -> Any:
        return real_flat(self._variables, c, self.count, f"the value of {self.name}")

    def _matrix(self, jacobian: Any) -> Matrix:
        return as_matrix(jacobian, self.count, self._variables, f"the Jacobian of {self.name}")
