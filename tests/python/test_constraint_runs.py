"""A constrained solve as it runs and ends: ask and tell, checkpoints, reports, tolerances and failures."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import steadyqn
from constraint_problems import (
    METHODS,
    UNIT_PAIRS,
    ZERO,
    assert_finds,
    distance,
    pair_jacobian,
    pair_norms,
    squares,
)
from scipy.optimize import LinearConstraint, NonlinearConstraint
from steadyqn import minimize


def test_nfev_counts_calls_of_fun_and_a_new_w_needs_none():
    points, counts = [], []
    unit = NonlinearConstraint(pair_norms, 1, 1, lambda x: scipy.sparse.csr_array(pair_jacobian(x)))
    result = minimize(
        lambda x: points.append(tuple(x)) or distance(x),
        ZERO + 0.1,
        constraints=unit,
        constraint_method="penalty",
        callback=lambda intermediate_result: counts.append((intermediate_result.nfev, len(points))),
    )
    assert result.nfev == result.njev == result.nfev_by_dtype["float64"] == len(points)
    assert all(a != b for a, b in itertools.pairwise(points))
    assert all(reported == made for reported, made in counts)


@pytest.mark.parametrize("method", METHODS)
def test_ask_and_tell_with_values_from_the_caller(method):
    constraints = [steadyqn.NonlinearConstraint(None, np.ones(6), 1), LinearConstraint(np.ones(12), ub=99)]
    solver = steadyqn.Solver(ZERO + 0.1, constraints=constraints, constraint_method=method)
    x = solver.ask()
    with pytest.raises(ValueError, match="needs as many pairs"):
        solver.tell(*distance(x))
    while x is not None:
        solver.tell(*distance(x), [(pair_norms(x), pair_jacobian(x))])
        x = solver.ask()
    assert_finds(solver.finish(), UNIT_PAIRS)


@pytest.mark.parametrize("method", METHODS)
def test_a_checkpoint_and_a_warm_start_keep_the_multipliers(method, tmp_path):
    unit = NonlinearConstraint(pair_norms, 1, 1, lambda x: scipy.sparse.csr_array(pair_jacobian(x)))
    options = {"constraints": unit, "constraint_method": method}
    whole = minimize(distance, ZERO + 0.1, **options)
    solver = steadyqn.Solver(ZERO + 0.1, **options)
    for _ in range(5):
        solver.tell(*distance(solver.ask()))
    solver.save(tmp_path / "state")
    resumed = minimize(distance, ZERO, resume=tmp_path / "state", **options)
    assert (resumed.x.tolist(), resumed.multipliers[0].tolist()) == (
        whole.x.tolist(),
        whole.multipliers[0].tolist(),
    )
    for _ in range(2):
        while (x := solver.ask()) is not None:
            solver.tell(*distance(x))
        result = solver.finish()
        solver.restart(result.x, warm=True)
    assert result.success
    assert result.nfev < minimize(distance, whole.x, **options).nfev or result.nfev == 1
    assert pickle.loads(pickle.dumps(result)).multipliers[0] == pytest.approx(whole.multipliers[0], abs=1e-4)


def test_progress_shows_the_violation(capsys):
    seen = []
    result = minimize(
        distance,
        ZERO + 1,
        constraints=NonlinearConstraint(squares, -np.inf, 1, lambda x: 2 * x),
        callback=lambda intermediate_result: seen.append(intermediate_result),
        trace=True,
        disp=1,
    )
    violations = [max(squares(step.x) - 1, 0) for step in seen]
    assert violations[0] > 0.1
    assert [step.constr_violation for step in seen] == pytest.approx(violations, abs=1e-12)
    assert result.trace["constr_violation"] == pytest.approx(violations, abs=1e-12)
    assert f"violation {violations[0]:.3g}" in capsys.readouterr().out


def test_ctol_is_each_constraints_tolerance():
    def solve(ctol):
        unit = NonlinearConstraint(pair_norms, 1, 1, pair_jacobian)
        return minimize(
            distance, ZERO + 0.1, constraints=unit, constraint_method="penalty", gtol=0.1, ctol=ctol
        )

    assert solve([1e-10]).constr_violation <= 1e-10 < 1e-4 < solve(0.1).constr_violation <= 0.1


def test_infeasible_names_the_worst_row():
    rows = [
        LinearConstraint(np.ones(12), ub=99),
        NonlinearConstraint(pair_norms, -np.inf, [9, 9, 9, 9, -1, 9], pair_jacobian),
    ]
    result = minimize(distance, ZERO + 1, constraints=rows)
    assert (result.reason, result.success) == ("infeasible", False)
    assert "row 4 of constraints[1]" in result.message
    assert result.constr_violation == pytest.approx(1, abs=1e-3)


def test_an_exception_in_a_constraint_keeps_the_best_point():
    calls = itertools.count()

    def failing(x):
        return squares(x) if next(calls) < 4 else 1 // 0

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(distance, ZERO + 0.1, constraints=NonlinearConstraint(failing, -np.inf, 1, lambda x: 2 * x))
    np.testing.assert_array_equal(caught.value.result.jac, distance(caught.value.result.x)[1])
