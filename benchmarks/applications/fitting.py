"""Models fitted to data. The real data are UCI sets that scikit-learn ships: the handwritten digits of
Alpaydin and Kaynak, and the breast-cancer measurements of Wolberg, Street and Mangasarian."""

import numpy as np
import scipy.sparse
import scipy.special
import sklearn.datasets

from benchmarks.applications.problem import Array, Problem, inner


def _cross_entropy(scores: Array, labels: Array) -> tuple[float, Array]:
    logarithms = scipy.special.log_softmax(scores, axis=1)
    slope, own = np.exp(logarithms), (np.arange(len(labels)), labels)
    slope[own] -= 1
    return -logarithms[own].mean(), slope / len(labels)


def digit_pairs(features: int = 1000) -> Problem:
    """Softmax regression on the pixels and on products of two."""
    pixels, labels = sklearn.datasets.load_digits(return_X_y=True)
    first, second = np.random.default_rng(12).integers(64, size=(2, features - 65))
    data = np.c_[np.ones(len(labels)), pixels, pixels[:, first] * pixels[:, second] / 16]

    def fun(w: Array) -> tuple[float, Array]:
        f, slope = _cross_entropy(data @ w, labels)
        return f + 0.01 * inner(w, w) / 2, (slope.T @ data).T + 0.01 * w

    return Problem(fun, np.zeros((features, 10)))


def raw_measurements() -> Problem:
    """Logistic regression on features in their own units, which span six decades."""
    measurements, labels = sklearn.datasets.load_breast_cancer(return_X_y=True)
    data = np.c_[measurements, np.ones(len(labels))] * (2 * labels - 1)[:, None]

    def fun(w: Array) -> tuple[float, Array]:
        margins = data @ w
        return np.logaddexp(0, -margins).sum() + inner(w, w) / 2, w - scipy.special.expit(-margins) @ data

    return Problem(fun, np.zeros(data.shape[1]))


def network(hidden: int = 32) -> Problem:
    """One hidden layer on the digits."""
    pixels, labels = sklearn.datasets.load_digits(return_X_y=True)
    data = np.c_[pixels / 16, np.ones(len(labels))]

    def fun(w: Array) -> tuple[float, Array]:
        activity = np.tanh(data @ w[:65])
        f, slope = _cross_entropy(activity @ w[65:].T, labels)
        g = np.r_[data.T @ ((slope @ w[65:]) * (1 - activity**2)), slope.T @ activity]
        return f + 0.01 * inner(w, w) / 2, g + 0.01 * w

    return Problem(fun, 0.2 * np.random.default_rng(13).normal(size=(75, hidden)))


def ratings(count: int = 2000) -> Problem:
    """Completes a synthetic matrix of rank 5, a few of whose rows and columns are seen far more than most."""
    random = np.random.default_rng(14)
    popularity = 1 / np.arange(1, count + 1) ** 0.9
    seen = np.unique(random.choice(count, (25 * count, 2), p=popularity / popularity.sum()), axis=0)
    rows, columns = seen.T
    truth = random.normal(size=(2, count, 5))
    values = np.einsum("ij,ij->i", truth[0, rows], truth[1, columns]) + 0.1 * random.normal(size=len(rows))
    errors = scipy.sparse.csr_array((values, (rows, columns)), (count, count))

    def fun(w: Array) -> tuple[float, Array]:
        errors.data = np.einsum("ij,ij->i", w[0].take(rows, 0), w[1].take(columns, 0)) - values
        return (inner(errors.data, errors.data) + 2 * inner(w, w)) / 2, np.array(
            [errors @ w[1], errors.T @ w[0]]
        ) + 2 * w

    return Problem(fun, 0.1 * random.normal(size=truth.shape))


def nonnegative_factors(rank: int = 8) -> Problem:
    """The digits as sums of non-negative parts."""
    pixels = sklearn.datasets.load_digits().data / 16

    def fun(factors: Array) -> tuple[float, Array]:
        amounts, parts = factors[:-64], factors[-64:]
        error = amounts @ parts.T - pixels
        f = (inner(error, error) + 0.1 * inner(factors, factors)) / 2
        return f, np.r_[error @ parts, error.T @ amounts] + 0.1 * factors

    return Problem(fun, 0.4 * np.random.default_rng(15).random((len(pixels) + 64, rank)), lower=0.0)
