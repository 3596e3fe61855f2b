import functools
import sys
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

from steadyqn._results.inverse_hessian import InverseHessian
from steadyqn._types import Floats, Reason, X


@functools.cache
def _as_optimize_result(kind: type, optimize_result: type) -> type:
    return type(kind.__name__, (kind, optimize_result), {"__module__": kind.__module__, "_kind": kind})


def _empty(kind: Any) -> Any:
    return kind.__new__(kind)


class _Fields(dict[str, Any]):
    """Fields are both attributes and keys. It is SciPy's OptimizeResult, if the program has loaded that."""

    if not TYPE_CHECKING:  # or a misspelt field would pass

        def __new__(cls, *arguments, **fields):
            base = getattr(sys.modules.get("scipy.optimize"), "OptimizeResult", dict)
            return dict.__new__(cls if issubclass(cls, base) else _as_optimize_result(cls, base))

        def __getattr__(self, name):
            try:
                return self[name]
            except KeyError:
                raise AttributeError(name) from None

        __setattr__ = dict.__setitem__
        __delattr__ = dict.__delitem__
        __dict__ = property(lambda self: self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _empty, (vars(type(self)).get("_kind", type(self)),), None, None, iter(self.items())

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        return "\n".join(f"{key:>19}: {value}" for key, value in self.items())


class Result(_Fields, Generic[X]):
    """The outcome of a solve. As in SciPy's OptimizeResult, fields are both attributes and keys."""

    x: X
    fun: float
    jac: X  # None if nothing was evaluated; with constraints, also if x is from before a resume
    nit: int
    nfev: int
    njev: int
    success: bool  # gtol is met, or ftol if that was given
    status: int  # 0 on success
    reason: Reason
    message: str
    gradient_norm: float
    nfev_by_dtype: dict[str, int]
    solver_seconds: float
    objective_seconds: float
    workspace_bytes: int
    variables_on_bound: int
    multipliers: list[Any]  # an array of x0's library for each constraint, with jac + Jᵀλ = 0
    constr_violation: float  # the furthest that a row is outside its limits
    lagrangian_grad: X  # only with constraints: jac + Jᵀλ
    constraint_detected: bool  # g is projected on a subspace, so the solve kept to scalar scaling
    tolerance_is_loose: bool  # the default gtol ended the solve before g had fallen much
    hess_inv: InverseHessian[X]  # None if it was declined, and after pickling
    trace: dict[str, Floats]  # only on request: nit, nfev, fun, gradient_norm and rung of each iteration
    trace_start: dict[str, float]  # with it: the same for the start


@dataclass(repr=False, eq=False)
class Progress(_Fields, Generic[X]):
    """The state after an iteration. It is the callback's own: a change does not reach the solve."""

    x: X
    fun: float
    nit: int
    nfev: int
    gradient_norm: float
    step: float
    mu: float
    noise: float
    njev: int = field(default_factory=int)  # a plain default would hide the key
    constr_violation: float = field(default_factory=float)
