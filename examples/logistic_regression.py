"""Multinomial logistic regression on scikit-learn's digits, in FP64, FP32 and FP16 arithmetic."""

import sys
from typing import Any

import numpy as np
import steadyqn
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

pixels, labels = load_digits(return_X_y=True)
features = np.column_stack([pixels / 16, np.ones(len(pixels))])
targets = np.eye(10)[labels]
penalty = np.append(np.ones(64), 0)[:, None]  # the intercepts go free, as in scikit-learn with C = 1


def loss(weights: Any) -> tuple[float, Any]:
    """Computes in the dtype of `weights`. Only the sum that gives f is wider."""
    x, y, ridge = (array.astype(weights.dtype) for array in (features, targets, penalty))
    scores = x @ weights
    scores -= scores.max(axis=1, keepdims=True)
    log_probabilities = scores - np.log(np.exp(scores).sum(axis=1, keepdims=True))
    f = -(y * log_probabilities).sum(dtype=np.float64) + (ridge * weights**2).sum(dtype=np.float64) / 2
    return f, x.T @ (np.exp(log_probabilities) - y) + ridge * weights


def main() -> int:
    model = LogisticRegression(tol=1e-10, max_iter=10000).fit(features[:, :-1], labels)
    reference = loss(np.vstack([model.coef_.T, model.intercept_]))[0]
    print(f"scikit-learn: loss {reference:.6f}")

    matches = True
    for dtype, gtol, allowed in (("float64", 1e-5, 1e-9), ("float32", 1e-3, 1e-7), ("float16", 5e-2, 1e-3)):
        result = steadyqn.minimize(loss, np.zeros((65, 10)), eval_dtype=dtype, gtol=gtol)
        true_loss = loss(result.x)[0]
        print(f"{dtype:>12}: loss {true_loss:.6f}, {result.reason} after {result.nfev} evaluations")
        matches &= result.success and abs(true_loss - reference) <= allowed * reference
    return 0 if matches else 1


if __name__ == "__main__":
    sys.exit(main())
