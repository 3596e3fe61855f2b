"""Bounds, L1 weights, preconditioners and hess_inv, in the forms that Python users give them."""

import collections
import copy
import gc
import pickle
import weakref

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import steadyqn
import torch
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from benchmarks import lasso

TARGET = np.array([-2.0, 0.3, 5.0])
STIFFNESS = np.geomspace(1, 1e6, 6).reshape(2, 3)


def bowl(x):
    return ((x - TARGET) ** 2).sum(), 2 * (x - TARGET)


def springs(x):
    return (STIFFNESS * (x - 1) ** 2).sum() / 2, STIFFNESS * (x - 1)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": [(-0.1, None), (None, None), (None, 0.7)]},
        {"bounds": np.array([[-0.1, 9], [-9, 9], [-np.inf, 0.7]])},
        {"bounds": scipy.optimize.Bounds([-0.1, -np.inf, 0.7], [0, np.inf, 0.7])},
        {"bounds": scipy.optimize.Bounds(-0.1, 0.7)},
        {"bounds": (-0.1, 0.7)},
        {"bounds": [(-0.1, 0.7)]},
        {"bounds": zip([-0.1] * 3, [0.7] * 3, strict=True)},
        {"bounds": (np.array([-0.1, 0, 0]), [None, None, 0.7])},
        {"lower": -0.1, "upper": np.array([1, 1, 0.7])},
    ],
)
def test_bounds_are_taken_as_people_give_them(options):
    result = steadyqn.minimize(bowl, [9, 9, 9], **options)
    assert (result.x[0], result.x[2], result.variables_on_bound) == (-0.1, 0.7, 2)
    assert result.x[1] == pytest.approx(0.3)
    assert result.gradient_norm < 1e-5
    np.testing.assert_array_equal(result.jac, bowl(result.x)[1])


PAIRS = {
    "tuples": lambda table: tuple(map(tuple, table)),
    "arrays of one number": lambda table: [(np.array([low]), [high]) for low, high in table],
    "a third axis": lambda table: np.array(table)[:, :, None],
    "rows": lambda table: list(np.array(table)),
    "records": lambda table: np.array(list(map(tuple, table)), "f8,f8"),
    "deques": lambda table: collections.deque(map(collections.deque, table)),
    "values": lambda table: dict(enumerate(table)).values(),
    "a tensor": lambda table: torch.tensor(table, requires_grad=True),
    "tensors": lambda table: list(torch.tensor(table)),
    "tensors of one number": lambda table: [tuple(row) for row in torch.tensor(table)],
    "jax": jnp.array,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("container", PAIRS)
def test_pairs_are_pairs_in_any_container(container, size):
    bounds = PAIRS[container]([[1.0, 2.0], [3.0, 4.0], [-6.0, -5.0]][:size])
    result = steadyqn.minimize(lambda x: (x @ x, 2 * x), np.ones(size), bounds=bounds)
    assert result.x.tolist() == [1, 3, -5][:size]


def test_two_arrays_of_two_are_lower_and_upper_only_where_x0_says_so():
    def solve(x0, bounds):
        return steadyqn.minimize(lambda x: ((x * x).sum(), 2 * x), x0, bounds=bounds).x.tolist()

    table = np.array([[1.0, 2.0], [3.0, 4.0]])
    assert solve(torch.zeros(2), torch.tensor(table)) == [1, 3]
    assert solve(np.zeros((2, 1)), tuple(table[:, :, None])) == [[1], [2]]
    assert solve(torch.zeros(3, 2), torch.tensor(table)) == [[1, 2]] * 3
    with pytest.warns(RuntimeWarning, match="read as a pair for each variable") as caught:
        assert solve(np.zeros(2), tuple(table)) == [1, 3]
    assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match=r"read as \(lower, upper\)"):
        assert solve(torch.zeros(2), tuple(torch.tensor(table))) == [1, 2]


@pytest.mark.parametrize("library", [np.asarray, torch.tensor, jnp.asarray])
@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        ([0.7, -np.inf, 0.1], [0.7, np.inf, 0.1 + 1e-12], [0.7, 0, 0.1]),
        (0.7, 0.7, [0.7] * 3),
        (0.7, np.float32([0.7] * 3), [0.7] * 3),
        ([0.1, -1, -2], 0.1, [0.1, 0, 0]),
        (-0.1, [-0.1, 1, np.inf], [-0.1, 0, 0]),
    ],
)
def test_a_fixed_variable_takes_the_nearest_float32(library, lower, upper, expected):
    x0 = library(np.ones(3, np.float32))
    result = steadyqn.minimize(lambda x: (x @ x, 2 * x), x0, lower=lower, upper=upper)
    assert result.success
    assert result.x[0] == np.float32(expected[0])
    assert result.x.tolist() == pytest.approx(expected, abs=1e-5)
    with pytest.raises(ValueError, match="above the upper bound"):
        steadyqn.minimize(bowl, x0, lower=np.add(upper, 1e-6).clip(max=9), upper=upper)


@pytest.mark.parametrize("library", [np.asarray, torch.tensor])
@pytest.mark.parametrize("eval_dtype", ["float32", "float16", "bfloat16"])
def test_wide_bounds_are_rounded_inwards(library, eval_dtype):
    random = np.random.default_rng(0)
    lower = random.normal(size=(40, 2))
    upper = lower + 0.3

    def fun(x):
        x = np.array(x.tolist() if torch.is_tensor(x) else x, dtype=float)
        assert np.all((lower <= x) & (x <= upper))
        return (x * x).sum(), library(2 * x)

    x0 = library(np.zeros((40, 2), np.float32))
    result = steadyqn.minimize(
        fun, x0, bounds=(library(lower), library(upper)), eval_dtype=eval_dtype, gtol=0.01
    )
    assert result.success
    np.testing.assert_allclose(np.asarray(result.x), np.clip(0, lower, upper), rtol=2e-7, atol=5e-3)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bounds": [(0, 1), (2, 1), (0, 1)]}, ValueError, "above the upper bound 1 at index 1"),
        ({"bounds": [(0, 1), (0, 1), (0, np.nan)]}, ValueError, "upper bound is nan at index 2"),
        ({"bounds": [(0, 1)] * 2}, ValueError, "2 pairs, but x0 has 3"),
        ({"bounds": [(0, 1), (0, 1), (0, 1, 2)]}, ValueError, r"bounds\[2\]"),
        ({"bounds": 1}, TypeError, "bounds is 1"),
        ({"lower": np.arange(4.0)}, ValueError, r"lower has shape \(4,\), but x0 has shape \(3,\)"),
        ({"lower": 0, "bounds": (0, 1)}, ValueError, "not both"),
        ({"bounds": (0.1, 0.10001), "eval_dtype": "float16"}, ValueError, "no value of fp16"),
        ({"l1": [0, -1, 0]}, ValueError, "l1 is -1 at index 1"),
        ({"l1": "a"}, TypeError, "l1 has dtype"),
        ({"preconditioner": [1, 0, 1]}, ValueError, "diagonal is 0 at index 1"),
        ({"preconditioner": scipy.sparse.eye(4)}, ValueError, r"shape \(4, 4\), but x0 has 3"),
        ({"preconditioner": lambda q: q[:2]}, ValueError, "preconditioner's result has shape"),
        ({"scaling": "full"}, ValueError, "one of scalar, diagonal"),
    ],
)
def test_bad_ones_are_named(options, error, message):
    with pytest.raises(error, match=message):
        steadyqn.minimize(bowl, np.zeros(3), **options)


def test_l1_weights_give_exact_zeros_and_count_in_f():
    result = steadyqn.minimize(bowl, np.ones(3), l1=[1, 1, 0], upper=4)
    assert (result.x[1], result.x[2]) == (0, 4)
    assert result.fun == pytest.approx(0.25 + 0.09 + 1 + 1.5)


def test_lasso_and_logistic_regression_match_scikit_learn():
    for name, comparison in lasso.comparisons().items():
        assert abs(comparison.excess) < 1e-6, name
        assert comparison.zeros > 0, name
        assert comparison.disagreements == 0, name


@pytest.mark.parametrize(
    "preconditioner",
    [
        1e9 / STIFFNESS,
        lambda q: q / STIFFNESS,
        np.diag(1 / STIFFNESS.ravel()),
        scipy.sparse.diags_array(1 / STIFFNESS.ravel()),
        aslinearoperator(scipy.sparse.diags(1e-9 / STIFFNESS.ravel())),
    ],
)
def test_each_form_of_preconditioner_acts(preconditioner):
    result = steadyqn.minimize(springs, np.full((2, 3), 3.0), preconditioner=preconditioner)
    assert result.success
    assert result.nfev <= 5
    np.testing.assert_allclose(result.hess_inv.apply(STIFFNESS), 1, rtol=1e-5)


def test_a_failing_preconditioner_is_blamed_and_the_best_point_kept():
    calls = []
    with pytest.raises(ValueError, match="preconditioner is not positive definite") as caught:
        steadyqn.minimize(
            springs, np.zeros((2, 3)), preconditioner=lambda q: calls.append(1) or q * (3 - len(calls))
        )
    result = caught.value.result
    assert (result.reason, result.nit) == ("preconditioner_failed", 2)
    assert result.fun == springs(result.x)[0] < springs(0)[0]

    solver = steadyqn.Solver(np.zeros(3), preconditioner=lambda q: solver.ask())
    solver.tell(*bowl(solver.ask()))
    with pytest.raises(RuntimeError, match="cannot be called from the preconditioner"):
        solver.ask()


def test_hess_inv_is_a_linear_operator_that_lets_go_of_the_workspace():
    class Identity:
        def __call__(self, q):
            return q

    preconditioner = Identity()
    held = weakref.ref(preconditioner)
    result = steadyqn.minimize(
        scipy.optimize.rosen, [0.0, 0.0], jac=scipy.optimize.rosen_der, preconditioner=preconditioner
    )
    del preconditioner
    assert isinstance(result.hess_inv, LinearOperator)
    dense = result.hess_inv.todense()
    np.testing.assert_allclose(dense, np.linalg.inv(scipy.optimize.rosen_hess([1, 1])), rtol=0.1)
    np.testing.assert_allclose(result.hess_inv @ [1, 2], result.hess_inv.T.dot([1, 2]))
    np.testing.assert_array_equal(copy.deepcopy(result).hess_inv.todense(), dense)
    assert pickle.loads(pickle.dumps(result)).hess_inv is None
    del result["hess_inv"]
    gc.collect()
    assert held() is None
    assert steadyqn.minimize(bowl, TARGET, hess_inv=False).hess_inv is None


def test_a_restart_outdates_hess_inv():
    solver = steadyqn.Solver(np.zeros(3))
    operator = solver.finish().hess_inv
    np.testing.assert_array_equal(operator @ TARGET, TARGET)
    solver.restart(TARGET)
    with pytest.raises(RuntimeError, match="restarted"):
        operator @ TARGET
