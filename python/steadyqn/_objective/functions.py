"""Makes one function that returns (f, g) from `fun`, `jac` and `args`."""

import copy
import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from steadyqn._arrays.libraries import JaxArrays, TorchArrays
from steadyqn._arrays.tracers import refuse_traced
from steadyqn._arrays.variables import Variables

Objective = Callable[[Any], tuple[Any, Any]]


def scalar(f: Any) -> float:
    if isinstance(f, float):
        return f
    refuse_traced(f, "f")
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
        scalar(f)
        has_graph = torch.is_tensor(f) and f.requires_grad
        found = torch.autograd.grad(f, leaves, allow_unused=True) if has_graph else ()
    if all(g is None for g in found):  # a gradient of 0 would pass for a minimum
        raise TypeError('jac="autograd" needs fun to return a tensor that it has computed from x')
    gradients = [torch.zeros_like(leaf) if g is None else g for leaf, g in zip(leaves, found, strict=True)]
    return f.detach(), variables.tree.build(gradients)


def _autograd(fun: Callable[[Any], Any], variables: Variables) -> Objective:
    if isinstance(variables.arrays, TorchArrays):
        return functools.partial(_torch_autograd, fun, variables)
    if not isinstance(variables.arrays, JaxArrays):
        raise TypeError('jac="autograd" needs x0 to be a PyTorch or JAX array, or a tree of them')
    from steadyqn._objective.jax_autograd import ValueAndGradient  # it imports JAX

    return ValueAndGradient(fun, any(variables.complex))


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
