"""A replacement for `scipy.optimize.fmin_l_bfgs_b`."""

import sys
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from steadyqn._minimize import minimize
from steadyqn._scipy.conventions import scipy_status
from steadyqn._types import Bounds, Floats, Function, Number, Numbers, Scaling


class Information(TypedDict):
    grad: Floats
    task: str
    funcalls: int
    nit: int
    warnflag: Literal[0, 1, 2]  # converged, at a limit, or stopped for the reason in `task`


def fmin_l_bfgs_b(
    func: Function[Floats],
    x0: ArrayLike,
    fprime: Function[Floats] | None = None,
    args: Iterable[object] = (),
    approx_grad: bool | int = 0,
    bounds: Bounds | None = None,
    m: int = 10,
    factr: Number = 1e7,
    pgtol: Number | None = None,
    epsilon: Numbers | None = 1e-8,
    iprint: int | None = -1,
    maxfun: Number = 15000,
    maxiter: Number = 15000,
    disp: int | None = None,
    callback: Callable[..., object] | None = None,
    maxls: int = 20,
    *,
    scaling: Scaling | None = None,
) -> tuple[Floats, float, Information]:
    """Takes SciPy's arguments and returns its `(x, f, d)`. As there, x is flat and in float64.

    Args:
        func: `func(x, *args)` returns `(f, g)`, or f alone with `fprime` or `approx_grad`.
        approx_grad: Takes finite differences, with the step `epsilon`.
        m: The number of curvature pairs.
        factr: Stops when an iteration changes f by at most factr·2⁻⁵²·max(|f|, 1).
        pgtol: Stops when no entry of the projected gradient is larger. The default is 1e-5.
        scaling: "scalar" finds the minimum that SciPy finds where there are many: from 0, that of least norm.
    """
    start: Any = np.ravel(np.asarray(x0))
    result = minimize(
        func,
        start if np.iscomplexobj(start) else start.astype(float),
        args=tuple(args),
        jac=None if approx_grad else True if fprime is None else fprime,
        bounds=bounds,
        maxcor=m,
        ftol=factr * sys.float_info.epsilon,
        gtol=pgtol,
        eps=epsilon,
        iprint=iprint,
        maxfun=maxfun,
        maxiter=maxiter,
        disp=disp,
        callback=callback,
        maxls=maxls,
        scaling=scaling,
        hess_inv=False,
    )
    information = Information(
        grad=result.jac,
        task=result.message,
        funcalls=result.nfev,
        nit=result.nit,
        warnflag=scipy_status(result),
    )
    return result.x, result.fun, information
