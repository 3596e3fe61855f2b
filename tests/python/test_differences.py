"""Finite differences find the minimum in any units and precision, or say that they have not."""

import numpy as np
import pytest
import steadyqn
from scipy.optimize import rosen

STARTS = [np.zeros(2), *np.random.default_rng(0).uniform(-1.5, 1.5, (5, 2))]


def solve(fun, x0, **options):
    calls = []
    result = steadyqn.minimize(lambda x: calls.append(1) or fun(x), x0, **{"jac": None, **options})
    assert result.nfev == len(calls)
    assert (result.status == 0) == result.success
    return result


def bowl(u):
    return np.sqrt(1 + np.sum((u - [0.3, 0.6]) ** 2)) - 1


@pytest.mark.parametrize("jac", ["2-point", "3-point"])
@pytest.mark.parametrize("box", [(-2, 2), (-2, np.inf), (-np.inf, np.inf)])
@pytest.mark.parametrize("unit", [1e-9, 1e-5, np.array([1e-9, 1])])
def test_variables_may_have_any_unit(unit, box, jac):
    for x0 in STARTS:
        result = solve(lambda x: bowl(x / unit), x0 * unit, lower=box[0] * unit, upper=box[1] * unit, jac=jac)
        assert result.success
        assert result.x / unit == pytest.approx([0.3, 0.6], abs=1e-3)


@pytest.mark.parametrize(("centre", "width", "dtype"), [(1e3, 1e-6, float), (0, 1e-9, "f"), (100, 0.01, "f")])
@pytest.mark.parametrize("eps", [None, 1e-8, 1.0])
def test_a_narrow_box_anywhere(centre, width, dtype, eps):
    def fun(x):
        u = (x.astype(float) - centre) / width
        assert np.all((u > -1e-6) & (u < 1 + 1e-6))
        return bowl(u)

    result = solve(fun, np.full(2, centre, dtype), lower=centre, upper=centre + width, eps=eps)
    assert result.success
    assert (result.x.astype(float) - centre) / width == pytest.approx([0.3, 0.6], abs=3e-3)


@pytest.mark.parametrize("options", [{}, {"eps": 1e-8, "ftol": 2.2e-9}])
@pytest.mark.parametrize(
    ("fun", "dtype", "error"),
    [
        pytest.param(rosen, np.float32, 2e-3, id="float32"),
        pytest.param(lambda x: rosen(x.astype(np.float32)), float, 2e-3, id="float32 inside"),
        pytest.param(lambda x: rosen(x.astype(np.float32).astype(float)), float, 2e-3, id="rounded x"),
        pytest.param(lambda x: float(np.float32(1 + rosen(x))), float, 1e-2, id="rounded f"),
        pytest.param(lambda x: round(rosen(x), 7), float, 1e-2, id="printed f"),
    ],
)
def test_f_may_be_coarser_than_the_step(fun, dtype, error, options):
    for x0 in STARTS:
        result = solve(fun, x0.astype(dtype), **options)
        assert result.success
        assert result.x == pytest.approx([1, 1], abs=error)


@pytest.mark.parametrize(
    ("fun", "options"), [(lambda x: 1e9 + rosen(x), {}), (lambda x: 1e-15 * rosen(x), {"gtol": 0})]
)
def test_the_default_ftol_suits_any_size_of_f(fun, options):
    for x0 in STARTS:
        result = solve(fun, x0, **options)
        assert result.success
        assert result.x == pytest.approx([1, 1], abs=1e-2)


def test_noise_is_no_success():
    random = np.random.default_rng(1)
    results = [solve(lambda x: bowl(x) + 1e-4 * random.normal(), x0) for x0 in STARTS]
    assert {result.reason for result in results} == {"noise_floor"}
    assert max(bowl(result.x) for result in results) < 2e-3


def test_bounds_and_l1_hold_their_variables():
    def fun(x):
        return np.sum((x.astype(np.float32) - np.float32([-2, 0.1, 3, 2, 1])) ** 2)

    result = solve(fun, np.ones(5), l1=[0, 1, 1, 0, 0], lower=[0, -9, -9, -9, 0.7], upper=[9, 9, 9, 9, 0.7])
    assert result.success
    assert result.x == pytest.approx([0, 0, 2.5, 2, 0.7], abs=2e-3)


def test_an_ordinary_solve_pays_little_for_its_check():
    result = solve(lambda x: np.sum(np.cosh(x - np.arange(30) / 30 - 1)) - 30, np.zeros(30))
    assert result.success
    assert result.nfev - 31 * result.njev <= 8 + 2 * 30


def test_several_runs_are_one_solve(capsys):
    def fun(x):
        return rosen(x.astype(np.float32))

    seen = []
    whole = solve(
        fun,
        STARTS[1],
        trace=True,
        iprint=0,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    assert [each.nit for each in seen] == whole.trace["nit"].tolist() == list(range(1, whole.nit + 1))
    assert whole.njev == whole.nfev_by_dtype["float64"]
    assert len(capsys.readouterr().out.splitlines()) == 2
    assert solve(fun, STARTS[1], maxiter=7).nit == 7
    for maxfun in (3, 12, 25, 60):
        result = solve(fun, STARTS[1], maxfun=maxfun)
        assert (result.reason, result.nfev <= maxfun) == ("max_evaluations", True)
        assert result.status == steadyqn.minimize(lambda x: (x @ x, 2 * x), [1], maxfun=1).status

        calls = iter(range(maxfun))
        with pytest.raises(StopIteration) as caught:
            solve(lambda x, calls=calls: next(calls) * 0 + fun(x), STARTS[1])
        best = caught.value.result
        assert (best.fun, best.reason, best.status) == (fun(best.x), "cancelled", 5)
