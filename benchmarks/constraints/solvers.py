"""steadyqn and its peers, each on a referee's problem. The quasi-Newton ones keep 10 pairs."""

import dataclasses
import types
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse
import steadyqn

from benchmarks.applications.problem import Array
from benchmarks.constraints.problem import Flat, as_array
from benchmarks.constraints.referee import Referee


@dataclasses.dataclass(frozen=True)
class Answer:
    """`multipliers` has the sign of g + Jᵀλ = 0."""

    x: Array
    success: bool
    reason: str
    multipliers: Array | None = None


def ours(referee: Referee, **options: Any) -> Answer:
    flat, problem = referee.flat, referee.flat.problem
    shape = problem.x0.shape

    def constraint(k: int) -> Any:
        block, matrix = flat.blocks[k], problem.rows[k].matrix
        limits = flat.low[block], flat.high[block]
        if matrix is not None:
            return scipy.optimize.LinearConstraint(matrix, *limits)
        return scipy.optimize.NonlinearConstraint(
            lambda x: referee(x).c[block], *limits, lambda x: referee(x).jacobians[k]
        )

    if np.isfinite(flat.lower).any() or np.isfinite(flat.upper).any():
        options |= {"lower": problem.lower, "upper": problem.upper}
    result = steadyqn.minimize(
        lambda x: (referee(x).f, referee(x).g.reshape(shape)),
        flat.x0.reshape(shape).astype(referee.dtype),
        constraints=[constraint(k) for k in range(len(problem.rows))],
        threads=1,
        hess_inv=False,
        **options,
    )
    return Answer(result.x.ravel(), result.success, result.reason, np.concatenate(result["multipliers"]))


def _pattern(flat: Flat) -> tuple[Array, Array]:
    """Where J may be other than 0. A sparse block is looked at near the start, where no entry vanishes."""
    nearby = flat.evaluate(flat.x0 + 1e-3 * np.random.default_rng(0).uniform(0.5, 1, flat.x0.size))
    blocks = []
    for rows, block in zip(flat.problem.rows, nearby.jacobians, strict=True):
        if rows.matrix is not None or scipy.sparse.issparse(block):
            block = scipy.sparse.csr_array(block, copy=True)
            block.data[:] = 1
        else:
            block = scipy.sparse.csr_array(np.ones(block.shape))
        blocks.append(block)
    stacked = scipy.sparse.vstack(blocks, "coo")
    return stacked.row, stacked.col


def ipopt(referee: Referee, **options: Any) -> Answer:
    import cyipopt

    flat = referee.flat
    pattern = _pattern(flat)
    dense: dict[int, Array] = {}

    def jacobian(x: Array) -> Array:
        blocks = referee(x).jacobians
        if all(scipy.sparse.issparse(block) for block in blocks):
            return np.asarray(scipy.sparse.vstack(blocks, "csr")[pattern]).ravel()
        for k, block in enumerate(blocks):
            if k not in dense or block is not flat.start.jacobians[k]:
                dense[k] = as_array(block)
        return np.asarray(np.vstack(list(dense.values()))[pattern])

    callbacks = types.SimpleNamespace(
        objective=lambda x: referee(x).f,
        gradient=lambda x: referee(x).g,
        constraints=lambda x: referee(x).c,
        jacobian=jacobian,
        jacobianstructure=lambda: pattern,
    )
    solver = cyipopt.Problem(
        flat.x0.size, flat.low.size, callbacks, flat.lower, flat.upper, flat.low, flat.high
    )
    quasi_newton = {"hessian_approximation": "limited-memory", "limited_memory_max_history": 10}
    for name, value in (
        {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0} | quasi_newton | options
    ).items():
        solver.add_option(name, value)
    x, info = solver.solve(flat.x0)
    return Answer(x, info["status"] in (0, 1), f"status {info['status']}", info["mult_g"])


def _one_sided(flat: Flat) -> list[tuple[Array, Array, Array]]:
    """The equalities and the inequalities, each as rows, signs and limits with sign·(c - limit) ≤ 0."""
    equal = flat.low == flat.high
    above, below = (np.flatnonzero(np.isfinite(limit) & ~equal) for limit in (flat.high, flat.low))
    signs = np.concatenate([np.ones(above.size), -np.ones(below.size)])
    return [
        (np.flatnonzero(equal), np.ones(equal.sum()), flat.low[equal]),
        (np.concatenate([above, below]), signs, np.concatenate([flat.high[above], flat.low[below]])),
    ]


def _nlopt(referee: Referee, solver: Any) -> Answer:
    import nlopt

    flat = referee.flat

    def objective(x: Array, gradient: Array) -> float:
        if gradient.size:
            gradient[:] = referee(x).g
        return referee(x).f

    def adapted(rows: Array, signs: Array, limits: Array) -> Any:
        kept: list[Any] = [None, None]  # the blocks of J, and the rows that were last formed from them

        def constraint(out: Array, x: Array, jacobian: Array) -> None:
            values = referee(x)
            out[:] = signs * (values.c[rows] - limits)
            if jacobian.size:
                if kept[0] is None or any(a is not b for a, b in zip(kept[0], values.jacobians, strict=True)):
                    kept[:] = values.jacobians, signs[:, None] * values.dense_jacobian()[rows]
                jacobian[:] = kept[1]

        return constraint

    solver.set_min_objective(objective)
    solver.set_lower_bounds(flat.lower)
    solver.set_upper_bounds(flat.upper)
    adders = solver.add_equality_mconstraint, solver.add_inequality_mconstraint
    for add, side in zip(adders, _one_sided(flat), strict=True):
        if side[0].size:
            add(adapted(*side), np.full(side[0].size, 1e-8))
    solver.set_xtol_rel(1e-14)
    solver.set_maxtime(2 * referee.max_seconds)  # MMA's dual problem may take minutes without an evaluation
    try:
        x = solver.optimize(flat.x0)
        is_late = solver.last_optimize_result() == nlopt.MAXTIME_REACHED
        return Answer(x, not is_late, "out of time" if is_late else "stopped")
    except (nlopt.RoundoffLimited, nlopt.runtime_error) as error:
        return Answer(flat.x0, False, type(error).__name__)


def mma(referee: Referee) -> Answer:
    """It takes no equalities."""
    import nlopt

    return _nlopt(referee, nlopt.opt(nlopt.LD_MMA, referee.flat.x0.size))


def auglag(referee: Referee) -> Answer:
    import nlopt

    solver, inner = (nlopt.opt(kind, referee.flat.x0.size) for kind in (nlopt.AUGLAG, nlopt.LD_LBFGS))
    inner.set_vector_storage(10)
    inner.set_ftol_rel(1e-8)
    solver.set_local_optimizer(inner)
    return _nlopt(referee, solver)


def slsqp(referee: Referee, **options: Any) -> Answer:
    flat = referee.flat
    if (
        flat.low == flat.high
    ).sum() > flat.x0.size:  # SLSQP refuses these, but SciPy 1.17 overruns a buffer first
        return Answer(flat.x0, False, "too many equalities")

    def constraint(kind: str, rows: Array, signs: Array, limits: Array) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: signs * (limits - referee(x).c[rows]),
            "jac": lambda x: -signs[:, None] * referee(x).dense_jacobian()[rows],
        }

    sides = zip(("eq", "ineq"), _one_sided(flat), strict=True)
    result = scipy.optimize.minimize(
        lambda x: (referee(x).f, referee(x).g.copy()),
        flat.x0,
        jac=True,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(flat.lower, flat.upper),
        constraints=[constraint(kind, *side) for kind, side in sides if side[0].size],
        options=options,
    )
    return Answer(result.x, bool(result.success), f"status {result.status}")
