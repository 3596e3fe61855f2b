"""Constraints as they trip solvers, in each of the solver's forms, with the right result asserted."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import steadyqn
from scipy.sparse.linalg import aslinearoperator
from steadyqn import LinearConstraint, NonlinearConstraint

N = 200
GOAL = np.sin(np.arange(N) / 9)
ON_SPHERE = GOAL / np.linalg.norm(GOAL)
MEAN = np.full((1, N), 1 / N)
ZERO, INF = np.zeros(N), np.inf


class Way:
    """How rows are given, and with which method."""

    def __init__(self, name):
        self.method = "sqp" if name == "sqp" else "penalty"
        self.convert = {"sparse": scipy.sparse.csr_array, "operator": aslinearoperator}.get(name, np.asarray)

    def linear(self, matrix, low=-INF, high=INF):
        return LinearConstraint(self.convert(np.atleast_2d(matrix).astype(float)), low, high)

    def function(self, fun, jac, low=-INF, high=INF):
        return NonlinearConstraint(fun, low, high, lambda x: self.convert(np.atleast_2d(jac(x))))

    def norm(self, low=-INF, high=INF, unit=1.0):
        return self.function(lambda x: unit * (x @ x), lambda x: 2 * unit * x, unit * low, unit * high)

    def solve(self, fun, x0, *constraints, **options):
        options = {"maxfun": 3000, "constraint_method": self.method} | options
        return steadyqn.minimize(fun, x0, constraints=constraints, **options)


@pytest.fixture(params=["sqp", "penalty", "sparse", "operator"])
def way(request):
    return Way(request.param)


def distance(x):
    return np.sum((x - GOAL) ** 2) / 2, x - GOAL


def assert_finds(result, x, atol=1e-4):
    assert result.success, (result.reason, result.nfev)
    np.testing.assert_allclose(result.x, x, atol=atol)


def assert_infeasible(result, violation):
    assert (result.reason, result.success) == ("infeasible", False), result.nfev
    assert result.constr_violation == pytest.approx(violation, rel=0.02)
    assert result.nfev < 500
    np.testing.assert_array_equal(result.jac, distance(result.x)[1])


@pytest.mark.parametrize("unit", [1, 1e10, 1e-10])
def test_a_row_given_twice_in_any_units(way, unit):
    twice = way.linear(MEAN, 2, 2), way.linear(unit * MEAN, 2 * unit, 2 * unit)
    assert_finds(way.solve(distance, ZERO, *twice), GOAL - GOAL.mean() + 2)
    assert_finds(way.solve(distance, ZERO + 1, way.norm(1, 1), way.norm(1, 1, unit)), ON_SPHERE)


@pytest.mark.parametrize("name", ["sqp", "penalty", "sparse"])
def test_rows_of_one_constraint_in_very_different_units(name):
    way, units = Way(name), np.logspace(-8, 8, 20)
    first = units[:, None] * np.eye(20, N)
    expected = np.append(np.minimum(GOAL[:20], 0.3), GOAL[20:])
    assert_finds(way.solve(distance, ZERO, way.linear(first, high=0.3 * units)), expected)
    growth = way.function(lambda x: first @ np.exp(x), lambda x: first * np.exp(x), high=np.exp(0.3) * units)
    assert_finds(way.solve(distance, ZERO, growth), expected)


@pytest.mark.parametrize("unit", [1e-6, 1e8])
def test_f_in_any_units(way, unit):
    fun = lambda x: (unit * distance(x)[0], unit * distance(x)[1])  # noqa: E731
    assert_finds(way.solve(fun, ZERO + 1, way.norm(high=1), gtol=1e-5 * unit), ON_SPHERE)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_x_in_any_units(way, unit):
    fun = lambda x: (distance(x / unit)[0], distance(x / unit)[1] / unit)  # noqa: E731
    result = way.solve(fun, ZERO + unit, way.norm(unit**2, unit**2), gtol=1e-5 / unit)
    assert_finds(result, unit * ON_SPHERE, 1e-4 * unit)


def test_a_sphere_far_from_the_origin(way):
    sphere = way.function(lambda x: (x - 1e5) @ (x - 1e5), lambda x: 2 * (x - 1e5), 1, 1)
    result = way.solve(lambda x: distance(x - 1e5), ZERO + 1e5 + 1, sphere)
    assert_finds(result, 1e5 + ON_SPHERE, 1e-3)


@pytest.mark.parametrize(
    "x0", [ZERO, GOAL, ON_SPHERE, 1e3 * GOAL], ids=["no gradient", "free", "solved", "far"]
)
@pytest.mark.parametrize("low", [-INF, 1])
def test_awkward_starts(way, x0, low):
    assert_finds(way.solve(distance, x0, way.norm(low, 1)), ON_SPHERE)


def test_a_start_where_neither_f_nor_the_row_has_a_gradient_is_no_success(way):
    result = way.solve(lambda x: (x @ x, 2 * x), ZERO, way.norm(1, 1))
    assert not result.success or result.x @ result.x == pytest.approx(1, abs=1e-5)


def test_limits_that_contradict_each_other_or_the_bounds(way):
    assert_infeasible(way.solve(distance, ZERO, way.linear(MEAN, low=2), way.linear(MEAN, high=1)), 0.5)
    assert_infeasible(way.solve(distance, ZERO + 1, way.norm(low=2), way.norm(high=1)), 0.5)
    assert_infeasible(way.solve(distance, ZERO, way.linear(MEAN, 2, 2), upper=1), 1)
    assert_infeasible(way.solve(distance, ZERO, way.norm(high=1), lower=0.1), 1)


def test_a_row_that_nothing_can_meet(way):
    assert_infeasible(way.solve(distance, ZERO + 1, way.norm(high=-1)), 1)
    assert_infeasible(way.solve(distance, ZERO, way.linear(0 * MEAN, 1, 1)), 1)


def test_rows_that_never_bind_have_no_multipliers(way):
    idle = way.linear(0 * MEAN, 0, 0), way.linear(MEAN), way.norm(-1, 1e6)
    result = way.solve(distance, ZERO, *idle)
    assert_finds(result, GOAL)
    assert np.concatenate(result.multipliers).tolist() == [0, 0, 0]


def test_a_row_that_binds_only_on_the_way_keeps_no_multiplier(way):
    result = way.solve(distance, ZERO + 5, way.norm(high=1.01 * GOAL @ GOAL))
    assert_finds(result, GOAL)
    assert result.multipliers[0] == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_either_side_of_a_range_gives_its_sign(way, sign):
    result = way.solve(distance, ZERO, way.linear(MEAN, *sorted((sign, 2 * sign))))
    assert result.multipliers[0] == pytest.approx([N * (GOAL.mean() - sign)], rel=1e-4)


def test_no_objective(way):
    result = way.solve(lambda x: (0.0, ZERO), GOAL, way.norm(4, 4), way.linear(MEAN, 0.1, 0.1))
    assert result.success, result.reason
    assert (result.x @ result.x, result.x.mean()) == pytest.approx((4, 0.1), rel=1e-5)


def test_a_linear_objective(way):
    assert_finds(way.solve(lambda x: (-GOAL @ x, -GOAL), ZERO, way.norm(high=1)), ON_SPHERE)
    prices = np.random.default_rng(0).permutation(N) / N
    result = way.solve(
        lambda x: (prices @ x, prices), ZERO, way.linear(N * MEAN, 10.5, 10.5), lower=0, upper=1
    )
    assert_finds(result, np.clip(10.5 - N * prices, 0, 1), 1e-3)


def test_an_objective_that_falls_for_ever_along_the_rows_is_no_success(way):
    assert not way.solve(lambda x: (GOAL @ x, GOAL), ZERO, way.linear(MEAN, 0, 0), maxfun=300).success


def test_an_objective_that_is_unbounded_only_off_the_rows(way):
    def saddle(x):
        return x[0] ** 2 - 50 * x[1] ** 2 - x[0] * x[1], np.array([2 * x[0] - x[1], -100 * x[1] - x[0]])

    assert_finds(way.solve(saddle, [3.0, 2.0], way.linear([0, 1], 1, 1)), [0.5, 1])


def test_only_one_point_is_feasible(way):
    assert_finds(way.solve(distance, ZERO, way.linear(MEAN, 1, 1), upper=1), ZERO + 1)
    assert_finds(way.solve(distance, ZERO, way.linear(MEAN, 1, 1), lower=1, upper=1), ZERO + 1)
    three = way.linear([[1, 1], [1, -1], [2, 1]], [3, 1, 5], [3, 1, 5])
    assert_finds(way.solve(lambda x: (x @ x, 2 * x), [0.0, 0.0], three), [2, 1])


def test_a_c_that_is_not_finite_shortens_the_step(way):
    logs = way.function(lambda x: np.log(x).mean() if x.min() > 0 else np.nan, lambda x: 1 / (N * x), low=-2)
    result = way.solve(lambda x: ((2 + GOAL) @ x, 2 + GOAL), ZERO + 0.5, logs)
    expected = 1 / (2 + GOAL)
    assert_finds(result, expected * np.exp(-2 - np.log(expected).mean()))
    assert way.solve(distance, ZERO - 1, logs).reason == "nonfinite_start"


def test_a_minimax_design_on_a_grid_moves_the_field_that_is_only_in_c(way):
    """f is the last variable, which bounds two membranes' energies."""
    side = 24
    loads = (
        np.stack([np.ones((side, side)), np.outer(np.linspace(0, 3, side), np.ones(side))]).reshape(2, -1)
        / 50
    )
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    stiffness = scipy.sparse.kronsum(line, line)
    energies = way.function(
        lambda x: x[:-1] @ stiffness @ x[:-1] / 2 - loads @ x[:-1] - x[-1],
        lambda x: np.column_stack([stiffness @ x[:-1] - loads, [-1, -1]]),
        high=0,
    )
    last = np.eye(1, side**2 + 1, side**2)[0]
    plain, gridded = (
        way.solve(lambda x: (x[-1], last), 0 * last, energies, grid=grid)
        for grid in (None, {"shape": (side, side), "offset": 0})
    )
    assert (plain.success, gridded.success) == (True, True)
    assert gridded.fun == pytest.approx(plain.fun, rel=1e-4)
    assert gridded.nfev < plain.nfev


@pytest.mark.parametrize(
    ("options", "atol"),
    [
        ({"preconditioner": 1.5 + GOAL}, 1e-4),
        ({"preconditioner": lambda q: (1.5 + GOAL) * q}, 1e-4),
        ({"scaling": "scalar"}, 1e-4),
        ({"method": "paper"}, 1e-4),
        ({"max_step": 0.05}, 1e-4),
        ({"grid": True}, 1e-4),
        ({"points": np.arange(N) ** 1.2}, 1e-4),
        ({"history_dtype": "float16"}, 1e-4),
        ({"eval_dtype": ["float16", "float32", "float64"]}, 1e-4),
        ({"eval_dtype": "float32", "gtol": 1e-4}, 1e-3),
        ({"eval_dtype": "float16", "gtol": 1e-2}, 2e-2),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_with_other_options(way, options, atol):
    centred = GOAL - GOAL.mean()
    wide = lambda x: x.astype(float)  # noqa: E731
    norm = way.function(lambda x: wide(x) @ wide(x), lambda x: 2 * wide(x), high=1)
    result = way.solve(distance, ZERO + 0.3, norm, way.linear(MEAN, 0, 0), lower=-1, **options)
    assert_finds(result, centred / np.linalg.norm(centred), atol)
    np.testing.assert_allclose(result.jac, distance(result.x)[1], atol=atol)


def test_in_float32(way):
    assert_finds(way.solve(distance, np.ones(N, "float32"), way.norm(1, 1), gtol=1e-4), ON_SPHERE, 1e-3)
    result = way.solve(distance, np.zeros(N, "float32"), way.linear(MEAN, 2, 2), gtol=1e-4)
    assert_finds(result, GOAL - GOAL.mean() + 2, 1e-3)


def test_an_l1_term_takes_the_penalty():
    result = steadyqn.minimize(distance, ZERO, l1=0.3, constraints=LinearConstraint(MEAN, 0.2, 0.2))
    shrunk = lambda shift: np.sign(GOAL + shift) * np.maximum(abs(GOAL + shift) - 0.3, 0)  # noqa: E731
    assert_finds(result, shrunk(scipy.optimize.brentq(lambda shift: shrunk(shift).mean() - 0.2, -1, 1)))
    with pytest.raises(ValueError, match="l1"):
        steadyqn.minimize(distance, ZERO, l1=0.3, constraints=LinearConstraint(MEAN), constraint_method="sqp")


def test_noise_in_f(way):
    random = np.random.default_rng(0)
    noisy = lambda x: (distance(x)[0] * (1 + 1e-3 * random.normal()), distance(x)[1])  # noqa: E731
    assert_finds(way.solve(noisy, ZERO + 1, way.norm(1, 1)), ON_SPHERE)


@pytest.mark.parametrize("maxfun", range(1, 9))
def test_a_solve_that_is_stopped_early_describes_the_point_that_it_returns(way, maxfun):
    result = way.solve(distance, ON_SPHERE[::-1], way.norm(1, 1), maxfun=maxfun)
    assert result.nfev == maxfun or result.success
    assert result.fun == distance(result.x)[0]
    assert result.constr_violation == pytest.approx(abs(result.x @ result.x - 1), abs=1e-12)
    np.testing.assert_array_equal(result.jac, distance(result.x)[1])


@pytest.mark.parametrize("options", [{}, {"grid": True}, {"max_step": 0.01}, {"preconditioner": 1.5 + GOAL}])
def test_every_evaluation_meets_thirty_two_linear_rows_and_the_bounds(options):
    rows = np.random.default_rng(0).normal(size=(32, N))
    limits = rows @ (0.4 + 0.3 * GOAL[::-1])

    def fun(x):
        assert 0 <= x.min() <= x.max() <= 1
        assert np.all((limits - 1e-10 <= rows @ x) & (rows @ x <= limits + np.arange(32) % 2 + 1e-10))
        return distance(x)

    constraint = LinearConstraint(rows, limits, limits + np.arange(32) % 2)
    assert steadyqn.minimize(fun, ZERO, lower=0, upper=1, constraints=constraint, **options).success
