import math
from collections.abc import Callable
from typing import Any, overload

from steadyqn._objective.functions import bind, takes_differences, with_gradient
from steadyqn._ranks.communicators import ranks_of
from steadyqn._results.fields import Result
from steadyqn._scipy.conventions import is_called_by_scipy, translate_options, translate_result
from steadyqn._solver.difference_solve import DifferenceSolve
from steadyqn._solver.loop import attaching_result, run
from steadyqn._solver.solver import Solver
from steadyqn._types import (
    CellsOption,
    Communicator,
    Count,
    DType,
    Floats,
    Function,
    FurtherOptions,
    GridOption,
    Jac,
    Method,
    Number,
    Numbers,
    Options,
    Path,
    PointsOption,
    Unpack,
    X,
)


@overload
def minimize(
    fun: Function[Floats],
    x0: Numbers,
    *,
    jac: Function[Floats] | Jac = True,
    callback: Callable[..., object] | None = None,
    **options: Unpack[Options],
) -> Result[Floats]: ...


@overload
def minimize(
    fun: Function[X],
    x0: X,
    *,
    jac: Function[X] | Jac = True,
    callback: Callable[..., object] | None = None,
    **options: Unpack[Options],
) -> Result[X]: ...


def minimize(
    fun: Function[X],
    x0: X | Numbers,
    *,
    method: Method | None = "adaptive",
    gtol: Number | None = None,
    maxiter: Number | None = 15000,
    maxfun: Number | None = None,
    memory: Count | None = 10,
    eps_f: Number | None = None,
    eval_dtype: DType = None,
    history_dtype: DType = None,
    grid: GridOption = None,
    points: PointsOption = None,
    cells: CellsOption = None,
    comm: Communicator = None,
    callback: Callable[..., object] | None = None,
    args: object = (),
    jac: Function[X] | Jac = True,
    tol: Number | None = None,
    checkpoint: Path | None = None,
    resume: Path | bytes | None = None,
    **options: Unpack[FurtherOptions],
) -> Result[X]:
    """Minimizes a smooth function. It also serves as `method=` of `scipy.optimize.minimize`.

    An exception that ends the solve has the best point so far as its attribute `result`.

    Args:
        fun: `fun(x, *args)` returns `(f, g)`, or f alone unless `jac` is True.
        x0: Numbers in any shape, a NumPy, PyTorch, CuPy or JAX array, or a dict, list or tuple of arrays.
            It is never changed. Its float type is the working precision, and its device decides where the
            solver runs. If it is complex, g is ∂f/∂Re(x) + i·∂f/∂Im(x).
        method: "adaptive", "paper", "paper-ms", "lbfgs" or "lbfgs-ms".
        gtol: The solve has converged when no entry of the projected gradient is larger. The default
            is SciPy's `tol`, or else 1e-5. `relative_gtol` that is given alone decides alone.
        maxiter: The limit on iterations.
        maxfun: The limit on calls of `fun`.
        memory: The number of curvature pairs. SciPy's `maxcor` replaces the default.
        eps_f: The relative error of f. "adaptive" learns the noise by itself.
        eval_dtype: The dtype of the x that `fun` gets. A list, narrowest first, is a ladder to climb.
        history_dtype: The dtype of the stored pairs.
        grid: Where the variables of a field lie, so that evaluations hardly grow with its size. True takes
            all axes of x0, or of each leaf. `dict(shape=, axes=, periodic=)` gives the row-major shape, its
            spatial axes and those that wrap around. A tree or a list has an entry for each leaf.
        points: The same for mesh nodes or atoms: k rows of 1, 2 or 3 coordinates, for x of k rows.
        cells: A mesh, with or without its points: an integer array with a row of nodes for each cell, a list
            of such arrays, or a SciPy sparse matrix. x has a row for each node.
        comm: An mpi4py communicator or a torch.distributed process group. x0 is then this rank's shard, and
            f its share of the sum.
        callback: As in SciPy: `callback(x)`, or `callback(intermediate_result)` for a `Progress`.
            It stops the solve by raising StopIteration or returning True.
        jac: True, a function, "autograd" for the framework of x0, or finite differences: None, "2-point"
            or "3-point", with the first step `eps` or `finite_diff_rel_step`.
        checkpoint: A file for the state, written when the solve ends, also by Ctrl-C or an exception.
        resume: A checkpoint to go on from: its path, or its bytes.
        **options:
            bounds: A `Bounds`, a list of pairs or `(lower, upper)`; or give `lower` and `upper`.
            constraints: A `LinearConstraint`, a `NonlinearConstraint` or one of SLSQP's dicts, or a list.
            constraint_method: "sqp" or "penalty". By default the number of rows decides.
            ctol: The violation that a row may keep, for all constraints or for each.
            l1: Adds the sum of l1·|x| to f. One weight, or one for each variable.
            max_step: No entry of x moves further in one step.
            preconditioner: A function of q, a LinearOperator, a matrix, or a diagonal of x0's shape.
            scaling: "diagonal" or "scalar". Where there are many minima, "scalar" finds the one that SciPy
                does: from 0, that of least norm. It also keeps any constraint that g is projected on.
            check_projection: False saves the few evaluations that look for such a constraint.
            ftol: Stops when an iteration changes f by at most ftol·max(|f|, 1).
            hess_inv: False declines `result.hess_inv`, which holds the workspace for as long as it lives.
            disp, iprint: Print progress.
            trace: True adds `result.trace` and `result.trace_start`.
            And relative_gtol, max_seconds, maxls, patience, absolute_noise, first_step, constants, threads,
            engine and label.
    """
    rest = dict(
        options,
        method=method,
        gtol=tol if gtol is None else gtol,
        maxiter=maxiter,
        maxfun=maxfun,
        memory=memory,
        eps_f=eps_f,
        eval_dtype=eval_dtype,
        history_dtype=history_dtype,
        grid=grid,
        points=points,
        cells=cells,
        resume=resume,
        callback=callback,
    )
    result: Result[X]
    ranks = ranks_of(comm)
    # The ranks put off a Ctrl-C until `together` ends, and a warning may be an error.
    with attaching_result(lambda: result):  # noqa: F821
        with ranks.together("minimize()"):
            ranks.require_same({"checkpoint": checkpoint is not None})
            if ranks.size > 1 and takes_differences(jac):
                raise ValueError("finite differences need all of x, but comm shards it; give jac")
            result, solver = _solve(bind(fun, args), x0, bind(jac, args), comm, checkpoint, rest)
        if is_called_by_scipy(options):
            translate_result(result)
        solver._warn_of_loose_tolerance(result)
    return result


def _solve(
    fun: Callable[[Any], Any],
    x0: Any,
    jac: Any,
    comm: Communicator,
    checkpoint: Path | None,
    options: dict[str, Any],
) -> tuple[Result, Solver]:
    is_scipy = is_called_by_scipy(options)
    translate_options(options)
    steps = options.pop("eps", None), options.pop("finite_diff_rel_step", None)
    if takes_differences(jac):
        solve = DifferenceSolve(fun, x0, jac == "3-point", steps, checkpoint, options)
        result = solve.solve()
        if is_scipy and result.jac is not None and solve.is_fixed.any():
            result.jac[solve.is_fixed] = math.nan  # no difference can tell a fixed variable's slope
        return result, solve.solver
    solver = Solver(x0, comm=comm, **options)
    with attaching_result(solver._result):
        run(solver, with_gradient(fun, jac, solver._variables), checkpoint)
    return solver._result(), solver
