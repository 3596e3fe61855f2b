"""Constraints and meshes on shards, and across a checkpoint at any evaluation."""

import numpy as np
import scipy.sparse
import steadyqn
from steadyqn import LinearConstraint, NonlinearConstraint

SIDE = 24
N = SIDE**2


def membrane(shuffled):
    """The edges of a square of triangles, its nodes' places, and a loaded membrane on it."""
    number = (np.random.default_rng(0).permutation(N) if shuffled else np.arange(N)).reshape(SIDE, SIDE)
    a, b, c, d = (
        corner.ravel() for corner in (number[:-1, :-1], number[1:, :-1], number[:-1, 1:], number[1:, 1:])
    )
    cells = np.concatenate([np.column_stack([a, b, c]), np.column_stack([b, c, d])])
    places = np.empty((N, 2))
    places[number.ravel()] = np.indices((SIDE, SIDE)).reshape(2, N).T / SIDE
    tail, head = cells.ravel(), np.roll(cells, 1, axis=1).ravel()
    load = np.sin(7 * places[:, 0]) * places[:, 1] / 50

    def fun(x):
        stretch = x[head] - x[tail]
        g = np.bincount(head, stretch, N) - np.bincount(tail, stretch, N) + 1e-3 * (x + x**3) - load
        return float(stretch @ stretch / 2 + 1e-3 * np.sum(x**2 / 2 + x**4 / 4) - load @ x), g

    return cells, places, fun


def rows_of_every_form(size):
    return [
        LinearConstraint(np.ones((1, size)), 5, 5),
        NonlinearConstraint(lambda x: x @ x, ub=1, jac=lambda x: 2 * x),
        LinearConstraint(scipy.sparse.eye_array(size, format="csr"), lb=-0.03),
        NonlinearConstraint(np.square, ub=0.01, jac=lambda x: scipy.sparse.diags_array(2 * x, format="csr")),
    ]


def check(world, shuffled=False, empty=None, geometry=(), forms=(), cuts=(1, 4, 11), **options):
    cells, places, fun = membrane(shuffled)

    def options_for(rows):
        is_mine = (rows.start <= cells[:, 0]) & (cells[:, 0] < rows.stop)
        given = {"cells": cells[is_mine], "points": places[rows]}
        constraints = [rows_of_every_form(rows.stop - rows.start)[form] for form in forms]
        return {
            "gtol": 1e-7,
            **options,
            **{name: given[name] for name in geometry},
            "constraints": constraints,
        }

    def solve(**further):
        arguments = options_for(rows) | further
        return steadyqn.minimize(world.sharded(fun, rows), np.zeros(N)[rows], comm=world.comm, **arguments)

    rows, path = world.shard(N, empty), world.folder / "cut"
    alone, whole = steadyqn.minimize(fun, np.zeros(N), **options_for(slice(0, N))), solve()
    assert (alone.reason, whole.reason) == ("converged", "converged")
    np.testing.assert_allclose(world.whole(whole.x), alone.x, atol=1e-3)
    assert whole.nfev <= 1.25 * alone.nfev + 3, (whole.nfev, alone.nfev)
    for cut in (*cuts, whole.nfev - 2):
        solve(maxfun=cut, checkpoint=path)
        resumed = solve(resume=path)
        assert (resumed.nfev, resumed.x.tolist()) == (whole.nfev, whole.x.tolist()), cut
        for ours, theirs in zip(
            resumed.get("multipliers") or (), whole.get("multipliers") or (), strict=True
        ):
            np.testing.assert_array_equal(ours, theirs)


def case_a_few_rows(world):
    check(world, forms=[0], lower=-0.03, cuts=[3])
    check(world, empty=0, geometry=["points"], forms=[0, 1])


def case_many_rows(world):
    check(world, empty=1, geometry=["points"], forms=[2], gtol=1e-6)
    check(world, geometry=["points"], forms=[0, 1, 2, 3], gtol=1e-6, cuts=[1, 30])


def case_cells(world):
    check(world, geometry=["cells"])
    check(world, shuffled=True, empty=0, geometry=["cells", "points"], lower=-0.1)
    check(world, empty=world.size - 1, geometry=["cells", "points"], forms=[0, 1], cuts=[7])
