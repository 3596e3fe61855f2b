"""How a solve ends: its tolerances, its checkpoint and its trace."""

import itertools
import shutil

import numpy as np
import pytest
import scipy.optimize
import steadyqn
from scipy.optimize import rosen, rosen_der

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
START = np.array([-1.2, 1.0, -0.5])
WEIGHTS = np.linspace(1, 9, 6)


def rosenbrock(x):
    return rosen(x), rosen_der(x)


def faint(x):
    """Its gradient at 0 is below the default gtol."""
    return 1e-7 * WEIGHTS @ (x - 1) ** 2 / 2, 1e-7 * WEIGHTS * (x - 1)


def by_ask_and_tell(**options):
    solver = steadyqn.Solver(np.zeros(6), **options)
    while (x := solver.ask()) is not None:
        solver.tell(*faint(x))
    return solver.finish() and solver.finish()


FRONT_ENDS = {
    "minimize": lambda **options: steadyqn.minimize(faint, np.zeros(6), **options),
    "differences": lambda **options: steadyqn.minimize(
        lambda x: faint(x)[0], np.zeros(6), jac=None, **options
    ),
    "SciPy": lambda **options: scipy.optimize.minimize(
        faint, np.zeros(6), jac=True, method=steadyqn.minimize, options=options
    ),
    "Solver": by_ask_and_tell,
}


@pytest.mark.parametrize("solve", FRONT_ENDS.values(), ids=FRONT_ENDS)
def test_a_default_tolerance_that_is_met_at_once_is_said_once(solve):
    with pytest.warns(RuntimeWarning, match="relative_gtol") as caught:
        result = solve()
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.success, result.nit, result.tolerance_is_loose) == (True, 0, True)
    assert not solve(gtol=1e-5).tolerance_is_loose


@pytest.mark.parametrize("solve", FRONT_ENDS.values(), ids=FRONT_ENDS)
def test_a_relative_tolerance_decides_alone_unless_gtol_is_given(solve):
    assert solve(relative_gtol=1e-5).x == pytest.approx(np.ones(6), abs=2e-3)
    assert solve(relative_gtol=1e-5, gtol=1e-5).nit == 0


def test_a_warning_that_is_an_error_costs_neither_the_result_nor_the_checkpoint(tmp_path):
    with pytest.raises(RuntimeWarning) as caught:
        steadyqn.minimize(faint, np.zeros(6), checkpoint=tmp_path / "state")
    assert caught.value.result.success
    assert (tmp_path / "state").exists()


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("name", ["missing/state", ".", "file/state", "long" * 99])
def test_a_path_that_cannot_be_written_is_refused_before_the_first_evaluation(tmp_path, name, jac):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match=tmp_path.name):
        steadyqn.minimize(lambda x: pytest.fail("it began"), START, jac=jac, checkpoint=tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_folder_that_vanishes_costs_no_result(tmp_path):
    (folder := tmp_path / "scratch").mkdir()
    with pytest.warns(RuntimeWarning, match="scratch"):
        result = steadyqn.minimize(
            rosenbrock, START, checkpoint=folder / "state", callback=lambda x: shutil.rmtree(folder, True)
        )
    assert result.success


def raising_at(call, function, kind):
    calls = itertools.count(1)

    def wrapped(x):
        if next(calls) == call:
            raise kind
        return function(x)

    return wrapped


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("place", ["fun", "callback", "preconditioner"])
def test_an_exception_leaves_a_checkpoint_that_goes_on(tmp_path, place, kind):
    arguments = {"fun": rosenbrock, "x0": START} | {"callback": len, "preconditioner": np.copy}
    whole = steadyqn.minimize(**arguments)
    for call in range(2, 12):
        path = tmp_path / str(call)
        with pytest.raises(kind) as caught:
            steadyqn.minimize(
                **arguments | {place: raising_at(call, arguments[place], kind)}, checkpoint=path
            )
        saved = steadyqn.Solver(START, resume=path, preconditioner=np.copy).finish()
        assert (saved.fun, saved.nit) == (caught.value.result.fun, caught.value.result.nit)
        resumed = steadyqn.minimize(**arguments, resume=path)
        assert resumed.success
        if place != "preconditioner":
            np.testing.assert_array_equal(resumed.x, whole.x)


def test_ctrl_c_among_finite_differences_leaves_a_checkpoint(tmp_path):
    with pytest.raises(KeyboardInterrupt) as caught:
        steadyqn.minimize(
            raising_at(50, rosen, KeyboardInterrupt), START, jac=None, checkpoint=tmp_path / "s"
        )
    seen = []
    assert steadyqn.minimize(rosen, START, jac=None, resume=tmp_path / "s", callback=seen.append).fun < 1e-8
    assert rosen(seen[0]) < caught.value.result.fun


def test_a_solve_that_has_not_begun_leaves_the_earlier_checkpoint(tmp_path):
    steadyqn.minimize(rosenbrock, START, checkpoint=(path := tmp_path / "state"), maxiter=5)
    before = path.read_bytes()
    with pytest.raises(KeyboardInterrupt):
        steadyqn.minimize(raising_at(1, rosenbrock, KeyboardInterrupt), START, checkpoint=path)
    assert path.read_bytes() == before
    assert steadyqn.Solver(START, resume=before).finish().nit == 5


def test_pairs_give_the_first_step_its_curvature():
    solver = steadyqn.Solver(np.zeros(6), relative_gtol=1e-9)
    solver.restart(np.zeros(6), pairs=[(s, 1e-7 * WEIGHTS * s) for s in np.eye(6)])
    solver.tell(*faint(solver.ask()))
    assert solver.ask() == pytest.approx(np.ones(6))


def test_the_trace_has_the_start_and_the_rungs():
    ladder, seen = ["float16", "float32", "float64"], []
    result = steadyqn.minimize(
        lambda x: seen.append(x) or rosenbrock(x.astype(float)),
        START,
        eval_dtype=ladder,
        gtol=1e-9,
        trace=True,
    )
    trace, (f, g) = result.trace, rosenbrock(seen[0].astype(float))
    assert list(trace["nit"]) == list(range(1, result.nit + 1))
    assert [ladder[rung] for rung in trace["rung"]] == [seen[count - 1].dtype.name for count in trace["nfev"]]
    assert set(trace["rung"]) == {0, 1, 2}
    norm = pytest.approx(np.abs(g).max(), rel=1e-3)
    assert result.trace_start == {"nit": 0, "nfev": 1, "fun": f, "gradient_norm": norm, "rung": 0}


def test_the_start_of_the_trace_outlasts_a_checkpoint_and_a_second_run_of_differences(tmp_path):
    steadyqn.minimize(rosenbrock, START, maxiter=4, checkpoint=tmp_path / "state")
    resumed = steadyqn.minimize(rosenbrock, START, resume=tmp_path / "state", trace=True)
    coarse = steadyqn.minimize(rosen, START, jac=None, eps=1e-2, trace=True)
    assert coarse.fun < 1e-8
    assert resumed.trace_start["fun"] == coarse.trace_start["fun"] == rosen(START)
