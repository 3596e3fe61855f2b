"""Inputs from users' kinds of work, each from many starts."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special
import steadyqn

from benchmarks import starts


@pytest.mark.parametrize("problem", starts.PROBLEMS)
def test_adaptive_fails_no_more_often_than_lbfgs_on_smooth_problems(problem):
    found = {solver: starts.failures(runs) for solver, runs in starts.study(30, problem).items()}
    assert max(found.values()) <= found["lbfgs"] + 1


def regression(seed, units):
    random = np.random.default_rng(seed)
    standard = random.normal(size=(1000, len(units)))
    signs = np.sign(standard @ random.normal(size=len(units)) * 0.5 + random.logistic(size=1000))
    data = signs[:, None] * np.c_[(standard + 2 * (units != 1)) * units, np.ones(1000)]

    def fun(w, rows=slice(None)):
        margins = data[rows] @ w
        return np.logaddexp(0, -margins).mean(), -scipy.special.expit(-margins) @ data[rows] / len(margins)

    return fun, np.zeros(data.shape[1])


def test_features_in_their_own_units_are_not_taken_for_noise():
    results = [steadyqn.minimize(*regression(seed, np.logspace(-2, 4, 8))) for seed in range(10)]
    assert all(result.success and result.nfev < 2000 for result in results)


def test_minibatches_get_close():
    fun, x0 = regression(0, np.ones(10))
    random = np.random.default_rng(1)
    ends = [steadyqn.minimize(lambda w: fun(w, random.choice(1000, 128)), x0).x for _ in range(7)]
    assert np.median([fun(w)[0] for w in ends]) < steadyqn.minimize(fun, x0).fun + 0.025


def test_sample_points_that_are_drawn_afresh():
    random = np.random.default_rng(2)

    def fun(w):
        t = random.uniform(-1, 1, 200)
        basis = np.polynomial.legendre.legvander(t, len(w) - 1)
        error = basis @ w - np.exp(t)
        return error @ error / 200, error @ basis / 100

    assert all(steadyqn.minimize(fun, random.normal(size=10)).fun < 1e-8 for _ in range(10))


def test_a_limited_step_keeps_atoms_out_of_a_collapse_and_a_collapse_is_named():
    def buckingham(x):
        d = x[:, None] - x
        r = np.sqrt((d * d).sum(axis=2)) + 1e30 * np.eye(len(x))
        repulsion = np.exp(12 * (1 - r))
        return (repulsion - 2 / r**6).sum() / 2, np.einsum("ij,ijk->ik", 12 * (1 / r**7 - repulsion) / r, d)

    reasons = set()
    for seed in range(20):
        x0 = 1.3 * np.indices((2, 2, 2)).reshape(3, -1).T + 0.05 * np.random.default_rng(seed).normal(
            size=(8, 3)
        )
        assert steadyqn.minimize(buckingham, x0, max_step=0.1).success
        x0[1] = x0[0] + 0.1
        collapsed = steadyqn.minimize(buckingham, x0, first_step=0.01, maxfun=500)
        reasons.add(collapsed.reason)
    assert reasons == {"unbounded"}


def test_a_relu_network_ends_by_itself():
    random = np.random.default_rng(3)
    data = np.c_[random.normal(size=(100, 2)), np.ones(100)]
    wanted = np.sin(2 * data[:, 0]) * data[:, 1] + 0.1 * random.normal(size=100)

    def fun(w):
        hidden = np.maximum(data @ w[:3], 0)
        error = (hidden @ w[3] - wanted) / 100
        g = np.vstack([data.T @ ((hidden > 0) * np.outer(error, w[3])), error @ hidden])
        return 50 * error @ error + 1e-4 * (w * w).sum(), g + 2e-4 * w

    results = [steadyqn.minimize(fun, random.normal(size=(4, 8))) for _ in range(7)]
    assert {result.reason for result in results} <= {"f_settled", "converged"}
    assert np.median([result.nfev for result in results]) < 8000


@pytest.mark.parametrize("side", [1, -1])
def test_an_infinite_slope_into_a_bound_holds_its_variable(side):
    def fun(x):
        with np.errstate(divide="ignore"):
            root = np.sqrt(np.abs(x[0]))
            return root + np.cosh(x[1] - 2), np.array([side * 0.5 / root, np.sinh(x[1] - 2)])

    for start in (0, 0.1, 3):
        result = steadyqn.minimize(
            fun, [side * start, 0], bounds=[(0, None) if side > 0 else (None, 0), (-9, 9)]
        )
        assert result.success
        assert result.x == pytest.approx([0, 2], abs=1e-4)


@pytest.mark.parametrize(
    ("start", "options"), [(5e12, {}), (-3e15, {}), (1e3, {"max_step": 1e-7, "maxiter": 50})]
)
def test_ftol_is_not_met_by_a_step_that_was_cut_short(start, options):
    result = steadyqn.minimize(lambda x: ((x[0] - 3) ** 2, 2 * (x - 3)), [start], ftol=2.2e-9, **options)
    assert result.success == (result.x[0] == pytest.approx(3, abs=1e-2)) == (not options)


@pytest.mark.parametrize("units", [[1e-9, 1], [1, 1e-7], [1e4, 1e-4]])
def test_bounds_in_very_different_units(units):
    units = np.array(units)

    def fun(x):
        return scipy.optimize.rosen(x / units), scipy.optimize.rosen_der(x / units) / units

    for start in np.random.default_rng(4).uniform(-1.5, 1.5, (5, 2)):
        for objective, jac in ((fun, True), (lambda x: fun(x)[0], None)):
            result = steadyqn.minimize(
                objective, start * units, jac=jac, lower=-2 * units, upper=2 * units, gtol=1e-9
            )
            assert result.fun < 1e-8
