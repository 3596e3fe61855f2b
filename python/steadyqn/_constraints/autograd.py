"""c, and products with Jᵀ, by the framework of x0."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from steadyqn._arrays.libraries import JaxArrays, TorchArrays
from steadyqn._arrays.variables import Variables
from steadyqn._constraints.matrices import Operator

Pullback = Callable[[Any], list[Any]]


def has_autograd(variables: Variables) -> bool:
    return isinstance(variables.arrays, TorchArrays | JaxArrays)


def torch_pullback(call: Callable[[], Any], leaves: Sequence[Any], name: str) -> tuple[Any, Pullback]:
    """c, and what takes a flat w to Jᵀw for each leaf. It touches no `.grad`."""
    torch = sys.modules["torch"]
    with torch.enable_grad():
        c = call()
        if isinstance(c, list | tuple) and len(c) > 0 and all(map(torch.is_tensor, c)):
            c = torch.cat([part.reshape(-1) for part in c])
    refusal = f"{name} has no jac, so its fun must return a tensor that it has computed from x"
    if not (torch.is_tensor(c) and c.requires_grad):
        raise TypeError(refusal)

    def pull(w: Any) -> list[Any]:
        found = torch.autograd.grad(c, leaves, w.to(c).view(c.shape), retain_graph=True, allow_unused=True)
        if all(g is None for g in found):
            raise TypeError(refusal)
        return [torch.zeros_like(leaf) if g is None else g for leaf, g in zip(leaves, found, strict=True)]

    return c.detach(), pull


def _jax_pullback(fun: Callable[[Any], Any], x: Any, variables: Variables) -> tuple[Any, Pullback]:
    jax = sys.modules["jax"]

    def as_array(x: Any) -> Any:
        c = fun(x)
        is_list = isinstance(c, list | tuple) and len(c) > 0
        return (
            jax.numpy.concatenate([jax.numpy.ravel(jax.numpy.asarray(part)) for part in c])
            if is_list
            else jax.numpy.asarray(c)
        )

    c, pull = jax.vjp(as_array, x)
    return c, lambda w: [
        g.conj() for g in variables.tree.leaves(pull(w.astype(c.dtype).reshape(c.shape))[0], "x")
    ]


def by_autograd(fun: Callable[[Any], Any], variables: Variables, name: str, x: Any) -> tuple[Any, Operator]:
    tree = variables.tree
    if isinstance(variables.arrays, TorchArrays):
        leaves = [leaf.detach().requires_grad_() for leaf in tree.leaves(x, "x")]
        # fun may change its x.
        c, pull = torch_pullback(lambda: fun(tree.build([leaf.clone() for leaf in leaves])), leaves, name)
    else:
        c, pull = _jax_pullback(fun, x, variables)

    def backward(w: Any) -> Any:
        return variables.flatten(tree.build(pull(w)), f"the gradient of {name}", variables.working)

    return c, Operator(variables, len(c.reshape(-1)), backward)
