"""The forms that `constraints=` takes: SciPy's two classes, ours of the same names, and SLSQP's dicts."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from steadyqn._arrays.libraries import real_host_array
from steadyqn._arrays.variables import fits
from steadyqn._objective.functions import bind
from steadyqn._types import Floats

_DICT_LIMITS = {"eq": (0.0, 0.0), "ineq": (0.0, math.inf)}
_SOURCES = ("2-point", "3-point", "cs", "autograd", "vjp")


@dataclass(eq=False)
class LinearConstraint:
    """lb ≤ A·x ≤ ub. Unlike SciPy's class it leaves A as it is, so A may be on a GPU, or an operator.

    A has a column for each entry of x in C order, leaf after leaf. A dense row may also have x's structure.
    """

    A: Any
    lb: Any = -math.inf
    ub: Any = math.inf
    keep_feasible: Any = False


@dataclass(eq=False)
class NonlinearConstraint:
    """lb ≤ fun(x) ≤ ub, as SciPy's class of this name.

    `jac` is a function, True if `fun` returns (c, J), or "autograd", "vjp", "2-point", "3-point" or "cs".
    Without `fun`, `Solver.tell` takes c and J, and the limits have c's shape.
    """

    fun: Callable[..., Any] | None
    lb: Any = -math.inf
    ub: Any = math.inf
    jac: Callable[..., Any] | Literal[True, "2-point", "3-point", "cs", "autograd", "vjp"] | None = None
    _: KW_ONLY
    keep_feasible: Any = False
    finite_diff_rel_step: Any = None
    finite_diff_jac_sparsity: Any = None


Given = LinearConstraint | NonlinearConstraint


def _from_dict(given: Mapping[str, Any], name: str) -> NonlinearConstraint:
    kind, args = given.get("type"), given.get("args", ())
    if not isinstance(kind, str) or kind.lower() not in _DICT_LIMITS:
        raise ValueError(f'{name} has the type {kind!r}, but it must be "eq" or "ineq"')
    if "fun" not in given:
        raise ValueError(f'{name} has no "fun"')
    args = tuple(args) if isinstance(args, list) else args  # SLSQP unpacks any sequence
    return NonlinearConstraint(
        bind(given["fun"], args), *_DICT_LIMITS[kind.lower()], bind(given.get("jac"), args)
    )


def _as_ours(given: Any, name: str) -> Given:
    if isinstance(given, Mapping):
        return _as_ours(_from_dict(given, name), name)
    if not (hasattr(given, "lb") and hasattr(given, "ub") and (hasattr(given, "A") or hasattr(given, "fun"))):
        raise TypeError(
            f"{name} is a {type(given).__name__}, but must be a LinearConstraint, a NonlinearConstraint or a "
            "dict; limits on x itself go in bounds"
        )
    keep_feasible = getattr(given, "keep_feasible", False)
    if hasattr(given, "A"):
        return LinearConstraint(given.A, given.lb, given.ub, keep_feasible)
    if not (given.fun is None or callable(given.fun)):
        raise TypeError(f"the fun of {name} is {given.fun!r}, but must be a function")
    jac = getattr(given, "jac", None)
    if not (
        jac is None or isinstance(jac, bool) or callable(jac) or (isinstance(jac, str) and jac in _SOURCES)
    ):
        raise ValueError(
            f"the jac of {name} is a {type(jac).__name__}, but must be a function, True, None or one of "
            f"{', '.join(_SOURCES)}"
        )
    return NonlinearConstraint(
        given.fun,
        given.lb,
        given.ub,
        None if jac is False else jac,
        keep_feasible=keep_feasible,
        finite_diff_rel_step=getattr(given, "finite_diff_rel_step", None),
        finite_diff_jac_sparsity=getattr(given, "finite_diff_jac_sparsity", None),
    )


def as_list(constraints: Any) -> list[Given]:
    if constraints is None:
        return []
    is_one = isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)
    return [
        _as_ours(each, f"constraints[{k}]") for k, each in enumerate([constraints] if is_one else constraints)
    ]


def _limit(value: Any, absent: float, what: str) -> Floats:
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        entries = np.array(value, object)
        value = np.reshape([absent if each is None else each for each in entries.flat], entries.shape)
    return real_host_array(absent if value is None else value, what)


def given_limits(given: Given, name: str) -> tuple[Floats, Floats]:
    """On the host. None is no limit."""
    return _limit(given.lb, -math.inf, f"the lb of {name}"), _limit(given.ub, math.inf, f"the ub of {name}")


def row_limits(given: Given, name: str, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """For a c of this shape. Each is flat, with one number for all rows or one for each."""

    def flat(limit: Floats, side: str) -> Floats:
        if limit.size == 1 or fits(limit.shape, shape):
            return limit.ravel()
        try:
            return np.broadcast_to(limit, shape).flatten()
        except ValueError:
            raise ValueError(
                f"the {side} of {name} has shape {limit.shape}, but its rows have {shape}"
            ) from None

    low, high = map(flat, given_limits(given, name), ("lb", "ub"))
    lows, highs = np.broadcast_arrays(low, high)
    for row in np.flatnonzero(~(lows <= highs) | (lows == math.inf) | (highs == -math.inf))[:1]:
        raise ValueError(
            f"row {row} of {name} has lb = {lows[row]:g} and ub = {highs[row]:g}, but some finite value must "
            "lie between them"
        )
    return low, high
