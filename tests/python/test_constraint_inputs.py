"""Every way to give a constraint finds the same minimum, and a wrong one is refused with its row."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import steadyqn
from constraint_problems import (
    GOAL,
    METHODS,
    ON_SPHERE,
    PAIRS,
    TIED,
    UNIT_PAIRS,
    ZERO,
    assert_finds,
    distance,
    pair_jacobian,
    pair_norms,
    squares,
)
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from steadyqn import minimize

MATRICES = [np.asarray, np.ndarray.tolist, scipy.sparse.coo_matrix, scipy.sparse.csc_array, aslinearoperator]


@pytest.mark.parametrize(("convert", "method"), list(itertools.product(MATRICES, METHODS)))
def test_a_matrix_and_a_jacobian_of_any_kind(convert, method):
    tied = steadyqn.LinearConstraint(convert(PAIRS), 0, 0)
    result = minimize(distance, ZERO, constraints=tied, constraint_method=method)
    assert_finds(result, TIED)
    np.testing.assert_allclose(result.multipliers[0], PAIRS @ GOAL / 2, atol=1e-4)
    unit = NonlinearConstraint(pair_norms, 1, 1, lambda x: convert(pair_jacobian(x)))
    result = minimize(distance, ZERO + 0.1, constraints=[unit], constraint_method=method)
    assert_finds(result, UNIT_PAIRS)
    np.testing.assert_array_equal(result.jac, distance(result.x)[1])
    np.testing.assert_allclose(result.jac + result.multipliers[0] @ pair_jacobian(result.x), 0, atol=2e-5)


def test_entries_of_a_sparse_matrix_in_one_place_add_up():
    halves = scipy.sparse.csr_array(([0.5, 0.5, -1], [0, 0, 1], [0, 3]), (1, 12))
    for method in METHODS:
        result = minimize(
            distance, ZERO, constraints=LinearConstraint(halves, 0, 0), constraint_method=method
        )
        assert_finds(result, [*TIED[:2], *GOAL[2:]])
    assert halves.nnz == 3


@pytest.mark.parametrize("jac", [None, "2-point", "3-point", "cs"])
def test_a_missing_jacobian_comes_from_differences_within_the_bounds(jac):
    def norm(x):
        assert x.real.min() >= 0
        return squares(x)

    result = minimize(distance, ZERO + 1, lower=0, constraints=steadyqn.NonlinearConstraint(norm, 1, 1, jac))
    assert_finds(result, GOAL.clip(0) / np.linalg.norm(GOAL.clip(0)))


def test_differences_of_a_large_c_are_fine_enough():
    assert_finds(
        minimize(distance, ZERO + 1, constraints=NonlinearConstraint(lambda x: 1e5 + x @ x, 1e5, 1e5 + 1)),
        ON_SPHERE,
    )


def test_a_sparsity_pattern_moves_many_variables_at_once():
    calls = []
    unit = NonlinearConstraint(
        lambda x: calls.append(0) or pair_norms(x),
        1,
        1,
        finite_diff_jac_sparsity=scipy.sparse.csr_array(PAIRS),
    )
    result = minimize(distance, ZERO + 0.1, constraints=unit)
    assert_finds(result, UNIT_PAIRS)
    assert len(calls) == 1 + 5 * result.nfev


def test_scipys_tutorial_problem_with_and_without_derivatives():
    constraints = (
        {"type": "ineq", "fun": lambda x, a: [1 - x[0] - a * x[1], 1 - x[0] ** 2 - x[1]], "args": [2]},
        {"type": "EQ", "fun": lambda x: 2 * x[0] + x[1] - 1, "jac": lambda x: [2, 1]},
    )
    arguments = {"x0": [0.5, 0], "bounds": [(0, 1), (-0.5, 2)], "constraints": constraints}
    theirs = scipy.optimize.minimize(scipy.optimize.rosen, method="SLSQP", tol=1e-12, **arguments)
    for jac in (None, scipy.optimize.rosen_der):
        ours = scipy.optimize.minimize(scipy.optimize.rosen, method=minimize, jac=jac, **arguments)
        assert_finds(ours, theirs.x)
        assert [each.shape for each in ours.multipliers] == [(2,), (1,)]
        assert ours.multipliers[0].tolist() == [0, 0]
        np.testing.assert_allclose(ours.jac, scipy.optimize.rosen_der(ours.x), atol=1e-4)


def test_differences_of_a_rounded_f_give_no_false_success():
    """The first steps are too fine for float32, so that g is 0 at the start."""
    result = minimize(
        lambda x: float(np.float32(100 + distance(x)[0])),
        ZERO,
        jac=None,
        constraints=LinearConstraint(PAIRS, 0, 0),
    )
    np.testing.assert_allclose(result.x, TIED, atol=0.02)


def test_the_constraints_get_x_in_its_shape_or_tree():
    shaped = NonlinearConstraint(
        lambda x: (x**2).sum(axis=2), 1, 1, lambda x: pair_jacobian(x.ravel()).reshape(2, 3, 2, 3, 2)
    )
    result = minimize(distance, np.full((2, 3, 2), 0.1), constraints=shaped)
    assert_finds(result, UNIT_PAIRS.reshape(2, 3, 2))
    assert result.multipliers[0].shape == (2, 3)

    def split(flat):
        return {"a": flat[..., :4].reshape(*flat.shape[:-1], 2, 2), "b": flat[..., 4:]}

    def join(tree):
        return np.append(tree["a"], tree["b"])

    def fun(tree):
        return distance(join(tree))[0], split(distance(join(tree))[1])

    for constraint, expected in [
        (
            NonlinearConstraint(lambda t: pair_norms(join(t)), 1, 1, lambda t: split(pair_jacobian(join(t)))),
            UNIT_PAIRS,
        ),
        (NonlinearConstraint(lambda t: squares(join(t)), 1, 1, lambda t: split(2 * join(t))), ON_SPHERE),
        (NonlinearConstraint(lambda t: squares(join(t)), 1, 1), ON_SPHERE),
        (LinearConstraint(PAIRS, 0, 0), TIED),
    ]:
        result = minimize(fun, split(ZERO + 0.1), constraints=constraint)
        np.testing.assert_allclose(join(result.x), expected, atol=1e-4)


@pytest.mark.parametrize("jac", [None, lambda z: 2 * z])
def test_a_complex_state_is_normalized(jac):
    goal = GOAL[:6] + 1j * GOAL[6:]
    norm = steadyqn.NonlinearConstraint(lambda z: np.vdot(z, z).real, 1, 1, jac)
    result = minimize(
        lambda z: (np.sum(abs(z - goal) ** 2) / 2, z - goal), np.ones(6, complex), constraints=norm
    )
    assert_finds(result, goal / np.linalg.norm(goal))


@pytest.mark.parametrize("method", METHODS)
def test_functions_may_change_their_x_and_reuse_their_arrays(method):
    g, c, jacobian = np.empty(12), np.empty(6), np.empty((6, 12))

    def into(array, function):
        def spoiling(x):
            array[:], x[:] = function(x), np.nan
            return array

        return spoiling

    unit = NonlinearConstraint(into(c, pair_norms), 1, 1, into(jacobian, pair_jacobian))
    fun = lambda x: (distance(x)[0], into(g, lambda x: distance(x)[1])(x))  # noqa: E731
    result = minimize(fun, ZERO + 0.1, constraints=unit, constraint_method=method)
    g[:] = np.nan
    assert_finds(result, UNIT_PAIRS)
    np.testing.assert_array_equal(result.jac, distance(result.x)[1])


@pytest.mark.parametrize("convert", [np.array, scipy.sparse.csr_array])
def test_the_caller_may_spoil_what_it_has_told(convert):
    def solve(spoils):
        told = steadyqn.NonlinearConstraint(None, np.ones(6), 1, "vjp")
        solver = steadyqn.Solver(ZERO + 0.1, constraints=told, constraint_method="penalty")
        while (x := solver.ask()) is not None:
            (f, g), c, jacobian = distance(x), pair_norms(x), convert(pair_jacobian(x))
            solver.tell(f, g, [(c, jacobian)])
            for array in (g, c, jacobian) * spoils:
                array *= 7
        return solver.finish().x.tolist()

    assert solve(True) == solve(False)


def test_a_constraints_first_call_is_within_the_bounds_and_on_the_linear_rows():
    def norm(x):
        assert x.min() >= 0
        assert x.sum() == pytest.approx(2, abs=1e-12)
        return squares(x), 2 * x

    constraints = [steadyqn.NonlinearConstraint(norm, ub=1, jac=True), LinearConstraint(np.ones(12), 2, 2)]
    assert minimize(distance, GOAL - 3, lower=0, constraints=constraints).success


def test_the_solver_chooses_the_form_by_what_the_rows_cost():
    def forms(size, *constraints, **options):
        solver = steadyqn.Solver(np.zeros(size), constraints=constraints, **options)
        return [rows.form for rows in solver._constraints._rows]

    def first(rows, size, convert=scipy.sparse.csr_array):
        return steadyqn.LinearConstraint(convert(scipy.sparse.eye_array(rows, size)), 0, 1)

    def function(rows, size, convert):
        return NonlinearConstraint(lambda x: x[:rows], 0, 1, lambda x: first(rows, size, convert).A)

    assert forms(10**5, first(33, 10**5), first(32, 10**5, aslinearoperator)) == [
        "sparse_matrix",
        "dense_matrix",
    ]
    assert forms(200, first(100, 200), function(100, 200, scipy.sparse.csr_array)) == [
        "dense_matrix",
        "jacobian",
    ]
    assert forms(200, function(100, 200, aslinearoperator)) == ["product"]
    assert forms(200, function(100, 200, aslinearoperator), constraint_method="sqp") == ["jacobian"]
    assert forms(200, first(1, 200), l1=1) == ["sparse_matrix"]
    with pytest.raises(ValueError, match=r"constraints\[0\] makes 600 dense rows"):
        forms(600, first(600, 600), constraint_method="sqp")


def test_no_rows_are_no_constraint():
    nothing = [LinearConstraint(np.empty((0, 12))), {"type": "ineq", "fun": lambda x: x[:0]}]
    result = minimize(distance, ZERO, constraints=nothing)
    assert_finds(result, GOAL)
    assert [each.shape for each in result.multipliers] == [(0,), (0,)]
    plain = minimize(distance, ZERO, constraints=[])
    assert (plain.multipliers, plain.constr_violation) == ([], 0)


@pytest.mark.parametrize("method", METHODS)
def test_check_gradient_finds_a_wrong_jacobian(method):
    def check(factor):
        unit = NonlinearConstraint(
            pair_norms, 1, 1, lambda x: scipy.sparse.csr_array(factor * pair_jacobian(x))
        )
        constraints = [LinearConstraint(PAIRS, 0, 0), unit]
        return steadyqn.check_gradient(distance, GOAL + 1, constraints=constraints, constraint_method=method)

    assert check(1).passed
    wrong = check(np.array([[1, 1, 1, 2, 1, 1]]).T)
    assert (wrong.verdict, wrong.constraint, wrong.row) == ("inconsistent", 1, 3 if method == "sqp" else None)


def test_keep_feasible_is_kept_or_warned_of(recwarn):
    minimize(distance, ZERO, constraints=LinearConstraint(PAIRS, 0, 0, keep_feasible=True))
    assert not recwarn
    with pytest.warns(RuntimeWarning, match="keep_feasible"):
        minimize(distance, ZERO, constraints=NonlinearConstraint(squares, -np.inf, 1, keep_feasible=True))


WITH_NAN = np.where(np.arange(6)[:, None] == 3, np.nan, PAIRS)
Linear, Nonlinear = steadyqn.LinearConstraint, steadyqn.NonlinearConstraint


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("constraint", "text"),
    [
        (Linear(PAIRS, [0, 0, 2, 0, 0, 0], 1), "row 2 of .* lb = 2 and ub = 1"),
        (Nonlinear(pair_norms, 0, [1, np.nan, 1, 1, 1, 1]), "row 1 of .* ub = nan"),
        (Linear(PAIRS, np.inf), "row 0 of .* lb = inf"),
        (Linear(WITH_NAN), "row 3"),
        (Linear(scipy.sparse.csr_array(WITH_NAN)), "row 3"),
        (Linear(np.vstack([WITH_NAN, *[PAIRS] * 9])), "row 3"),
        (Linear(PAIRS.T), r"matrix of .* shape \(12, 6\)"),
        (Linear(scipy.sparse.eye_array(5)), r"matrix of .* shape \(5, 5\)"),
        (Linear(1j * PAIRS), "complex"),
        (Nonlinear(pair_norms, [0, 0], 1), r"lb of .* shape \(2,\), but its rows have \(6,\)"),
        (Nonlinear(pair_norms, 1, 1, lambda x: pair_jacobian(x).T), r"Jacobian of .* shape \(12, 6\)"),
        (Nonlinear(pair_norms, 1, 1, lambda x: LinearOperator((6, 12), PAIRS.dot)), "without rmatvec"),
        (Nonlinear(lambda x: x[x < 0.1], 1, 1, lambda x: np.eye(12)), "must hold 12 values"),
        (Nonlinear(pair_norms, 1, 1, True), r"the pair \(c, J\)"),
        (Nonlinear(pair_norms, 1, 1, "autograd"), "PyTorch or JAX"),
        (Nonlinear(pair_norms, 1, 1, PAIRS), "jac of .* must be a function"),
        ({"type": "less", "fun": squares}, '"eq" or "ineq"'),
        ({"type": "eq"}, 'no "fun"'),
        (scipy.optimize.Bounds(0, 1), "go in bounds"),
    ],
)
def test_a_wrong_constraint_is_refused_by_name(constraint, text, method):
    constraints = [Nonlinear(squares, jac=lambda x: 2 * x), constraint]
    with pytest.raises((ValueError, TypeError), match=text) as caught:
        minimize(distance, ZERO, constraints=constraints, constraint_method=method)
    assert "constraints[1]" in str(caught.value)
