"""The benchmarks' problems, and how their reports count a run that fails."""

import numpy as np
import pytest

from benchmarks.applications import report
from benchmarks.applications.problem import Problem
from benchmarks.applications.solvers import Run, run
from benchmarks.grids.catalogue import ALL

SMALL = {"alloy": 2, "bent_crystal": 2, "electrolyte": 8}


@pytest.mark.parametrize("name", ALL)
def test_a_grid_problems_gradient_is_that_of_its_value(name):
    problem, random = ALL[name](SMALL.get(name, 16)), np.random.default_rng(0)
    x = problem.x0 + 0.02 * random.normal(size=problem.x0.shape)
    g = problem.fun(x)[1]
    assert g.shape == x.shape
    for _ in range(3):
        step = 1e-6 * random.normal(size=x.shape) * (g != 0)
        change = (problem.fun(x + step)[0] - problem.fun(x - step)[0]) / 2
        assert change == pytest.approx(np.vdot(g, step), abs=1e-6 * np.abs(g * step).sum())


def test_a_run_says_whether_it_hit_the_budget_or_gave_up():
    assert str(run(ALL["bratu"](16), "SciPy", budget=5)) == "over 5"
    uphill = Problem(lambda x: (float(x @ x), -x), np.ones(3))
    assert str(run(uphill, "SciPy")).startswith("gave up at ")


def test_the_means_count_no_evaluation_that_was_not_made_and_no_failure_as_a_tie():
    def made(evaluations):
        return Run(evaluations > 0, abs(evaluations), 1.0, 0.0, {}, evaluations == -4000)

    counts = [(50, 100), (80, -1000), (-4000, -4000), (-7, 100)]
    rows = [report.Row("", 1, {"steadyqn": made(ours), "SciPy": made(scipy)}) for ours, scipy in counts]
    text = report.comparison(rows, "", ["evaluations"])
    assert "| solved, of 4 |  | 2 | 2 |" in text
    assert "where both solve |  | 0.50 |" in text
    assert "on all solved, at most |  | 0.20 |" in text
