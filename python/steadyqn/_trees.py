"""Takes dicts, lists and tuples of arrays apart, and puts them together again."""

import sys
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np


def _is_array(value: Any) -> bool:
    return hasattr(value, "shape") and hasattr(value, "dtype")


def _host_shape(value: Any) -> tuple[int, ...] | None:
    """The shape that NumPy would stack `value` to, or None if it is no regular nest of numbers."""
    if not isinstance(value, list | tuple):
        if hasattr(value, "__dlpack__") and not isinstance(value, np.ndarray):  # a framework's array
            return () if tuple(value.shape) == () and not getattr(value, "is_cuda", False) else None
        array = np.asarray(None if isinstance(value, Mapping) else value)
        return None if array.dtype == object else array.shape
    if hasattr(value, "_fields") and any(_is_array(each) and each.shape != () for each in value):
        return None
    if set(map(type, value)) <= {int, float}:
        return (len(value),)
    shapes = {_host_shape(each) for each in value}
    inner = shapes.pop()
    return None if shapes or inner is None else (len(value), *inner)


def _is_leaf(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return _host_shape(value) is not None
    return value is not None and not isinstance(value, Mapping)


def _walk(model: Any, value: Any, what: str) -> Iterator[Any]:
    if model is _LEAF:
        yield value
    elif isinstance(model, dict):
        if not isinstance(value, Mapping) or set(value) != set(model):
            raise ValueError(f"{what} must be a dict with x0's keys, {list(model)}")
        for key, branch in model.items():
            yield from _walk(branch, value[key], f"{what}[{key!r}]")
    elif model is not None:
        if not isinstance(value, list | tuple) or len(value) != len(model):
            raise ValueError(f"{what} must be a list or tuple of {len(model)} entries, as in x0")
        for index, branch in enumerate(model):
            yield from _walk(branch, value[index], f"{what}[{index}]")


def _map(tree: Any, is_leaf: Callable[[Any], bool], replace: Callable[[Any], Any]) -> Any:
    if is_leaf(tree):
        return replace(tree)
    if isinstance(tree, Mapping):
        branches = {key: _map(branch, is_leaf, replace) for key, branch in tree.items()}
        return OrderedDict(branches) if isinstance(tree, OrderedDict) else branches
    if tree is None:
        return None
    items = [_map(branch, is_leaf, replace) for branch in tree]
    return type(tree)(*items) if hasattr(tree, "_fields") else type(tree)(items)


_LEAF = object()


class Tree:
    """The structure of x0 without its values. Anything that NumPy stacks into one array is one leaf."""

    def __init__(self, x0: Any) -> None:
        jax = sys.modules.get("jax")
        self._definition = None
        if jax is not None and not _is_array(x0) and not (isinstance(x0, list | tuple) and _is_leaf(x0)):
            leaves, definition = jax.tree_util.tree_flatten(x0)
            if any(isinstance(leaf, jax.Array) for leaf in leaves):
                self._definition = definition
        self._model = _map(x0, _is_leaf, lambda _: _LEAF) if self._definition is None else None
        self.is_single = self._model is _LEAF

    def leaves(self, value: Any, what: str) -> list[Any]:
        if self.is_single:
            return [value]
        if self._definition is None:
            return list(_walk(self._model, value, what))
        try:
            return list(self._definition.flatten_up_to(value))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what} must have x0's structure: {error}") from None

    def build(self, leaves: list[Any]) -> Any:
        if self.is_single:
            return leaves[0]
        if self._definition is not None:
            return self._definition.unflatten(leaves)
        remaining = iter(leaves)
        return _map(self._model, lambda node: node is _LEAF, lambda _: next(remaining))
