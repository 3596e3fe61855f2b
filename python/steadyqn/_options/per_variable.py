"""Options with a value for each variable: bounds, L1 weights and a diagonal preconditioner."""

import math
from typing import Any

import numpy as np

from steadyqn._arrays.dtypes import DTYPE_NAMES, dtype_name, is_complex, round_inwards
from steadyqn._arrays.libraries import HOST, device_of, numpy_dtype, to_numpy
from steadyqn._arrays.tracers import refuse_traced
from steadyqn._arrays.variables import Variables, fits
from steadyqn._options.bounds import split_bounds

_INWARDS = {"lower": math.inf, "upper": -math.inf}


def _flat_part(variables: Variables, value: Any, name: str, shape: tuple[int, ...], inwards: bool) -> Any:
    """One leaf's values. Those on the host may be in any container, and None is no bound."""
    arrays, working, size = variables.arrays, variables.working, math.prod(shape)
    refuse_traced(value, name)
    on_host = arrays.device == HOST or device_of(value) == HOST
    given = to_numpy(value, name) if on_host else arrays.adopt(value, name)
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
    if inwards and working == "fp32" and dtype_name(given.dtype) != DTYPE_NAMES[working]:
        flat = round_inwards(xp, xp.reshape(given, (size,)), flat, _INWARDS[name])
    return arrays.from_host(flat) if on_host else flat


def per_variable(variables: Variables, value: Any, name: str, inwards: bool = False) -> Any:
    """A float, or a flat array of x0's library. `value` has x0's structure, or is flat or one number."""
    refuse_traced(value, name)
    is_array = hasattr(value, "shape")
    if isinstance(value, int | float) or (is_array and math.prod(value.shape) == 1):
        return float(value.item() if is_array else value)
    is_whole = isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.size == variables.size > 0
    if is_whole and value.min() == value.max():
        return float(value.flat[0])  # it saves the solver a vector
    leaves, shapes, pairs = [value], [(variables.size,)], [False]
    if variables.tree.is_single or not is_array:
        leaves, shapes, pairs = variables.tree.leaves(value, name), variables.shapes, variables.complex
    parts = [
        _flat_part(variables, leaf, name, shape, inwards) for leaf, shape in zip(leaves, shapes, strict=True)
    ]
    arrays = variables.arrays
    return arrays.join(
        [
            arrays.to_pairs(part * (1 + 1j), variables.working) if twice else part
            for part, twice in zip(parts, pairs, strict=True)
        ]
    )


def _in_float32(variables: Variables, value: Any, name: str, inwards: bool) -> Any:
    if not isinstance(bound := per_variable(variables, value, name, inwards), float):
        return bound
    with np.errstate(over="ignore"):
        exact = np.array([bound])
        rounded = exact.astype(np.float32)
        return (round_inwards(np, exact, rounded, _INWARDS[name]) if inwards else rounded).item()


def _box_in_float32(variables: Variables, given: dict[str, Any]) -> dict[str, Any]:
    """Bounds are rounded inwards. If float32 has no value between them, the nearest one is held."""
    lower, upper = (_in_float32(variables, given.get(name, -_INWARDS[name]), name, True) for name in _INWARDS)
    crossed = lower > upper
    if not (crossed if isinstance(crossed, bool) else variables.arrays.xp.any(crossed)):
        return {"lower": lower, "upper": upper}
    low, high = (_in_float32(variables, given[name], name, False) for name in _INWARDS)
    where = variables.arrays.xp.where
    if isinstance(crossed, bool):
        return {"lower": low, "upper": min(low, high)}
    zero = variables.arrays.xp.zeros_like(upper if isinstance(lower, float) else lower)
    low, high, lower, upper = (zero + bound for bound in (low, high, lower, upper))
    return {"lower": where(crossed, low, lower), "upper": where(crossed, where(low < high, low, high), upper)}


def take_bounds_and_l1(variables: Variables, options: dict[str, Any]) -> dict[str, Any]:
    """Removes bounds, lower, upper and l1 from `options`, and returns the last three per variable."""
    given = {name: options.pop(name, None) for name in ("lower", "upper", "l1")}
    if (bounds := options.pop("bounds", None)) is not None:
        if given["lower"] is not None or given["upper"] is not None:
            raise ValueError("give bounds, or lower and upper, but not both")
        given["lower"], given["upper"] = split_bounds(bounds, variables)
    given = {name: value for name, value in given.items() if value is not None}
    if given and any(variables.complex):
        raise ValueError(
            "bounds and l1 need real variables, but x0 is complex; split it into two real arrays"
        )
    box = _box_in_float32(variables, given) if variables.working == "fp32" and given else {}
    return {name: box[name] if name in box else per_variable(variables, given[name], name) for name in given}
