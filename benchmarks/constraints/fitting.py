"""Statistics, finance and treatment planning, with a few rows."""

import numpy as np
import scipy.sparse
import scipy.special

from benchmarks.applications.problem import Array, inner
from benchmarks.constraints.problem import Problem, Rows, linear


def moments(count: int = 1000) -> Problem:
    """The density of the greatest entropy that has eight given moments."""
    t = np.linspace(-1, 1, count)
    source = np.exp(-((t + 0.4) ** 2) / 0.08) + 0.6 * np.exp(-((t - 0.45) ** 2) / 0.05) + 0.05
    powers = t ** np.arange(8)[:, None] / count
    given = powers @ source / source.mean()

    def fun(p: Array) -> tuple[float, Array]:
        return np.mean(p * np.log(p)), (np.log(p) + 1) / count

    return Problem(fun, np.ones(count), [linear(powers, given, given)], lower=1e-9, geometry={})


def portfolio(count: int = 1000) -> Problem:
    """The least variance in a factor model, with a budget, a return and limits on ten sectors."""
    random = np.random.default_rng(2)
    loadings = random.normal(size=(20, count)) * np.geomspace(0.1, 0.02, 20)[:, None]
    loadings[0] = 0.15 * random.uniform(0.5, 1.5, count)
    specific = random.uniform(0.1, 0.5, count) ** 2
    returns = 0.02 + 0.3 * loadings[0] + 0.02 * random.normal(size=count)
    sectors = random.choice(10, count, p=np.arange(1, 11) / 55) == np.arange(10)[:, None]

    def fun(x: Array) -> tuple[float, Array]:
        g = loadings.T @ (loadings @ x) + specific * x
        return inner(x, g) / 2, g

    rows = [
        linear(np.ones(count), 1, 1),
        linear(returns / 0.08, 1, np.inf),
        linear(1.0 * sectors, 0.05, 0.15),
    ]
    return Problem(fun, np.full(count, 1 / count), rows, 0, 0.02, geometry={})


def support_vectors(count: int = 500) -> Problem:
    """The dual of a kernel machine with a bias."""
    random = np.random.default_rng(3)
    points = random.normal(size=(count, 6))
    labels = np.sign(points[:, 0] * points[:, 1] + points[:, 2] + 0.4 + 0.3 * random.normal(size=count))
    kernel = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 6) * np.outer(labels, labels)

    def fun(x: Array) -> tuple[float, Array]:
        margins = kernel @ x
        return inner(x, margins / 2 - 1), margins - 1

    return Problem(fun, np.zeros(count), [linear(labels / np.sqrt(count), 0, 0)], 0, 2, geometry={})


def dose_limits(side: int = 40) -> Problem:
    """Beamlets from nine angles give a tumour its dose. Three organs limit a power mean of theirs."""
    x, y = (np.indices((side, side)).reshape(2, -1, 1) + 0.5) / side - 0.5
    offsets, beams = np.linspace(-0.3, 0.3, side), []
    for angle in 2 * np.pi * np.arange(9) / 9:
        across, depth = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        beams.append(np.exp(-(((across - offsets) * side) ** 2) - depth) / 27)
    dose = scipy.sparse.csr_array(np.where(np.hstack(beams) > 1e-5, np.hstack(beams), 0))
    x, y = x.ravel(), y.ravel()
    organs = [np.hypot(x - a, y - b) < 0.08 for a, b in ((0, 0.14), (0.27, -0.1), (-0.25, -0.15))]
    tumour = (np.hypot(x, y) < 0.2) & (np.hypot(x, y - 0.14) > 0.1)
    weights = np.where(tumour, 1 / tumour.sum(), 0.05 / side**2)
    organ_doses = [dose[organ] / limit for organ, limit in zip(organs, (0.45, 0.2, 0.2), strict=True)]

    def fun(fluence: Array) -> tuple[float, Array]:
        error = dose @ fluence - tumour
        return inner(weights * error, error), 2 * dose.T @ (weights * error)

    def power_means(fluence: Array) -> tuple[Array, Array]:
        values, gradients = [], []
        for matrix in organ_doses:
            received = matrix @ fluence + 0.01  # scatter, so that the mean has a gradient at 0
            values.append(np.mean(received**8) ** (1 / 8))
            gradients.append(matrix.T @ (received / values[-1]) ** 7 / received.size)
        return np.array(values), np.array(gradients)

    return Problem(fun, np.ones(dose.shape[1]), [Rows(power_means, -np.inf, 1)], lower=0, geometry={})


def classifier(samples: int = 200) -> Problem:
    """The least loss on one class of five, with a limit on that of each other class."""
    random = np.random.default_rng(4)
    features = random.normal(size=(5, samples, 40)) + 0.35 * random.normal(size=(5, 1, 40))
    features = features * np.geomspace(0.3, 3, 40)

    def loss(weights: Array, label: int) -> tuple[float, Array]:
        logs = scipy.special.log_softmax(features[label] @ weights, axis=1)
        return -logs[:, label].mean(), features[label].T @ (np.exp(logs) - np.eye(5)[label]) / samples

    def fun(weights: Array) -> tuple[float, Array]:
        f, g = loss(weights, 0)
        return f + 0.005 * inner(weights, weights), g + 0.01 * weights

    def other_losses(weights: Array) -> tuple[Array, Array]:
        values, gradients = zip(*(loss(weights, label) for label in range(1, 5)), strict=True)
        return np.array(values), np.reshape(gradients, (4, -1))

    return Problem(fun, np.zeros((40, 5)), [Rows(other_losses, -np.inf, 0.5)], geometry={})
