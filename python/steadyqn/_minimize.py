import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from steadyqn._results import Progress, Result
from steadyqn._solver import Path, Solver


def _in_scipy_style(callback: Callable[..., Any]) -> Callable[[Progress], bool]:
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


def _check_scipy_arguments(jac: Any, options: dict[str, Any]) -> None:
    if options.pop("bounds", None) is not None:
        raise ValueError("steadyqn minimizes without bounds; remove them, or use a method such as L-BFGS-B")
    constraints = options.pop("constraints", None)
    if constraints is not None and not (isinstance(constraints, list | tuple) and len(constraints) == 0):
        raise ValueError("steadyqn minimizes without constraints; remove them, or use a method such as SLSQP")
    if jac is not True and not callable(jac):
        raise ValueError(
            "steadyqn needs the gradient: give jac a function, or jac=True if fun returns (f, g)"
        )
    for name in ("hess", "hessp", "disp"):
        if options.pop(name, None) not in (None, False):
            warnings.warn(f"steadyqn does not use {name}", RuntimeWarning, stacklevel=3)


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
    jac: Callable[..., Any] | bool | None = True,
    tol: float | None = None,
    checkpoint: Path | None = None,
    resume: Path | None = None,
    **options: Any,
) -> Result:
    """Minimizes a smooth function. It also serves as `method=` of `scipy.optimize.minimize`.

    Args:
        fun: `fun(x, *args)` returns `(f, g)`, or f alone if `jac` is a function.
        x0: Numbers in any shape, or a NumPy, PyTorch, CuPy or JAX array. It is never changed. Its float
            type is the working precision, and its device decides where the solver runs.
        method: "adaptive", "paper", "paper-ms", "lbfgs" or "lbfgs-ms".
        gtol: The solve has converged when no entry of g is larger. SciPy's `tol` replaces the default.
        maxiter: The limit on iterations.
        maxfun: The limit on evaluations.
        memory: The number of curvature pairs.
        eps_f: The relative error of f. "adaptive" learns the noise by itself.
        eval_dtype: The dtype of the x that `fun` gets. A list, narrowest first, is a ladder to climb.
        history_dtype: The dtype of the stored pairs.
        callback: As in SciPy: `callback(x)`, or `callback(intermediate_result)` for a `Progress`.
            It stops the solve by raising StopIteration or returning True.
        checkpoint: A file to save the final state to.
        resume: A checkpoint to go on from.
        **options: relative_gtol, max_seconds, patience, absolute_noise, first_step, constants, threads,
            engine and label.
    """
    _check_scipy_arguments(jac, options)
    extra = args if isinstance(args, tuple) else (args,)
    solver = Solver(
        x0,
        resume=resume,
        callback=None if callback is None else _in_scipy_style(callback),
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
    while (x := solver.ask()) is not None:
        answer = (fun(x, *extra), jac(x, *extra)) if callable(jac) else fun(x, *extra)
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise TypeError(f"fun must return the pair (f, g), but returned a {type(answer).__name__}")
        solver.tell(*answer)
    result = solver.finish()
    if checkpoint is not None:
        try:
            solver.save(checkpoint)
        except OSError as error:  # the result is worth more than the file
            warnings.warn(str(error), RuntimeWarning, stacklevel=2)
    return result
