"""`cells=` in each of its forms, the example, and the meshes' benchmarks."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
import steadyqn
import torch

from benchmarks.common import ROOT
from benchmarks.meshes import problems
from benchmarks.meshes.__main__ import solve

MESH = problems.comb(1500)
PROBLEM = MESH.problem
TRIANGLES, POINTS = PROBLEM.geometry["cells"], PROBLEM.geometry["points"]
NODES = len(POINTS)
EDGES = TRIANGLES[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
ADJACENCY = scipy.sparse.coo_array((np.ones(len(EDGES)), EDGES.T), shape=(NODES, NODES))
ADJACENCY = ((ADJACENCY + ADJACENCY.T) > 0).tocsr()
TOLERANCES = {"gtol": 0, "relative_gtol": 1e-5}


def early_x(fun=PROBLEM.fun, x0=PROBLEM.x0, **geometry):
    return steadyqn.minimize(fun, x0, maxiter=6, **TOLERANCES, **geometry).x


def assert_near(x, expected):
    np.testing.assert_allclose(x, expected, atol=1e-4 * np.abs(expected).max())


def two_fields(x):
    (f, g), (other_f, other_g) = (PROBLEM.fun(each) for each in np.reshape(x, (-1, 2)).T)
    return f + 2 * other_f, np.column_stack([g, 2 * other_g]).reshape(x.shape)


@pytest.mark.parametrize(
    "cells",
    [
        TRIANGLES.astype(np.uint16),
        np.asfortranarray(TRIANGLES, float),
        torch.from_numpy(TRIANGLES),
        TRIANGLES.tolist(),
        [*TRIANGLES[1:].tolist(), *EDGES[:3].tolist()],
        [TRIANGLES[:500], np.zeros((0, 4), int), EDGES[1500:]],
        np.vstack([TRIANGLES, TRIANGLES[::3]]),
        {"connectivity": [TRIANGLES[:500] + 1, EDGES[1500:] + 1], "base": 1},
        ADJACENCY,
        scipy.sparse.csc_matrix(-2j * scipy.sparse.triu(ADJACENCY)),
        ADJACENCY.todok(),
        ADJACENCY + 1e100 * scipy.sparse.eye_array(NODES),
    ],
)
def test_every_form_of_the_same_edges_gives_the_same_run(cells):
    assert_near(early_x(cells=cells), early_x(cells=TRIANGLES))


def test_the_rows_may_be_flat_or_in_a_tree_and_a_matrix_may_have_blocks():
    x0 = np.zeros((NODES, 2))
    expected = early_x(two_fields, x0, cells=TRIANGLES)
    assert_near(early_x(two_fields, x0, cells=scipy.sparse.kron(ADJACENCY, np.ones((2, 2)))), expected)
    for cells in (ADJACENCY, {"connectivity": TRIANGLES, "components": 2}):
        assert_near(early_x(two_fields, x0.ravel(), cells=cells), expected.ravel())

    def of_tree(x):
        f, g = two_fields(x["u"])
        return f + 1e-3 * np.sum((x["gain"] - 1) ** 2), {"gain": 2e-3 * (x["gain"] - 1), "u": g}

    for geometry in ({"cells": TRIANGLES}, {"cells": {"u": TRIANGLES}}, PROBLEM.geometry):
        result = steadyqn.minimize(of_tree, {"gain": np.zeros(2), "u": x0}, **TOLERANCES, **geometry)
        assert result.success
        assert result.nfev < 90


def test_a_matrix_weighs_the_edges():
    mesh = problems.boundary_layer(2500)
    counts = [
        steadyqn.minimize(mesh.problem.fun, mesh.problem.x0, cells=cells, **TOLERANCES).nfev
        for cells in (mesh.laplacian, mesh.laplacian != 0)
    ]
    assert counts[0] < 0.95 * counts[1]


def test_the_torch_optimizer_takes_cells():
    import steadyqn.torch

    u = torch.zeros(NODES, dtype=torch.float64, requires_grad=True)
    gain = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    optimizer = steadyqn.torch.LBFGS(
        [gain, u],
        max_iter=70,
        max_eval=90,
        tolerance_grad=0,
        tolerance_change=0,
        cells=torch.from_numpy(TRIANGLES),
        points=POINTS,
    )

    def closure():
        f, g = PROBLEM.fun(u.detach().numpy())
        u.grad, gain.grad = torch.from_numpy(g), 2e-3 * gain.detach()
        return f + 1e-3 * float(gain.detach().square().sum())

    optimizer.step(closure)
    assert np.abs(PROBLEM.fun(u.detach().numpy())[1]).max() < 1e-4 * np.abs(PROBLEM.fun(PROBLEM.x0)[1]).max()


@pytest.mark.parametrize(
    ("geometry", "error", "cause"),
    [
        ({"cells": [[0, 1], [2, 6]]}, ValueError, "cell 1 names node 6"),
        ({"cells": np.array([[0, -1]])}, ValueError, "cell 0 names node -1"),
        ({"cells": np.array([[0, 1], [1.5, 2]])}, ValueError, "cell 1 of cells names node 1.5"),
        ({"cells": np.array([[0, np.nan]])}, ValueError, "names node nan"),
        ({"cells": np.ones((2, 2), bool)}, TypeError, "must hold integers"),
        ({"cells": True}, TypeError, "must hold integers"),
        ({"cells": np.arange(6)}, ValueError, "a row of 2 or more nodes"),
        ({"cells": [np.eye(2), np.ones((3, 1))]}, ValueError, r"cells\[1\] has shape \(3, 1\)"),
        ({"cells": scipy.sparse.eye_array(4)}, ValueError, "does not fit x0"),
        ({"cells": scipy.sparse.eye_array(6, 2)}, ValueError, "a column for each node"),
        ({"cells": np.inf * scipy.sparse.eye_array(6)}, ValueError, "row 0 of the cells' matrix is inf"),
        ({"cells": {"connectivity": [[0, 1]], "components": 4}}, ValueError, "does not fit x0"),
        ({"cells": {"conectivity": [[0, 1]]}}, ValueError, "cells"),
        ({"cells": [[0, 1]], "grid": True}, ValueError, "in a grid and among the points or cells"),
    ],
)
def test_wrong_cells_are_refused_with_the_cause(geometry, error, cause):
    with pytest.raises(error, match=cause):
        steadyqn.minimize(lambda x: (x @ x, 2 * x), np.ones(6), **geometry)


@pytest.mark.parametrize("name", ["wing", "rolled_sheet", "comb", "pipe_network", "quadratic_elements"])
def test_cells_beat_points_on_a_meshers_mesh(name):
    mesh = problems.ALL[name](2500)
    both, points, multigrid = (solve(mesh, solver) for solver in ("both", "points", "PyAMG"))
    assert both.reached
    assert multigrid.reached
    assert both.evaluations <= min(70, 0.8 * points.evaluations)


def test_elasticity_costs_little_more_than_with_points():
    mesh = problems.elastic_plate(2500)
    assert solve(mesh, "both").evaluations <= 1.3 * solve(mesh, "points").evaluations


def test_the_example_reads_a_gmsh_file(tmp_path):
    script = f"import runpy; found = runpy.run_path({str(ROOT / 'examples' / 'gmsh_membrane.py')!r})\n"
    script += "result, plain = found['result'], found['plain']\n"
    script += (
        "assert result.success and result.nfev < 0.7 * plain.nfev and abs(result.fun - plain.fun) < 1e-8"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "membrane.vtu").exists()
