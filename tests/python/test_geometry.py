"""Solves with `grid=` and `points=`, and with a constraint that lives in the gradient."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import steadyqn
import torch

SHAPE = (63, 48)
LOAD = np.random.default_rng(0).uniform(0, 1e-2, SHAPE)
PLACES = np.indices(SHAPE).reshape(2, -1).T


def membrane(u, load=LOAD):
    """It is held at the ends of the first axis, and the second wraps around."""
    u = np.reshape(u, SHAPE)
    padded = np.pad(u, ((1, 1), (0, 0)))
    force = 4 * u - padded[2:] - padded[:-2] - np.roll(u, 1, 1) - np.roll(u, -1, 1)
    return np.vdot(u, force / 2 - load).real, force - load


def flat(x):
    f, g = membrane(x)
    return f, g.ravel()


def with_loose_variables(x):
    f, g = flat(x[2:])
    return f + np.sum((x[:2] - 1) ** 2), np.r_[2 * (x[:2] - 1), g]


def of_tree(x):
    f, g = membrane(np.asarray(x["u"]))
    return f + (x["gain"] - 1) ** 2, {"gain": 2 * (x["gain"] - 1), "u": g}


@pytest.mark.parametrize(
    ("fun", "x0", "geometry"),
    [
        (membrane, np.zeros(SHAPE), {"grid": True}),
        (membrane, np.zeros(SHAPE), {"grid": {"periodic": -1}, "upper": 2}),
        (lambda u: membrane(u, (1 + 2j) * LOAD), np.zeros(SHAPE, complex), {"grid": True}),
        (lambda u: membrane(u.numpy()), torch.zeros(SHAPE, dtype=torch.float64), {"grid": True}),
        (flat, np.zeros(LOAD.size), {"grid": {"shape": SHAPE}}),
        (flat, np.zeros(LOAD.size), {"points": jnp.asarray(PLACES)}),
        (with_loose_variables, np.zeros(LOAD.size + 2), {"grid": {"shape": SHAPE, "offset": 2}}),
        (with_loose_variables, np.zeros(LOAD.size + 2), {"points": {"coordinates": PLACES, "offset": 2}}),
        (of_tree, {"gain": 0.0, "u": np.zeros(SHAPE)}, {"grid": True}),
        (of_tree, {"gain": 0.0, "u": np.zeros(SHAPE)}, {"points": PLACES}),
    ],
)
def test_the_same_minimum_takes_far_fewer_evaluations(fun, x0, geometry):
    told = steadyqn.minimize(fun, x0, gtol=1e-7, **geometry)
    plain = steadyqn.minimize(fun, x0, gtol=1e-7, upper=geometry.get("upper"))
    assert told.success
    assert told.fun == pytest.approx(plain.fun, rel=1e-8)
    assert told.nfev < 0.6 * plain.nfev


def test_scipy_passes_a_grid_on():
    options = {"grid": {"shape": SHAPE}}
    result = scipy.optimize.minimize(flat, LOAD.ravel(), jac=True, method=steadyqn.minimize, options=options)
    assert result.nfev == steadyqn.minimize(membrane, LOAD, grid=True).nfev


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": True, "preconditioner": np.ones(3)}, "preconditioner"),
        ({"points": [0, 1, 2], "preconditioner": lambda q: q}, "preconditioner"),
        ({"grid": True, "scaling": "scalar"}, "scalar"),
        ({"points": [0, np.nan, 2]}, "finite"),
        ({"grid": [{"shape": 2, "offset": 0}, {"shape": 2, "offset": 1}]}, "in two grids"),
    ],
)
def test_what_the_library_refuses_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        steadyqn.minimize(lambda x: (x @ x, 2 * x), np.ones(3), **options)


@pytest.mark.parametrize("options", [{}, {"grid": True}, {"points": np.arange(150)}])
@pytest.mark.parametrize("seed", range(5))
def test_a_projected_gradient_keeps_its_sums(seed, options):
    random = np.random.default_rng(seed)
    stiffness, goal, x0 = random.uniform(1, 80, 150), random.normal(size=150), random.uniform(1, 2, 150)
    kept = np.linalg.qr(np.c_[np.ones(150), random.uniform(size=(150, seed % 3))])[0]

    def fun(x, kept):
        g = stiffness * (x - goal)
        return g @ (x - goal) / 2, g - kept @ (g @ kept)

    result = steadyqn.minimize(fun, x0, args=(kept,), **options)
    assert (result.success, result.constraint_detected) == (True, True)
    np.testing.assert_allclose(result.x @ kept, x0 @ kept, atol=1e-9)
    assert not steadyqn.minimize(fun, x0, args=(kept[:, :0],), **options).constraint_detected
