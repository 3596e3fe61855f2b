"""SciPy's conventions for callbacks, options and results."""

import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from steadyqn._results.fields import Progress, Result
from steadyqn._solver.solver import MAX_MEMORY
from steadyqn._types import Options
from steadyqn._warnings import warn

# scipy.optimize.minimize gives these to every method, so they show who is calling.
_ALWAYS_PASSED = {"hess", "hessp", "constraints"}
_LIMITS = ("max_iterations", "max_evaluations", "time_limit")


def _as_solver_callback(callback: Callable[..., object]) -> Callable[[Progress], bool]:
    try:
        wants_progress = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a builtin without a signature
        wants_progress = False

    def call(progress: Progress) -> bool:
        try:
            answer = callback(intermediate_result=progress) if wants_progress else callback(progress.x)
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    return call


def is_called_by_scipy(options: Mapping[str, object]) -> bool:
    return set(options) >= _ALWAYS_PASSED


def _drop_unused(options: dict[str, Any]) -> None:
    """Under SciPy an unknown option is only a warning, since one dict often serves several methods."""
    is_scipy = is_called_by_scipy(options)
    for name in ("hess", "hessp", "workers"):
        if (value := options.pop(name, None)) is not None and value is not False:
            warn(f"steadyqn does not use {name}")
    known = {"callback", *Options.__annotations__}
    if is_scipy and (unknown := [name for name in options if name not in known]):
        category = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", RuntimeWarning)
        warn(f"Unknown solver options: {', '.join(unknown)}", category)
        for name in unknown:
            del options[name]


def _take_memory(options: dict[str, Any]) -> Any:
    memory = options["memory"]
    if (maxcor := options.pop("maxcor", None)) is None:
        return memory
    if memory not in (10, maxcor):
        raise ValueError(f"memory is {memory} and maxcor is {maxcor}, but they are the same option")
    if maxcor > MAX_MEMORY:
        warn(f"maxcor is {maxcor}, but only {MAX_MEMORY} pairs are kept")
    return min(maxcor, MAX_MEMORY)


def translate_options(options: dict[str, Any]) -> None:
    """From SciPy's terms into those of `Solver`, but for the steps of finite differences."""
    _drop_unused(options)
    options["memory"] = _take_memory(options)
    if options["callback"] is not None:
        options["callback"] = _as_solver_callback(options["callback"])


def scipy_status(result: Result) -> Literal[0, 1, 2]:
    """Success, a limit, or anything else. scikit-learn warns of 1, and may raise on 2."""
    return 0 if result.success else 1 if result.reason in _LIMITS else 2


def translate_result(result: Result) -> None:
    result.status = scipy_status(result)
    if result.reason == "cancelled":
        result.status = 99
        result.message = f"`callback` raised `StopIteration` or returned True. {result.message}"
