"""Constraints on PyTorch's and JAX's arrays, and in `steadyqn.torch.LBFGS`."""

import copy

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import steadyqn.torch
import torch
from jax.experimental import sparse as jax_sparse
from scipy.optimize import NonlinearConstraint
from steadyqn import LinearConstraint, minimize

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")
GOAL = np.sin(np.arange(1, 81, dtype=np.float32)).reshape(40, 2)
UNIT_PAIRS = GOAL / np.linalg.norm(GOAL, axis=1, keepdims=True)
ON_SPHERE = GOAL / np.linalg.norm(GOAL)
PAIRS = np.kron(np.eye(40), [1, -1]).astype(np.float32)
TIED = np.repeat(GOAL.mean(axis=1, keepdims=True), 2, axis=1)


def solve(xp, constraints, **options):
    goal = xp.asarray(GOAL)
    result = minimize(
        lambda x: ((x - goal) ** 2).sum() / 2,
        goal + 0.2,
        jac="autograd",
        constraints=constraints,
        gtol=1e-4,
        **options,
    )
    assert result.success, result.message
    assert type(result.multipliers[0]) is type(goal)
    return np.asarray(result.x)


@pytest.mark.parametrize("xp", [torch, jnp])
def test_a_missing_jacobian_comes_from_autograd(xp):
    calls = []
    unit = NonlinearConstraint(lambda x: calls.append(0) or (x**2).sum(1), 1, 1)
    np.testing.assert_allclose(solve(xp, unit), UNIT_PAIRS, atol=1e-3)
    assert len(calls) < GOAL.size  # fewer than one Jacobian by differences would take
    listed = {"type": "ineq", "fun": lambda x: [1 - (x**2).sum(), 5 - x[0, 0]]}
    np.testing.assert_allclose(solve(xp, listed), ON_SPHERE, atol=1e-3)


@pytest.mark.parametrize("xp", [torch, jnp])
def test_autograd_through_a_complex_tree(xp):
    goal = xp.asarray(GOAL[:, 0] + 1j * GOAL[:, 1])
    result = minimize(
        lambda x: (abs(x["state"] - goal) ** 2).sum() + ((x["unused"] - 1) ** 2).sum(),
        {"state": goal + 1, "unused": xp.zeros(2)},
        jac="autograd",
        constraints=NonlinearConstraint(lambda x: (abs(x["state"]) ** 2).sum(), 1, 1),
    )
    np.testing.assert_allclose(np.asarray(result.x["state"]), ON_SPHERE @ [1, 1j], atol=1e-3)


@pytest.mark.parametrize("method", ["sqp", "penalty"])
@pytest.mark.parametrize(
    ("xp", "convert"),
    [
        (torch, torch.asarray),
        (torch, scipy.sparse.csr_array),
        (torch, lambda a: torch.asarray(a).to_sparse()),
        (torch, lambda a: torch.asarray(a).to_sparse_csr()),
        (jnp, np.asarray),
        (jnp, lambda a: jax_sparse.BCOO.fromdense(a, nse=90)),
    ],
)
def test_a_frameworks_own_matrices(xp, convert, method):
    matrix = convert(PAIRS)
    for tied in (
        LinearConstraint(matrix, xp.zeros(40), 0),
        NonlinearConstraint(lambda x: x[:, 0] - x[:, 1], 0, 0, lambda x: matrix),
    ):
        np.testing.assert_allclose(solve(xp, tied, constraint_method=method), TIED, atol=1e-3)


def test_a_function_without_a_graph_is_refused():
    with pytest.raises(TypeError, match=r"constraints\[0\] has no jac"):
        solve(torch, NonlinearConstraint(lambda x: x.detach().sum(), 1, 1))


class Training:
    def __init__(self, constraints, **options):
        self.parts = [
            torch.nn.Parameter(torch.tensor(part, dtype=torch.double)) for part in np.split(GOAL, [7])
        ]
        self.optimizer = steadyqn.torch.LBFGS(self.parts, constraints=constraints(self), **options)

    def values(self):
        return torch.cat(self.parts)

    def closure(self):
        self.optimizer.zero_grad()
        (loss := (self.values() - torch.tensor(GOAL)).square().sum() / 2).backward()
        return loss

    def run(self, steps):
        for _ in range(steps):
            self.optimizer.step(self.closure)
        return self.values().detach().numpy()


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        (lambda _: LinearConstraint(PAIRS, 0, 0), TIED),
        (lambda _: NonlinearConstraint(lambda x: x @ x, 1, 1), ON_SPHERE),
        (lambda _: NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x), ON_SPHERE),
        (lambda model: {"type": "ineq", "fun": lambda: 1 - model.values().square().sum()}, ON_SPHERE),
        (
            lambda model: [
                NonlinearConstraint(lambda: model.values().square().sum(1), 1, 1),
                NonlinearConstraint(lambda _: model.values().square().sum(1), 0, 2),
            ],
            UNIT_PAIRS,
        ),
    ],
)
def test_the_optimizer_leaves_the_free_minimum_for_the_constrained_one(constraints, expected):
    training = Training(constraints, max_iter=3)
    np.testing.assert_allclose(training.run(40), expected, atol=1e-5)
    assert training.optimizer.constr_violation < 1e-5
    assert training.optimizer.multipliers[0].abs().max() > 0.1


@pytest.mark.parametrize("method", ["sqp", "penalty"])
def test_the_optimizers_state_keeps_the_multipliers(method):
    first, second = (
        Training(
            lambda _: NonlinearConstraint(lambda x: (x**4).sum(), 1, 1), max_iter=2, constraint_method=method
        )
        for _ in range(2)
    )
    values = first.run(2)
    for part, saved in zip(second.parts, np.split(values, [7]), strict=True):
        part.data.copy_(torch.tensor(saved))
    second.optimizer.load_state_dict(copy.deepcopy(first.optimizer.state_dict()))
    np.testing.assert_array_equal(second.run(2), first.run(2))
