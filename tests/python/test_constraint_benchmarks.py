"""The constrained benchmarks' problems, their judges, and the example."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks.common import ROOT
from benchmarks.constraints import reference
from benchmarks.constraints.catalogue import ALL
from benchmarks.constraints.cutest import kkt, problems
from benchmarks.constraints.problem import Flat, Problem, linear, one_row
from benchmarks.constraints.referee import Target
from benchmarks.constraints.runs import Run
from benchmarks.cutest.problems import build_interpreter


@pytest.mark.parametrize("name", ALL)
def test_a_problems_derivatives_are_those_of_its_values(name):
    flat, random = (
        Flat(ALL[name](24 if name in ("dose_limits", "portfolio") else 8)),
        np.random.default_rng(0),
    )
    x = flat.x0 + 0.02 * random.random(flat.x0.size)
    step, w = 1e-5 * random.normal(size=x.size), random.normal(size=flat.low.size)
    here, ahead, behind = (flat.evaluate(x + sign * step) for sign in (0, 1, -1))
    for change, slopes in (
        (ahead.f - behind.f, here.g),
        (w @ (ahead.c - behind.c), here.transposed_product(w)),
    ):
        assert change / 2 == pytest.approx(slopes @ step, abs=1e-5 * np.abs(slopes * step).sum())


def disc(low=-np.inf, high=1.0, **bounds):
    """The least -x₀ - x₁ in the unit disc."""
    rows = [one_row(lambda x: (x @ x, 2 * x), low, high), linear([1, -1], -5, 5)]
    return Flat(Problem(lambda x: (-x.sum(), -np.ones(2)), np.array([0.3, 0.1]), rows, geometry={}, **bounds))


def test_the_kkt_check_refuses_each_kind_of_false_point():
    best = np.full(2, 0.5**0.5)
    assert kkt.residuals(disc(), best).hold()
    assert kkt.residuals(disc(upper=np.array([0.6, 9])), np.array([0.6, 0.8])).hold()
    assert not kkt.residuals(disc(), 1.001 * best).hold()  # outside
    assert not kkt.residuals(disc(), 0.999 * best).hold()  # it needs a multiplier on a slack row
    assert not kkt.residuals(disc(), np.array([0.6, 0.8])).hold()  # not stationary
    assert not kkt.residuals(disc(), -best).hold()  # it needs a multiplier of the wrong sign
    assert not kkt.residuals(
        disc(lower=np.array([0.6, -9])), np.array([0.6, 0.8])
    ).hold()  # so does this bound
    assert not kkt.residuals(disc(), np.nan * best).hold()


def test_the_reference_optimum_and_the_count_of_a_run():
    target = Target(reference.optimum(disc()), 1e-5, False)
    assert target.optimum == pytest.approx(-(2**0.5), rel=1e-8)
    history = [(-1, 0), (-1.5, 0), (-1.41421, 1e-3), (-1.41421, 1e-6)]
    assert (Run(history, "").cost(target), Run(history[:3], "").cost(target)) == (4, 2000)


def test_a_traced_cutest_problem_has_its_published_minimum(tmp_path):
    build_interpreter(tmp_path)
    assert problems.prepare(tmp_path, "HS71") == ""
    found = kkt.residuals(problems.load(tmp_path, "HS71"), np.array([1, 4.7429994, 3.8211503, 1.3794082]))
    assert found.hold()
    assert found.f == pytest.approx(17.0140173)


def test_the_example_designs_a_stiff_beam_within_its_volume(tmp_path):
    example = str(ROOT / "examples" / "topology.py")
    script = f"""import runpy; found = runpy.run_path({example!r})
values, volumes = zip(*found["ours"])
print(values[0], found["result"].fun, max(volumes), found["best"][-1])"""
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    first, last, volume, mma = map(float, printed.stdout.splitlines()[-1].split())
    assert last < min(0.25 * first, 1.02 * mma)
    assert volume <= 0.5 + 1e-12
    assert (tmp_path / "topology.png").exists()
