"""Lasso and L1 logistic regression beside scikit-learn's own solvers: the same f, and the same zeros."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special
import steadyqn
from sklearn import datasets, linear_model, preprocessing

from benchmarks.common import table


@dataclasses.dataclass(frozen=True)
class Comparison:
    features: int
    evaluations: int
    excess: float  # of our f over scikit-learn's, as a share of it
    zeros: int
    disagreements: int  # weights that are 0 in one solution alone


def _compare(loss: Callable[[Any], tuple[float, Any]], data: Any, weight: float, model: Any) -> Comparison:
    """The last variable is the intercept, which has no penalty."""

    def fun(w: Any) -> tuple[float, Any]:
        f, slope = loss(data @ w[:-1] + w[-1])
        return f, np.append(data.T @ slope, slope.sum())

    weights = np.append(np.full(data.shape[1], weight), 0)
    ours = steadyqn.minimize(fun, np.zeros(len(weights)), l1=weights, gtol=1e-9)
    theirs = np.append(model.coef_, model.intercept_)
    f = fun(theirs)[0] + weights @ np.abs(theirs)
    zeros = ours.x == 0
    return Comparison(
        data.shape[1], ours.nfev, (ours.fun - f) / f, zeros.sum(), (zeros != (theirs == 0)).sum()
    )


def lasso(data: Any, values: Any, weight: float) -> Comparison:
    def loss(fit: Any) -> tuple[float, Any]:
        return np.mean((fit - values) ** 2) / 2, (fit - values) / len(values)

    return _compare(
        loss, data, weight, linear_model.Lasso(weight, tol=1e-12, max_iter=10**5).fit(data, values)
    )


def logistic(data: Any, labels: Any, weight: float) -> Comparison:
    signs = 2 * labels - 1

    def loss(fit: Any) -> tuple[float, Any]:
        return np.logaddexp(0, -signs * fit).mean(), -signs * scipy.special.expit(-signs * fit) / len(signs)

    # liblinear penalizes the intercept, unless its column is made large.
    options = {
        "solver": "liblinear",
        "intercept_scaling": 1e4,
        "tol": 1e-9,
        "max_iter": 1000,
        "random_state": 0,
    }
    model = linear_model.LogisticRegression(C=1 / (weight * len(signs)), l1_ratio=1, **options)
    return _compare(loss, data, weight, model.fit(data, labels))


def _sparse() -> tuple[Any, Any]:
    random = np.random.default_rng(0)
    data = scipy.sparse.random_array(
        (4000, 20000), density=0.003, rng=random, data_sampler=random.standard_normal
    )
    truth = 3 * random.normal(size=20000) * (random.random(20000) < 0.02)
    return data.tocsr(), data @ truth + 0.1 * random.normal(size=4000)


def comparisons() -> dict[str, Comparison]:
    measurements, labels = datasets.load_breast_cancer(return_X_y=True)
    diabetes, progression = datasets.load_diabetes(return_X_y=True)
    data, values = _sparse()
    return {
        "lasso, diabetes": lasso(diabetes, progression, 0.2),
        "lasso, sparse": lasso(data, values, 2e-3),
        "logistic, breast cancer": logistic(preprocessing.scale(measurements), labels, 0.01),
        "logistic, sparse": logistic(data, 1 * (values > 0), 5e-4),
    }


if __name__ == "__main__":
    rows = [
        [name, c.features, c.evaluations, f"{c.excess:.0e}", c.zeros, c.disagreements]
        for name, c in comparisons().items()
    ]
    print(
        table(
            ["problem", "features", "evaluations", "f over scikit-learn's, less 1", "zeros", "that differ"],
            rows,
        )
    )
