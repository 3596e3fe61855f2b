"""`method=steadyqn.minimize` is the only edit to a call of L-BFGS-B."""

import inspect
import multiprocessing
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
import steadyqn
from scipy.optimize import rosen, rosen_der
from sklearn.gaussian_process import GaussianProcessRegressor, kernels


def solve(fun=rosen, x0=(0.0, 0.0, 0.0), method=steadyqn.minimize, **arguments):
    return scipy.optimize.minimize(fun, x0, method=method, **arguments)


def test_its_options_are_taken():
    options = {"maxcor": 3, "maxls": 30, "ftol": 0, "gtol": 1e-8, "eps": 1e-8, "iprint": -1, "maxfun": 999}
    result = solve(jac=lambda x: rosen_der(x)[:, None], options=options, bounds=[(None, None)] * 3)
    np.testing.assert_array_equal(
        result.x, steadyqn.minimize(rosen, [0, 0, 0], jac=rosen_der, memory=3, gtol=1e-8).x
    )
    loose = solve(jac=rosen_der, options={"ftol": 1e-3})
    assert (loose.reason, loose.success) == ("f_tolerance", True)
    assert solve(jac=rosen_der, options={"maxls": 1}).nfev == 2


@pytest.mark.parametrize("bounds", [None, [(0, 0.5), (-1, 1), (0.1, 0.1)], [(0, 1e-9), (-1, 0), (0, 2)]])
def test_finite_differences_stay_in_the_box_and_are_counted(bounds):
    seen = []
    result = solve(lambda x, a: seen.append(x) or a * rosen(x), args=(2,), bounds=bounds)
    expected = solve(method="L-BFGS-B", jac=rosen_der, bounds=bounds, tol=1e-12)
    assert result.success
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)
    assert result.nfev == len(seen) >= 3 * result.njev
    lower, upper = np.array(bounds or [(-9, 9)]).T
    assert np.all((lower <= seen) & (seen <= upper))
    assert solve(options={"maxfun": 30}).nfev == 28


def test_central_differences_and_a_large_offset():
    assert steadyqn.minimize(rosen, [0, 0], jac="3-point", gtol=1e-7, ftol=0).reason == "converged"
    result = solve(lambda x: 1e4 + rosen(x))
    assert result.success
    assert result.nfev < 400


def test_fun_and_jac_may_change_x():
    def fun(x):
        x -= 3
        return x @ x, 2 * x

    np.testing.assert_allclose(solve(fun, jac=True).x, 3)
    np.testing.assert_allclose(solve(lambda x: fun(x)[0], jac=lambda x: fun(x)[1]).x, 3)
    np.testing.assert_allclose(solve(lambda x: fun(x)[0]).x, 3, atol=1e-5)


def test_intermediate_results_read_by_key():
    seen = []
    result = solve(jac=rosen_der, callback=lambda intermediate_result: seen.append(intermediate_result))
    assert seen[-1]["fun"] == seen[-1].fun == result["fun"]
    assert dict(seen[-1])["njev"] == result.njev


def test_a_callback_may_change_its_optimize_result():
    def callback(intermediate_result):
        assert isinstance(intermediate_result, scipy.optimize.OptimizeResult)
        intermediate_result.x[:] = intermediate_result.fun = intermediate_result["mine"] = np.nan
        assert np.isnan([intermediate_result["fun"], intermediate_result.mine]).all()

    for jac in (rosen_der, None):
        result = solve(jac=jac, callback=callback)
        assert isinstance(pickle.loads(pickle.dumps(result)), scipy.optimize.OptimizeResult)
        np.testing.assert_array_equal(result.x, solve(jac=jac).x)


@pytest.mark.parametrize("jac", [rosen_der, None])
@pytest.mark.parametrize(
    ("options", "under_scipy", "own"),
    [({}, 0, 0), ({"ftol": 1e-6, "gtol": 0}, 0, 0), ({"maxiter": 3}, 1, 2), ({"maxfun": 9}, 1, 3)],
)
def test_status_is_scipys_under_scipy(jac, options, under_scipy, own):
    result = solve(jac=jac, options=options)
    assert (result.status, result.success) == (under_scipy, under_scipy == 0)
    assert steadyqn.minimize(rosen, np.zeros(3), jac=jac, **options).status == own


def test_the_status_of_other_ends():
    assert solve(x0=[np.nan, 0]).status == 2
    assert solve(callback=lambda x: next(iter(()))).status == 99


def test_differences_do_not_know_the_slope_of_a_fixed_variable():
    assert np.isnan(solve(bounds=[(None, None), (1, 1), (0, 2)]).jac).tolist() == [False, True, False]
    assert solve(bounds=[(1, 1)] * 3).nfev == 1


def test_limits_need_not_be_whole():
    assert solve(jac=rosen_der, options={"maxiter": 2.5}).nit == 3
    assert solve(options={"maxiter": 2.5, "maxfun": 1e3 + 0.5}).nit == 3
    assert solve(jac=rosen_der, options={"maxiter": 100.5, "maxfun": 4.5}).nfev == 4


def test_an_unknown_option_is_a_warning_under_scipy():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="options: xtol, return_all$") as caught:
        assert solve(options={"xtol": 1e-8, "return_all": True, "eps": 1e-7, "trace": True}).success
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("func", "arguments"),
    [
        (lambda x, a, b: (rosen(x - a) + b, rosen_der(x - a)), {}),
        (lambda x, a, b: rosen(x - a) + b, {"fprime": lambda x, a, b: rosen_der(x - a)}),
        (lambda x, a, b: rosen(x - a) + b, {"approx_grad": True}),
    ],
)
def test_fmin_l_bfgs_b(func, arguments):
    arguments = {"args": [1, 2], "bounds": [(None, 1.5), (0, None)], **arguments}
    x, f, d = steadyqn.fmin_l_bfgs_b(func, np.float32([[0], [0]]), **arguments)
    assert (x.dtype, d["warnflag"]) == (np.float64, 0)
    assert [*x, f, *d["grad"]] == pytest.approx([1.5, 1.25, 2.25, -1, 0], abs=1e-3)
    assert set(d) == set(scipy.optimize.fmin_l_bfgs_b(func, [0, 0], **arguments)[2])
    assert steadyqn.fmin_l_bfgs_b(func, [0, 0], maxiter=1, **arguments)[2]["warnflag"] == 1
    assert steadyqn.fmin_l_bfgs_b(func, [0, np.nan], **arguments)[2]["warnflag"] == 2


def test_fmin_l_bfgs_b_has_scipys_order_of_arguments():
    ours, theirs = (
        list(inspect.signature(each.fmin_l_bfgs_b).parameters) for each in (steadyqn, scipy.optimize)
    )
    assert [name for name in ours if name in theirs] == theirs


def test_scalar_scaling_finds_the_fit_of_least_norm():
    random = np.random.default_rng(0)
    matrix, data = random.normal(size=(5, 20)) * np.linspace(1, 5, 20), random.normal(size=5)

    def fun(x):
        return np.sum((matrix @ x - data) ** 2) / 2, (matrix @ x - data) @ matrix

    result = solve(fun, np.zeros(20), jac=True, options={"scaling": "scalar", "gtol": 1e-9})
    np.testing.assert_allclose(result.x, np.linalg.pinv(matrix) @ data, atol=1e-8)


def test_basinhopping():
    def fun(x):
        return np.cos(14.5 * x[0] - 0.3) + (x[0] + 0.2) * x[0]

    found = scipy.optimize.basinhopping(
        fun, [1.0], niter=50, minimizer_kwargs={"method": steadyqn.minimize}, rng=0
    )
    assert found.x[0] == pytest.approx(-0.1951, abs=1e-3)


def test_a_gaussian_process_finds_the_same_hyperparameters():
    def optimizer(objective, theta, bounds):
        result = solve(objective, theta, jac=True, bounds=bounds)
        return result.x, result.fun

    x = np.linspace(0, 5, 30)[:, None]
    y = np.sin(x[:, 0]) + 0.1 * np.random.default_rng(0).normal(size=30)
    kernel = 1.0 * kernels.RBF() + kernels.WhiteKernel()
    ours, theirs = (
        GaussianProcessRegressor(kernel, optimizer=o).fit(x, y) for o in (optimizer, "fmin_l_bfgs_b")
    )
    np.testing.assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-3)


def test_progress_is_printed_only_on_request_and_traced(capsys):
    result = solve(jac=rosen_der, options={"trace": True})
    assert capsys.readouterr().out == ""
    assert list(result.trace["nit"]) == list(range(1, result.nit + 1))
    assert (result.trace["fun"][-1], result.trace["gradient_norm"][-1]) == (result.fun, result.gradient_norm)
    for options, lines in (({"disp": True}, 3), ({"iprint": 0}, 2), ({"iprint": 5}, 2 + result.nit // 5)):
        solve(jac=rosen_der, options=options)
        printed = capsys.readouterr().out.splitlines()
        assert len(printed) == lines
        assert printed[-1].startswith("converged")


def test_check_gradient():
    assert steadyqn.check_gradient(rosen, np.zeros(5), jac=rosen_der)
    wrong = steadyqn.check_gradient(lambda x: (rosen(x), 1.01 * rosen_der(x)), np.zeros(5))
    assert (wrong.passed, wrong.verdict) == (False, "inconsistent")
    assert steadyqn.check_gradient(lambda x: ((x**2.5).sum(), 2.5 * x**1.5), [0, 1], lower=0)


def _large_solve():
    assert steadyqn.minimize(
        lambda x: (np.sum((x - 1) ** 2), 2 * (x - 1)), np.zeros(100000), threads=2
    ).success


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_can_solve_after_torch_has_loaded_its_openmp():
    import torch  # noqa: F401

    _large_solve()
    child = multiprocessing.get_context("fork").Process(target=_large_solve)
    child.start()
    child.join(60)
    code = child.exitcode
    child.kill()
    assert code == 0


def test_importing_and_a_cpu_solve_load_no_framework_and_no_cuda_library():
    script = """if True:
        import sys, steadyqn
        assert not {"torch", "jax", "scipy", "ase"} & set(sys.modules)
        sys.modules["scipy"] = None
        result = steadyqn.minimize(lambda x: (x @ x, 2 * x), [1, 2])
        assert result.hess_inv.dot([2, 4]).round(6).tolist() == [1, 2]
        assert not any(name in open("/proc/self/maps").read() for name in ("libcuda", "libcublas"))"""
    subprocess.run([sys.executable, "-c", script], check=True)
