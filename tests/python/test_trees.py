"""Structured and complex variables, and gradients from a framework."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import steadyqn
import torch

Layer = collections.namedtuple("Layer", "weights bias")
TARGET = np.array([1 + 2j, -3j, 0.5])


def leaves(tree):
    return jax.tree_util.tree_leaves(tree)


def distance(tree):
    return sum((abs(leaf - index) ** 2).sum() for index, leaf in enumerate(leaves(tree)))


@pytest.mark.parametrize("library", [np, torch, jnp])
def test_fun_and_the_result_have_the_structure_of_x0(library):
    x0 = {"b": [library.ones(2), (library.ones((2, 3)), None)], "a": Layer(library.ones(4), library.ones(4))}
    structure = jax.tree_util.tree_structure(x0)

    def fun(x):
        assert jax.tree_util.tree_structure(x) == structure
        return distance(x), structure.unflatten([2 * (leaf - index) for index, leaf in enumerate(leaves(x))])

    upper = jax.tree_util.tree_map(lambda leaf: 1.5 * leaf, x0)
    result = steadyqn.minimize(fun, x0, upper=upper, gtol=1e-4)
    for index, (found, start) in enumerate(zip(leaves(result.x), leaves(x0), strict=True)):
        assert (type(found), found.shape, found.dtype) == (type(start), start.shape, start.dtype)
        np.testing.assert_allclose(np.asarray(found), min(index, 1.5), atol=1e-4)
    assert jax.tree_util.tree_structure(result.jac) == structure
    with pytest.raises(ValueError, match="the gradient"):
        steadyqn.minimize(lambda x: (0.0, {"a": x["a"]}), x0)


def test_what_numpy_stacks_stays_one_array():
    for x0 in ([[1, 2], [3, 4]], [np.ones(2), np.ones(2)]):
        assert steadyqn.minimize(lambda x: ((x**2).sum(), 2 * x), x0).x.shape == (2, 2)
    ragged = steadyqn.minimize(lambda x: (x[0] @ x[0] + x[1] ** 2, [2 * x[0], 2 * x[1]]), [np.ones(2), 3.0])
    assert [np.shape(leaf) for leaf in ragged.x] == [(2,), ()]


def test_a_gradient_may_have_another_shape_unless_its_order_is_in_doubt():
    target = np.arange(6.0).reshape(2, 3)

    def solve(reshape):
        return steadyqn.minimize(
            lambda x: (((x - target) ** 2).sum(), reshape(2 * (x - target))), np.zeros((2, 3))
        )

    for reshape in (np.ravel, lambda g: g.reshape(6, 1), lambda g: g[None]):
        np.testing.assert_allclose(solve(reshape).x, target, atol=1e-6)
    with pytest.raises(ValueError, match=r"gradient has shape \(3, 2\)"):
        solve(np.transpose)


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_a_complex_gradient_is_the_direction_of_steepest_ascent(dtype):
    def fun(z):
        assert z.dtype == dtype
        return (abs(z - TARGET) ** 2).sum(), 2 * (z - TARGET)

    for options in ({}, {"preconditioner": [1, 2, 3]}, {"preconditioner": lambda q: 2 * q}):
        np.testing.assert_allclose(steadyqn.minimize(fun, np.zeros(3, dtype), **options).x, TARGET, atol=1e-5)
    with pytest.raises(ValueError, match="x0 is complex"):
        steadyqn.minimize(fun, np.zeros(3, dtype), lower=0)


@pytest.mark.parametrize("library", [torch, jnp])
def test_autograd_gives_the_same_convention_in_both_frameworks(library):
    target = library.asarray(TARGET.astype(np.complex64))
    x0 = {"z": 0 * target, "r": library.ones(2), "unused": library.ones(1)}

    def fun(x, weight):
        error = x["z"] - target
        return (error * error.conj()).real.sum() + weight * (x["r"] ** 2).sum()

    result = steadyqn.minimize(fun, x0, jac="autograd", args=(3,))
    np.testing.assert_allclose(np.asarray(result.x["z"]), TARGET, atol=1e-5)
    np.testing.assert_allclose(np.asarray(result.x["r"]), 0, atol=1e-5)
    assert steadyqn.check_gradient(fun, x0, jac="autograd", args=(3,))
    with pytest.raises(TypeError, match="PyTorch or JAX"):
        steadyqn.minimize(np.sum, np.ones(2), jac="autograd")


def test_autograd_refuses_an_f_that_is_cut_off_from_x():
    weight = torch.ones((), requires_grad=True)
    with pytest.raises(TypeError, match="computed from x"):
        steadyqn.minimize(lambda x: weight * x.detach().sum(), torch.ones(2), jac="autograd")
    x0 = {"used": torch.ones(1), "unused": torch.ones(1)}
    result = steadyqn.minimize(lambda x: x["used"] ** 2, x0, jac="autograd")
    assert (result.x["used"], result.x["unused"]) == (0, 1)


def test_a_registered_pytree():
    @jax.tree_util.register_pytree_node_class
    class Model:
        def __init__(self, weights):
            self.weights = weights

        def tree_flatten(self):
            return (self.weights,), None

        @classmethod
        def tree_unflatten(cls, _static, children):
            return cls(*children)

    result = steadyqn.minimize(
        lambda model: ((model.weights - 2) ** 2).sum(), Model(jnp.zeros(3)), jac="autograd"
    )
    np.testing.assert_allclose(result.x.weights, 2, atol=1e-5)
