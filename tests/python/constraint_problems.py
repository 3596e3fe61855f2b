"""The point nearest to a goal under a few kinds of rows, each with its known answer."""

import numpy as np

GOAL = np.sin(np.arange(1, 13))
ON_SPHERE = GOAL / np.linalg.norm(GOAL)
PAIRS = np.kron(np.eye(6), [1, -1])  # ties each pair of variables
TIED = np.repeat(GOAL.reshape(-1, 2).mean(axis=1), 2)
ZERO = np.zeros(12)
METHODS = ["sqp", "penalty"]


def distance(x):
    error = x - GOAL.reshape(x.shape)
    return np.sum(abs(error) ** 2) / 2, error


def squares(x):
    return np.sum(x * x)


def pair_norms(x):
    return (x.reshape(-1, 2) ** 2).sum(axis=1)


def pair_jacobian(x):
    return 2 * abs(PAIRS) * x


UNIT_PAIRS = (GOAL.reshape(-1, 2) / np.sqrt(pair_norms(GOAL))[:, None]).ravel()


def assert_finds(result, x):
    assert result.success, result.message
    np.testing.assert_allclose(result.x, x, atol=1e-4)
