import contextlib
import dataclasses
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from steadyqn._constraints import take_constraints
from steadyqn._objectives import Differences, Objective, bind, takes_differences, with_gradient
from steadyqn._results import Progress, Result
from steadyqn._solver import MAX_MEMORY, Path, Solver
from steadyqn._variables import Variables

# Rounding in a difference quotient can exceed any gtol, so f itself must say when to stop.
_FTOL_WITH_DIFFERENCES = 1e-11


def _in_scipy_style(
    callback: Callable[..., Any], differences: Differences | None
) -> Callable[[Progress], bool]:
    try:
        wants_progress = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a builtin without a signature
        wants_progress = False

    def call(progress: Progress) -> bool:
        if differences is not None:
            progress = dataclasses.replace(progress, nfev=differences.calls)
        try:
            answer = callback(intermediate_result=progress) if wants_progress else callback(progress.x)
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    return call


def _drop_scipy_arguments(options: dict[str, Any]) -> None:
    constraints = options.pop("constraints", None)
    if constraints is not None and not (isinstance(constraints, list | tuple) and len(constraints) == 0):
        raise ValueError(
            "steadyqn minimizes without constraints other than bounds; use a method such as SLSQP"
        )
    for name in ("hess", "hessp", "workers"):
        if options.pop(name, None) not in (None, False):
            warnings.warn(f"steadyqn does not use {name}", RuntimeWarning, stacklevel=3)


def _take_differences(
    fun: Callable[[Any], Any], x0: Any, jac: Any, options: dict[str, Any]
) -> Differences | None:
    steps = options.pop("eps", None), options.pop("finite_diff_rel_step", None)
    if not takes_differences(jac):
        return None
    variables = Variables(x0)
    constraints = take_constraints(variables, options)
    options.update(constraints)
    if options.get("ftol") is None:
        options["ftol"] = _FTOL_WITH_DIFFERENCES
    return Differences(fun, variables, constraints, jac == "3-point", *steps)


def _run(solver: Solver, objective: Objective) -> Result:
    try:
        while (x := solver.ask()) is not None:
            solver.tell(*objective(x))
    except BaseException as error:
        with contextlib.suppress(Exception):  # the first error is the cause
            if not hasattr(error, "result"):
                error.result = solver.finish()  # type: ignore[attr-defined]
        raise
    return solver.finish()


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    *,
    method: str = "adaptive",
    gtol: float = 1e-5,
    maxiter: int | None = 15000,
    maxfun: int | None = None,
    memory: int = 10,
    eps_f: float | None = None,
    eval_dtype: Any = None,
    history_dtype: Any = None,
    callback: Callable[..., Any] | None = None,
    args: Any = (),
    jac: Callable[..., Any] | bool | str | None = True,
    tol: float | None = None,
    checkpoint: Path | None = None,
    resume: Path | None = None,
    **options: Any,
) -> Result:
    """Minimizes a smooth function. It also serves as `method=` of `scipy.optimize.minimize`.

    An exception that ends the solve has the best point so far as its attribute `result`.

    Args:
        fun: `fun(x, *args)` returns `(f, g)`, or f alone unless `jac` is True.
        x0: Numbers in any shape, a NumPy, PyTorch, CuPy or JAX array, or a dict, list or tuple of arrays.
            It is never changed. Its float type is the working precision, and its device decides where the
            solver runs. If it is complex, g is ∂f/∂Re(x) + i·∂f/∂Im(x).
        method: "adaptive", "paper", "paper-ms", "lbfgs" or "lbfgs-ms".
        gtol: The solve has converged when no entry of the projected gradient is larger. SciPy's `tol`
            replaces the default.
        maxiter: The limit on iterations.
        maxfun: The limit on calls of `fun`.
        memory: The number of curvature pairs. SciPy's `maxcor` replaces the default.
        eps_f: The relative error of f. "adaptive" learns the noise by itself.
        eval_dtype: The dtype of the x that `fun` gets. A list, narrowest first, is a ladder to climb.
        history_dtype: The dtype of the stored pairs.
        callback: As in SciPy: `callback(x)`, or `callback(intermediate_result)` for a `Progress`.
            It stops the solve by raising StopIteration or returning True.
        jac: True, a function, "autograd" for the framework of x0, or finite differences: None, "2-point"
            or "3-point", with the step `eps` or `finite_diff_rel_step`.
        checkpoint: A file to save the final state to.
        resume: A checkpoint to go on from.
        **options:
            bounds: A `Bounds`, a list of pairs or `(lower, upper)`; or give `lower` and `upper`.
            l1: Adds the sum of l1·|x| to f. One weight, or one for each variable.
            max_step: No entry of x moves further in one step.
            preconditioner: A function of q, a LinearOperator, a matrix, or a diagonal of x0's shape.
            scaling: "diagonal" or "scalar".
            ftol: Stops when an iteration changes f by at most ftol·max(|f|, 1).
            hess_inv: False declines `result.hess_inv`, which holds the workspace for as long as it lives.
            disp, iprint: Print progress.
            trace: True adds `result.trace`.
            And relative_gtol, max_seconds, maxls, patience, absolute_noise, first_step, constants, threads,
            engine and label.
    """
    _drop_scipy_arguments(options)
    if (maxcor := options.pop("maxcor", None)) is not None:
        if memory not in (10, maxcor):
            raise ValueError(f"memory is {memory} and maxcor is {maxcor}, but they are the same option")
        if maxcor > MAX_MEMORY:
            warnings.warn(
                f"maxcor is {maxcor}, but only {MAX_MEMORY} pairs are kept", RuntimeWarning, stacklevel=2
            )
        memory = min(maxcor, MAX_MEMORY)
    fun, jac = bind(fun, args), bind(jac, args)
    differences = _take_differences(fun, x0, jac, options)
    if differences is not None and maxfun is not None and 1 <= maxfun < float("inf"):
        maxfun = max(1, maxfun // differences.calls_each)
    solver = Solver(
        x0,
        resume=resume,
        callback=None if callback is None else _in_scipy_style(callback, differences),
        method=method,
        gtol=tol if tol is not None and gtol == 1e-5 else gtol,
        maxiter=maxiter,
        maxfun=maxfun,
        memory=memory,
        eps_f=eps_f,
        eval_dtype=eval_dtype,
        history_dtype=history_dtype,
        **options,
    )
    result = _run(solver, differences or with_gradient(fun, jac, solver._variables))
    if differences is not None:
        result.nfev = differences.calls
    if checkpoint is not None:
        try:
            solver.save(checkpoint)
        except OSError as error:  # the result is worth more than the file
            warnings.warn(str(error), RuntimeWarning, stacklevel=2)
    return result
