"""Bounds, L1 weights and a diagonal, as people give them, turned into numbers or flat arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from steadyqn._arrays import HOST, device_of, numpy_dtype
from steadyqn._dtypes import DTYPE_NAMES, dtype_name, is_complex
from steadyqn._variables import Variables, fits

_INWARDS = {"lower": math.inf, "upper": -math.inf}


def _is_pair_of_numbers(value: Any) -> bool:
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0 or len(value) != 2:
        return False
    return all(
        end is None or (not isinstance(end, list | tuple | Mapping) and np.ndim(end) == 0) for end in value
    )


def _from_pairs(pairs: Any, size: int) -> tuple[Any, Any]:
    if len(pairs) not in (1, size):
        raise ValueError(f"bounds has {len(pairs)} pairs, but x0 has {size} values")
    if not isinstance(pairs, np.ndarray) or pairs.dtype == object:
        if (
            bad := next(
                (i for i, pair in enumerate(pairs) if not hasattr(pair, "__len__") or len(pair) != 2), None
            )
        ) is not None:
            raise ValueError(f"bounds[{bad}] is {pairs[bad]!r}, but must be a pair (lower, upper)")
        pairs = np.array(
            [(-math.inf if low is None else low, math.inf if high is None else high) for low, high in pairs],
            float,
        ).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]


def split_bounds(bounds: Any, size: int) -> tuple[Any, Any]:
    """The lower and upper bounds of a `Bounds`, of SciPy's list of pairs, or of (lower, upper)."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds.lb, bounds.ub
    try:
        entries = bounds if isinstance(bounds, np.ndarray) and bounds.ndim > 0 else list(bounds)
    except TypeError:
        raise TypeError(
            f"bounds is {bounds!r}, but must be a Bounds, a list of pairs or (lower, upper)"
        ) from None
    if len(entries) != 2 or all(_is_pair_of_numbers(entry) for entry in entries):
        if len(entries) > 0 and not _is_pair_of_numbers(entries[0]):
            raise ValueError(f"bounds[0] is {entries[0]!r}, but must be a pair (lower, upper)")
        return _from_pairs(entries, size)
    return entries[0], entries[1]


def _round_inwards(xp: Any, exact: Any, rounded: Any, inside: float) -> Any:
    outside = rounded < exact if inside > 0 else rounded > exact
    return xp.where(outside, xp.nextafter(rounded, xp.full_like(rounded, inside)), rounded)


def _flat_part(variables: Variables, value: Any, name: str, shape: tuple[int, ...]) -> Any:
    """One leaf's values. Those on the host may be in any container, and None is no bound."""
    arrays, working, size = variables.arrays, variables.working, math.prod(shape)
    on_host = device_of(value) == HOST and not hasattr(value, "detach")
    given = np.asarray(value) if on_host else arrays.adopt(value, name)
    if on_host and given.dtype == object and name in _INWARDS:
        given = np.array([-_INWARDS[name] if each is None else each for each in given.flat]).reshape(
            given.shape
        )
    if is_complex(given.dtype) or (on_host and given.dtype.kind in "OSU"):
        raise TypeError(f"{name} has dtype {dtype_name(given.dtype)}, but must hold real numbers")
    xp = np if on_host else arrays.xp
    if not fits(tuple(given.shape), shape):
        try:
            np.broadcast_to(np.empty(tuple(given.shape), bool), shape)
        except ValueError:
            raise ValueError(f"{name} has shape {tuple(given.shape)}, but x0 has shape {shape}") from None
        given = xp.broadcast_to(given, shape)
    with np.errstate(over="ignore"):
        flat = given.astype(numpy_dtype(working)).ravel() if on_host else arrays.flatten(given, working)
    if name in _INWARDS and working == "fp32" and dtype_name(given.dtype) != DTYPE_NAMES[working]:
        flat = _round_inwards(xp, xp.reshape(given, (size,)), flat, _INWARDS[name])
    return arrays.from_host(flat) if on_host else flat


def per_variable(variables: Variables, value: Any, name: str) -> Any:
    """A float, or a flat array of x0's library. `value` has x0's structure, or is flat or one number."""
    is_array = hasattr(value, "shape")
    if isinstance(value, int | float) or (is_array and math.prod(value.shape) == 1):
        return float(value.item() if is_array else value)
    is_whole = isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.size == variables.size
    if is_whole and value.min() == value.max():
        return float(value.flat[0])  # it saves the solver a vector
    leaves, shapes, pairs = [value], [(variables.size,)], [False]
    if variables.tree.is_single or not is_array:
        leaves, shapes, pairs = variables.tree.leaves(value, name), variables.shapes, variables.complex
    parts = [_flat_part(variables, leaf, name, shape) for leaf, shape in zip(leaves, shapes, strict=True)]
    arrays = variables.arrays
    return arrays.join(
        [
            arrays.to_pairs(part * (1 + 1j), variables.working) if twice else part
            for part, twice in zip(parts, pairs, strict=True)
        ]
    )


def take_constraints(variables: Variables, options: dict[str, Any]) -> dict[str, Any]:
    """Removes bounds, lower, upper and l1 from `options`, and returns the last three per variable."""
    given = {name: options.pop(name, None) for name in ("lower", "upper", "l1")}
    if (bounds := options.pop("bounds", None)) is not None:
        if given["lower"] is not None or given["upper"] is not None:
            raise ValueError("give bounds, or lower and upper, but not both")
        given["lower"], given["upper"] = split_bounds(bounds, variables.size)
    given = {name: value for name, value in given.items() if value is not None}
    if given and any(variables.complex):
        raise ValueError(
            "bounds and l1 need real variables, but x0 is complex; split it into two real arrays"
        )
    return {name: per_variable(variables, value, name) for name, value in given.items()}
