"""A user's program. test_types.py runs mypy on it, which also fails where an `ignore` finds no error."""

from typing import Any, TypedDict

import numpy as np
import steadyqn
from numpy.typing import NDArray
from typing_extensions import assert_type

Vector = NDArray[np.float64]


class Model(TypedDict):
    weights: Vector
    bias: Vector


def bowl(x: Vector) -> tuple[float, Vector]:
    return float(x @ x), 2 * x


def shifted(x: Vector, shift: float) -> float:
    return bowl(x - shift)[0]


def loss(model: Model) -> tuple[float, Model]:
    (f, weights), (more, bias) = bowl(model["weights"]), bowl(model["bias"])
    return f + more, Model(weights=weights, bias=bias)


def report(intermediate_result: steadyqn.Progress[Vector]) -> None:
    assert_type(intermediate_result.x, Vector)


def right() -> None:
    options: steadyqn.Options = {"gtol": np.float32(1e-6), "maxiter": 1e3, "scaling": "scalar"}
    result = steadyqn.minimize(bowl, [1, 2.5], callback=report, **options)
    steadyqn.minimize(bowl, np.ones(2), bounds=[(0, None), (-1, 3)])
    assert_type(result.x, NDArray[Any])
    assert_type(result.fun, float)
    assert_type(result.hess_inv @ result.jac, NDArray[Any])
    steadyqn.minimize(shifted, np.ones(3), args=(1,), jac=None, lower=np.zeros(3), eval_dtype=np.float32)
    steadyqn.minimize(bowl, np.ones(6), grid={"shape": (2, 3), "periodic": (1,)})
    steadyqn.minimize(bowl, np.ones(3), points=np.arange(3.0))

    model = Model(weights=np.ones(3), bias=np.ones(1))
    assert_type(steadyqn.minimize(loss, model, grid={"weights": True}).x, Model)
    assert_type(steadyqn.check_gradient(loss, model).passed, bool)

    solver = steadyqn.Solver(model, memory=5)
    while (x := solver.ask()) is not None:
        solver.tell(*loss(x))
    assert_type(solver.finish().jac, Model)

    _, f, information = steadyqn.fmin_l_bfgs_b(bowl, [1, 2], factr=10)
    assert_type(f, float)
    assert_type(information["nit"], int)


def wrong(result: steadyqn.Result[Vector]) -> None:
    steadyqn.minimize(bowl, [1.0], max_iter=3)  # type: ignore[call-overload]
    steadyqn.minimize(bowl, [1.0], method="bfgs")  # type: ignore[call-overload]
    steadyqn.minimize(bowl, [1.0], gtol="small")  # type: ignore[call-overload]
    steadyqn.minimize(loss, np.ones(3))  # type: ignore[arg-type]
    steadyqn.Solver([1.0], scaling="full")  # type: ignore[call-overload]
    steadyqn.minimise(bowl, [1.0])  # type: ignore[attr-defined]
    print(result.succes)  # type: ignore[attr-defined]
    print(result.reason == "done")  # type: ignore[comparison-overlap]


if __name__ == "__main__":
    right()
