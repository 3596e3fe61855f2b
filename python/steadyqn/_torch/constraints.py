"""Constraints on the whole of the parameters, as those of this rank's solver."""

import inspect
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor

from steadyqn._arrays.variables import Variables
from steadyqn._constraints.autograd import torch_pullback
from steadyqn._constraints.forms import ALWAYS_DENSE
from steadyqn._constraints.given import Given, LinearConstraint, NonlinearConstraint, given_limits
from steadyqn._constraints.matrices import Matrix, Operator, adopt, as_matrix
from steadyqn._ranks.groups import sum_in_place
from steadyqn._torch.parameters import Parameters, is_distributed
from steadyqn._torch.peers import Peers
from steadyqn._torch.shares import Share


def _call(function: Callable[..., Any], x: Tensor) -> Any:
    """With the flat parameters, or with nothing if it is a closure."""
    try:
        inspect.signature(function).bind(x)
    except TypeError:
        return function()
    except ValueError:  # a builtin without a signature
        pass
    return function(x.clone())


def _real(tensor: Tensor) -> Tensor:
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


class ParameterConstraints:
    """`whole` stands for all of the flat parameters. Over several ranks c is their mean, as the loss is.

    Ranks that share a solver give it a few rows as dense shares. Of many rows, rank 0 owns all.
    """

    def __init__(self, parameters: Parameters, whole: Variables, share: Share, peers: Peers) -> None:
        self._parameters, self._whole, self._share, self._peers = parameters, whole, share, peers

    def for_solver(self, constraints: list[Given]) -> list[Given]:
        return [self._adapt(each, f"constraints[{k}]") for k, each in enumerate(constraints)]

    def _adapt(self, given: Given, name: str) -> Given:
        share, whole = self._share, self._whole
        if isinstance(given, NonlinearConstraint):
            return self._as_function(given, name, lambda x: self._evaluate(given, name, x))
        if share.ranks.size == 1:
            return given
        matrix = as_matrix(given.A, None, whole, f"the matrix of {name}")
        if matrix.rows > ALWAYS_DENSE:
            return self._as_function(
                given, name, lambda x: (matrix.product(x.to(self._parameters.working)), matrix)
            )
        return LinearConstraint(self._columns(matrix), given.lb, given.ub)

    def _columns(self, matrix: Matrix) -> Tensor:
        """Those of this rank's solver."""
        rows = matrix.dense().view(matrix.rows, self._whole.size)
        return torch.stack([self._share.take(self._parameters.local(row)) for row in rows])

    def _evaluate(self, given: NonlinearConstraint, name: str, x: Tensor) -> tuple[Any, Matrix]:
        fun, whole, tensors = given.fun, self._whole, self._parameters.tensors
        if fun is None:
            raise ValueError(f"{name} has no fun")
        if given.jac is True or callable(given.jac):
            with torch.enable_grad():
                c, jacobian = _call(fun, x) if given.jac is True else (_call(fun, x), _call(given.jac, x))
            c = adopt(whole, c, f"the value of {name}")
            return c, as_matrix(jacobian, c.numel(), whole, f"the Jacobian of {name}")
        # c may depend on the parameters through x, or through the model.
        leaves = [x.requires_grad_(), *(tensor for tensor in tensors if tensor.requires_grad)]
        c, pull = torch_pullback(lambda: _call(fun, x), leaves, name)

        def backward(w: Tensor) -> Tensor:
            found = iter(pull(w))
            through_x = next(found).to(self._parameters.working)
            parts = [next(found) if tensor.requires_grad else torch.zeros_like(tensor) for tensor in tensors]
            return through_x + torch.cat([_real(part.to_dense()).reshape(-1).to(through_x) for part in parts])

        return c, Operator(whole, c.numel(), backward)

    def _as_function(
        self, given: Given, name: str, evaluate: Callable[[Tensor], tuple[Any, Matrix]]
    ) -> Given:
        parameters, share, whole = self._parameters, self._share, self._whole
        if any(map(is_distributed, parameters.tensors)):
            raise ValueError(
                f"{name} needs all of the parameters, but no rank holds them whole; DTensors take "
                f"only matrices of up to {ALWAYS_DENSE} rows"
            )
        is_first = share.ranks.rank == 0

        def fun(part: Tensor) -> tuple[Any, Any]:
            x = parameters.rounded(share.spread(part))
            if not torch.equal(
                x, parameters.read()
            ):  # a needless write would spoil another constraint's graph
                parameters.write(x)
            c, jacobian = evaluate(x)
            c, rows = self._mean(c.to(parameters.working)), jacobian.rows
            if self._peers.ranks.size == 1:
                return c, jacobian
            if rows <= ALWAYS_DENSE:
                mean = as_matrix(self._mean(jacobian.dense()).view(rows, -1), rows, whole, name)
                return c if is_first else torch.zeros_like(c), self._columns(mean)

            def rmatvec(w: Tensor) -> Tensor:
                if share.ranks.size > 1:
                    w = w if is_first else w.new_zeros(rows)
                    sum_in_place(w, share.group)
                return share.take(self._mean(jacobian.transposed_product(w)))

            return c if is_first else c.new_empty(0), SimpleNamespace(rmatvec=rmatvec)

        low, high = given_limits(given, name)
        if not is_first and max(low.size, high.size) > ALWAYS_DENSE:
            return NonlinearConstraint(fun, -math.inf, math.inf, True)
        return NonlinearConstraint(fun, low, high, True, keep_feasible=given.keep_feasible)

    def _mean(self, values: Tensor) -> Tensor:
        if (size := self._peers.ranks.size) > 1:
            sum_in_place(values := values / size, self._peers.group)
        return values
