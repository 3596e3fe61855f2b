"""One solver on one problem in one setting, judged in the same way for every solver."""

import dataclasses
import math
from pathlib import Path
from typing import Any, cast

import numpy as np
import scipy.optimize
import steadyqn
from steadyqn._types import Method

from benchmarks.cutest.problems import Problem
from benchmarks.cutest.settings import BOUNDED, INVARIANCE, SETTINGS, Oracle, Setting

SOLVERS = ["adaptive", "paper", "paper-ms", "lbfgs", "lbfgs-ms", "scipy"]
MAX_ITERATIONS = 15000


@dataclasses.dataclass(frozen=True)
class Run:
    problem: str
    setting: str
    solver: str
    solved: bool
    evaluations: int
    reason: str
    true_f: float
    true_gradient_norm: float


def plan(bounded: bool) -> dict[Setting, list[str]]:
    """The solvers to run in each setting."""
    if bounded:
        return {setting: ["adaptive", "scipy"] for setting in BOUNDED}
    variants = [each for base, transformed in INVARIANCE.items() for each in (base, *transformed)]
    return {setting: SOLVERS if setting in SETTINGS else ["adaptive"] for setting in SETTINGS + variants}


def _solve(oracle: Oracle, solver: str) -> tuple[Any, str]:
    setting = oracle.setting
    bounds = scipy.optimize.Bounds(oracle.lower, oracle.upper) if setting.bounded else None
    if solver == "scipy":
        limits = {
            "gtol": setting.scaled_gtol,
            "ftol": 0,
            "maxiter": MAX_ITERATIONS,
            "maxfun": 100 * MAX_ITERATIONS,
        }
        found = scipy.optimize.minimize(
            oracle, oracle.x0, jac=True, method="L-BFGS-B", bounds=bounds, options=limits
        )
        return found.x, str(found.message)
    result = steadyqn.minimize(
        oracle,
        oracle.x0,
        method=cast(Method, solver),
        gtol=setting.scaled_gtol,
        maxiter=MAX_ITERATIONS,
        eps_f=setting.eps_f if solver.startswith("paper") else None,
        eval_dtype=setting.dtype if setting.in_dtype else None,
        first_step=setting.length_scale,
        threads=1,
        bounds=bounds,
        hess_inv=False,
    )
    return result.x, result.reason


def run(cache: Path, problem: str, setting: Setting, solver: str, seed: int = 0) -> Run | None:
    """None if the problem is not finite or already solved at its start, in this setting."""
    with np.errstate(all="ignore"):
        start = Oracle(cache, problem, setting, seed)
        start(start.x0)
        if not setting.gtol < start.gradient_norm(start.x0) < math.inf:
            return None
        oracle = Oracle(cache, problem, setting, seed)
        z, reason = _solve(oracle, solver)
        true_f, true_gradient = Problem(cache, problem)(z / setting.length_scale)
        solved = oracle.gradient_norm(z) <= setting.gtol
    true_norm = float(np.abs(true_gradient).max())
    return Run(problem, setting.name, solver, solved, oracle.evaluations, reason, true_f, true_norm)
