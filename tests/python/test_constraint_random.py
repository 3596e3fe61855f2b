"""Random convex problems, from linear programs on, with repeated rows and degenerate corners."""

import numpy as np
import pytest
import scipy.sparse

from benchmarks.constraints import solvers
from benchmarks.constraints.cutest import kkt
from benchmarks.constraints.problem import Flat, Problem, linear, one_row
from benchmarks.constraints.referee import Referee


def random_problem(seed, convert):
    """A chosen point is feasible, and lies on many of the limits."""
    random = np.random.default_rng(seed)
    n = int(random.choice([2, 5, 20, 60]))
    p = int(random.integers(1, min(30, 2 * n)))

    def room(size):
        return random.random(size) * random.integers(0, 2, size)

    inside, centre, prices = random.normal(size=(3, n))
    lower, upper = (np.where(random.random(n) < 0.5, inside + side * room(n), 50 * side) for side in (-1, 1))
    matrix = random.normal(size=(p, n)) * (random.random((p, n)) < random.choice([0.3, 1]))
    matrix[-1] = matrix[:2].sum(axis=0)
    units = 10 ** random.uniform(-2, 2, p)
    low, high = (
        units * np.where(random.random(p) < 0.35, side * np.inf, matrix @ inside + side * room(p))
        for side in (-1, 1)
    )
    rows = [linear(convert(units[:, None] * matrix), low, high)]
    if seed % 2:
        radius = 1.1 * np.sum((inside - centre) ** 2)
        rows.append(one_row(lambda x: (np.sum((x - centre) ** 2), 2 * (x - centre)), -np.inf, radius))
    factor = random.normal(size=(int(random.choice([0, n // 2, n, 2 * n])), n))

    def fun(x):
        return np.sum((factor @ x) ** 2) / 2 + prices @ x, factor.T @ (factor @ x) + prices

    return Flat(Problem(fun, 3 * random.normal(size=n), rows, lower, upper))


@pytest.mark.parametrize(("method", "convert"), [("sqp", np.asarray), ("penalty", scipy.sparse.csr_array)])
def test_all_are_solved_and_no_success_is_false(method, convert):
    missed = []
    for seed in range(60):
        flat = random_problem(seed, convert)
        answer = solvers.ours(Referee(flat), constraint_method=method, maxfun=1500)
        assert not answer.success or kkt.residuals(flat, answer.x).hold(), seed
        missed += [] if answer.success else [(seed, answer.reason)]
    assert missed == []
