import gc
import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
import steadyqn
from scipy.optimize import rosen, rosen_der

from benchmarks.common import ROOT

START = np.array([-1.2, 1.0, -0.5])


def rosenbrock(x):
    return rosen(x), rosen_der(x)


def bowl(x):
    return ((x - 3) ** 2).sum(), 2 * (x - 3)


@pytest.mark.parametrize("method", ["adaptive", "paper", "paper-ms", "lbfgs", "lbfgs-ms"])
def test_the_result_belongs_together(method):
    calls = []
    result = steadyqn.minimize(lambda x: calls.append(1) or rosenbrock(x), START, method=method)
    assert (result.success, result.reason, result.status) == (True, "converged", 0)
    assert result.fun == rosen(result.x)
    np.testing.assert_array_equal(result.jac, rosen_der(result.x))
    np.testing.assert_allclose(result.x, 1, atol=1e-4)
    assert result.nit < result.nfev == len(calls)
    assert pickle.loads(pickle.dumps(result))["fun"] == result.fun


@pytest.mark.parametrize(
    ("x0", "dtype"),
    [
        ([1, 2], np.float64),
        (0.5, np.float64),
        (((1.0, 2.0), (3.0, 4.0)), np.float64),
        (np.arange(6, dtype=np.int8).reshape(2, 3), np.float64),
        (np.arange(24.0).reshape(2, 3, 4).T, np.float64),
        (np.arange(10, dtype=np.float32)[::-3], np.float32),
        (np.broadcast_to(1.0, (2, 2)), np.float64),
        (np.ones(3, dtype=">f8"), np.float64),
        (np.ones(3, dtype=np.float16), np.float32),
    ],
)
def test_x0_is_taken_as_people_pass_it(x0, dtype):
    before = np.array(x0)
    first = []
    result = steadyqn.minimize(lambda x: first.append(x) or bowl(x), x0)
    np.testing.assert_array_equal(first[0], before)
    np.testing.assert_array_equal(x0, before)
    assert (result.success, result.x.shape, result.x.dtype) == (True, before.shape, dtype)
    np.testing.assert_allclose(result.x, 3, atol=2e-3)


def test_a_strided_gradient_of_another_dtype_is_read_in_order():
    target = np.arange(6.0).reshape(2, 3)
    fun = lambda x: (((x - target) ** 2).sum(), np.asfortranarray(2 * (x - target), np.float32))  # noqa: E731
    np.testing.assert_allclose(steadyqn.minimize(fun, np.zeros((2, 3))).x, target, atol=1e-5)


@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "FP32", np.float16, np.dtype("float32")])
def test_the_objective_sees_the_evaluation_dtype(dtype):
    seen = set()
    result = steadyqn.minimize(
        lambda x: seen.add(x.dtype.name) or bowl(x), np.zeros(5), eval_dtype=dtype, history_dtype="float16"
    )
    assert result.success
    assert seen == set(result.nfev_by_dtype) == {result.jac.dtype.name} != {"float64"}
    assert result.x.dtype == np.float64


def test_a_list_of_dtypes_is_a_ladder():
    result = steadyqn.minimize(rosenbrock, START, eval_dtype=["float16", "float32", "float64"], gtol=1e-9)
    assert result.success
    assert list(result.nfev_by_dtype) == ["float64", "float32", "float16"]


def test_arrays_that_the_objective_keeps_or_changes_are_its_own():
    kept = []

    def fun(x):
        answer = rosenbrock(x)
        kept.append((x, x.copy()))
        if len(kept) % 2:
            x[:] = kept[-1][1][:] = np.nan
        return answer

    result = steadyqn.minimize(fun, START)
    gc.collect()
    np.testing.assert_array_equal(result.x, steadyqn.minimize(rosenbrock, START).x)
    for array, copy in kept:
        np.testing.assert_array_equal(array, copy)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"fun": lambda x: (0.0, np.zeros(2))}, ValueError, r"gradient has shape \(2,\).*\(3,\)"),
        ({"fun": lambda x: (0.0, np.zeros((3, 2)))}, ValueError, "gradient has shape"),
        ({"fun": lambda x: (0.0, 1j * x)}, TypeError, "gradient is complex"),
        ({"fun": lambda x: (0.0, None)}, TypeError, "gradient has dtype object"),
        ({"fun": lambda x: (x, x)}, ValueError, "f has shape"),
        ({"fun": lambda x: (None, x)}, TypeError, "f is None"),
        ({"fun": rosen}, TypeError, r"must return the pair \(f, g\)"),
        ({"x0": []}, ValueError, "empty"),
        ({"x0": ["1"]}, TypeError, "x0 has dtype"),
        ({"gtol": -1}, ValueError, "gtol is -1, but must be"),
        ({"maxfun": 0}, ValueError, "maxfun is 0"),
        ({"memory": 2.5}, ValueError, "memory is 2.5"),
        ({"memory": "ten"}, TypeError, "memory is 'ten'"),
        ({"method": "bfgs"}, ValueError, "one of adaptive"),
        ({"eval_dtype": "int8"}, ValueError, "eval_dtype is 'int8'"),
        ({"history_dtype": "bfloat16"}, ValueError, "history_dtype is bf16"),
        ({"constants": {"armijo": 2}}, ValueError, "armijo is 2"),
        ({"xtol": 0}, TypeError, "no option is named 'xtol'"),
        ({"resume": "missing"}, OSError, "missing"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        steadyqn.minimize(**{"fun": rosenbrock, "x0": START, **arguments})


@pytest.fixture
def ctrl_c_raises():
    """A shell starts its background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_raises")
def test_exceptions_and_ctrl_c_propagate():
    with pytest.raises(ZeroDivisionError):
        steadyqn.minimize(lambda x: 1 / 0, START)
    with pytest.raises(KeyboardInterrupt):
        steadyqn.minimize(lambda x: os.kill(os.getpid(), signal.SIGINT) or rosenbrock(x), START)


def test_callbacks_follow_scipy():
    points = []
    result = steadyqn.minimize(rosenbrock, START, callback=points.append)
    assert len(points) == result.nit
    np.testing.assert_array_equal(points[-1], result.x)

    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        if intermediate_result.nit == 3:
            raise StopIteration

    stopped = steadyqn.minimize(rosenbrock, START, callback=stop)
    assert (stopped.reason, stopped.nit, stopped.success) == ("cancelled", 3, False)


def test_it_serves_as_a_scipy_method():
    def solve(fun=rosen, **arguments):
        return scipy.optimize.minimize(
            fun, START, method=steadyqn.minimize, **{"jac": rosen_der, **arguments}
        )

    direct = steadyqn.minimize(rosenbrock, START, gtol=1e-9)
    np.testing.assert_array_equal(solve(tol=1e-9).x, direct.x)
    np.testing.assert_array_equal(solve(rosenbrock, jac=True, options={"gtol": 1e-9}).x, direct.x)
    shifted = solve(lambda x, a: bowl(x - a), jac=True, args=(2,), options={"method": "paper", "disp": False})
    np.testing.assert_allclose(shifted.x, 5)


def test_ask_tell_and_checkpoints(tmp_path):
    whole = steadyqn.minimize(rosenbrock, START)
    solver = steadyqn.Solver(START)
    with pytest.raises(RuntimeError, match="must answer an ask"):
        solver.tell(*rosenbrock(START))
    for _ in range(12):
        x = solver.ask()
        with pytest.raises(ValueError, match="shape"):
            solver.tell(0.0, [1.0])
        solver.tell(*rosenbrock(x))
    solver.save(tmp_path / "state")
    assert solver.finish().reason == "cancelled"

    resumed = steadyqn.minimize(rosenbrock, START, resume=tmp_path / "state", checkpoint=tmp_path / "end")
    np.testing.assert_array_equal(resumed.x, whole.x)
    assert resumed.nfev == steadyqn.Solver(START, resume=tmp_path / "end").finish().nfev == whole.nfev

    solver.restart(whole.x + 1e-3, warm=True)
    assert solver.finish().jac is None


def test_the_logistic_regression_example_matches_scikit_learn():
    subprocess.run([sys.executable, ROOT / "examples" / "logistic_regression.py"], check=True)
