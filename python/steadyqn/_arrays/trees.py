"""Takes dicts, lists and tuples of arrays apart, and puts them together again."""

import sys
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from steadyqn._arrays.libraries import HOST, device_of
from steadyqn._arrays.tracers import refuse_traced


def _is_array(value: Any) -> bool:
    return hasattr(value, "shape") and hasattr(value, "dtype")


def _host_shape(value: Any) -> tuple[int, ...] | None:
    """The shape that NumPy would stack `value` to, or None if it is no regular nest of numbers."""
    if not isinstance(value, list | tuple):
        refuse_traced(value, "x0")
        if hasattr(value, "__dlpack__") and not isinstance(value, np.ndarray):  # a framework's array
            is_readable = device_of(value) == HOST or isinstance(
                value, getattr(sys.modules.get("jax"), "Array", ())
            )
            return () if tuple(value.shape) == () and is_readable else None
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


def _spread(model: Any, value: Any, is_entry: Callable[[Any], bool], what: str) -> Iterator[tuple[Any, str]]:
    if model is None:
        return
    if model is _LEAF:
        yield value, what
    elif isinstance(model, dict):
        if not is_entry(value) and not (isinstance(value, Mapping) and set(value) <= set(model)):
            raise ValueError(
                f"{what} must be one entry for all leaves, or a dict with keys of x0, {list(model)}"
            )
        for key, branch in model.items():
            entry = value if is_entry(value) else value.get(key)
            yield from _spread(branch, entry, is_entry, f"{what}[{key!r}]")
    elif isinstance(model, list | tuple):
        entries = [value] * len(model) if is_entry(value) else value
        if not isinstance(entries, list | tuple) or len(entries) != len(model):
            raise ValueError(f"{what} must be one entry for all leaves, or a list of {len(model)} entries")
        for index, (branch, entry) in enumerate(zip(model, entries, strict=True)):
            yield from _spread(branch, entry, is_entry, f"{what}[{index}]")
    else:  # a class that is registered with JAX
        node = sys.modules["jax"].tree_util.tree_structure(model)
        entries = [value] * node.num_leaves if is_entry(value) else node.flatten_up_to(value)
        yield from ((entry, what) for entry in entries)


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

    @classmethod
    def list_of(cls, count: int) -> "Tree":
        tree = cls([])
        tree._model, tree.is_single = [_LEAF] * count, False
        return tree

    def spread(self, value: Any, is_entry: Callable[[Any], bool], what: str) -> list[tuple[Any, str]]:
        """An option's entry for each leaf, with its name. The option has x0's structure or is a flat list.

        An entry in place of a branch holds for all of its leaves, and a key that is left out is None.
        """
        model, definition = self._model, self._definition
        if definition is not None:
            model = definition.unflatten([_LEAF] * definition.num_leaves)
        leaves = list(_spread(model, None, is_entry, what))
        if isinstance(value, list | tuple) and len(value) == len(leaves) > 1 and all(map(is_entry, value)):
            model = [_LEAF] * len(leaves)
        return list(_spread(model, value, is_entry, what))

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
