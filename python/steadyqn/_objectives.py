"""Makes one function that returns (f, g) from `fun`, `jac` and `args`."""

import copy
import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from steadyqn._arrays import JaxArrays, TorchArrays
from steadyqn._dtypes import own_precision
from steadyqn._variables import Variables

Objective = Callable[[Any], tuple[Any, Any]]
_EPSILONS = {"fp64": 2.0**-52, "fp32": 2.0**-23, "fp16": 2.0**-10, "bf16": 2.0**-7}


def scalar(f: Any) -> float:
    if isinstance(f, float):
        return f
    if math.prod(getattr(f, "shape", ())) != 1:
        raise ValueError(f"f has shape {tuple(f.shape)}, but must be a single number")
    try:
        return float(f.item() if hasattr(f, "item") else f)
    except (TypeError, ValueError):
        raise TypeError(f"f is {f!r}, but must be a real number") from None


def takes_differences(jac: Any) -> bool:
    return jac is None or jac is False or (isinstance(jac, str) and jac in ("2-point", "3-point"))


def _returning_both(fun: Callable[[Any], Any], x: Any) -> tuple[Any, Any]:
    answer = fun(x)
    if not (isinstance(answer, tuple | list) and len(answer) == 2):
        raise TypeError(
            f"fun must return the pair (f, g), but returned a {type(answer).__name__}; "
            'if it returns f alone, set jac to a function, to "autograd" or to None'
        )
    return answer[0], answer[1]


def _torch_autograd(fun: Callable[[Any], Any], variables: Variables, x: Any) -> tuple[Any, Any]:
    torch = sys.modules["torch"]
    leaves = [leaf.detach().requires_grad_() for leaf in variables.tree.leaves(x, "x")]
    with torch.enable_grad():
        f = fun(variables.tree.build([leaf.clone() for leaf in leaves]))  # fun may change its x
        if not (torch.is_tensor(f) and f.requires_grad):
            raise TypeError('jac="autograd" needs fun to return a tensor that it has computed from x')
        scalar(f)
        gradients = torch.autograd.grad(f, leaves, materialize_grads=True)
    return f.detach(), variables.tree.build(list(gradients))


def _autograd(fun: Callable[[Any], Any], variables: Variables) -> Objective:
    if isinstance(variables.arrays, TorchArrays):
        return functools.partial(_torch_autograd, fun, variables)
    if not isinstance(variables.arrays, JaxArrays):
        raise TypeError('jac="autograd" needs x0 to be a PyTorch or JAX array, or a tree of them')
    jax = sys.modules["jax"]
    value_and_grad = jax.value_and_grad(fun)

    def objective(x: Any) -> tuple[Any, Any]:
        f, g = value_and_grad(x)
        return f, jax.tree_util.tree_map(jax.numpy.conj, g) if any(variables.complex) else g

    return objective


class Differences:
    """Finite differences within the bounds. `step` is absolute; without it `relative_step` holds."""

    def __init__(
        self,
        fun: Callable[[Any], Any],
        variables: Variables,
        constraints: dict[str, Any],
        central: bool,
        step: Any,
        relative_step: Any,
    ) -> None:
        self._fun, self._variables, self._central = fun, variables, central
        self._step, self._relative_step = step, relative_step
        self._lower, self._upper = (
            np.broadcast_to(
                bound if isinstance(bound, float) else variables.arrays.to_host(bound), variables.size
            )
            for bound in (constraints.get("lower", -math.inf), constraints.get("upper", math.inf))
        )
        for name, value in (("eps", step), ("finite_diff_rel_step", relative_step)):
            if value is not None and not (
                np.size(value) in (1, variables.size) and np.all(np.abs(value) > 0)
            ):
                raise ValueError(
                    f"{name} is {value!r}, but must be one number above 0, or one for each variable"
                )
        self.calls = 0
        self.calls_each = 1 + (1 + central) * int(np.count_nonzero(self._lower < self._upper))

    def __call__(self, x: Any) -> tuple[float, Any]:
        variables, arrays = self._variables, self._variables.arrays
        precision = own_precision(variables.tree.leaves(x, "x")[0].dtype, variables.working)
        if precision not in ("fp64", "fp32"):
            raise ValueError(
                f"finite differences are useless in {precision}; give jac, or a wider eval_dtype"
            )
        point = arrays.to_host(variables.flatten(x, "x", precision))

        def value_at(i: int, entry: Any) -> float:
            moved = point.copy()
            moved[i] = entry
            self.calls += 1
            return scalar(self._fun(variables.unflatten(arrays.from_host(moved))))

        f = value_at(0, point[0])
        g = np.zeros_like(point)
        for i, (behind, ahead) in enumerate(zip(*self._ends(point, _EPSILONS[precision]), strict=True)):
            if ahead > behind:
                low, high = (f if end == point[i] else value_at(i, end) for end in (behind, ahead))
                g[i] = (high - low) / (float(ahead) - float(behind))
        return f, variables.unflatten(arrays.from_host(g))

    def _ends(self, point: Any, epsilon: float) -> tuple[Any, Any]:
        relative = (
            epsilon ** (1 / (2 + self._central)) if self._relative_step is None else self._relative_step
        )
        step = np.abs(np.ravel(relative)) * np.maximum(1, np.abs(point))
        if self._step is not None:  # unless it would round away
            given = np.abs(np.ravel(self._step))
            step = np.where((point + given).astype(point.dtype) > point, given, step)
        ends = []
        for bound, sign in ((self._lower, -1), (self._upper, 1)):
            end = np.clip(point + sign * step, self._lower, self._upper).astype(point.dtype)
            ends.append(np.where(sign * (end.astype(float) - bound) > 0, np.nextafter(end, point), end))
        behind, ahead = ends
        if self._central:
            return behind, ahead
        forwards = (point + step <= self._upper) | (ahead - point >= point - behind)
        return np.where(forwards, point, behind), np.where(forwards, ahead, point)


def with_gradient(fun: Callable[[Any], Any], jac: Any, variables: Variables) -> Objective:
    """For every `jac` but finite differences. `fun` and a callable `jac` take x alone."""
    if callable(jac):
        # Either may change its x.
        return lambda x: (fun(x.clone() if hasattr(x, "clone") else copy.deepcopy(x)), jac(x))
    if isinstance(jac, str) and jac == "autograd":
        return _autograd(fun, variables)
    if jac is True or jac is np.True_:
        return functools.partial(_returning_both, fun)
    raise ValueError(
        f'jac is {jac!r}, but must be True, a function, "autograd", "2-point", "3-point" or None'
    )


def bind(function: Any, args: Any) -> Any:
    """`function` with SciPy's `args` after x. Anything that is not callable stays as it is."""
    extra = args if isinstance(args, tuple) else (args,)
    return (lambda x: function(x, *extra)) if extra and callable(function) else function
