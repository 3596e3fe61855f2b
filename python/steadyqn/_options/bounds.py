"""The forms that `bounds=` takes: a `Bounds`, SciPy's pairs, or (lower, upper)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from steadyqn._arrays.libraries import real_host_array
from steadyqn._arrays.tracers import refuse_traced
from steadyqn._arrays.variables import Variables
from steadyqn._warnings import warn


def _is_end(value: Any) -> bool:
    """None or one number, which may sit in an array or a list."""
    if hasattr(value, "shape"):
        return bool(math.prod(value.shape) == 1)
    if isinstance(value, list | tuple):
        return len(value) == 1 and _is_end(value[0])
    return value is None or hasattr(value, "__float__")


def _is_pair(value: Any) -> bool:
    try:
        return not isinstance(value, Mapping) and len(value) == 2 and all(map(_is_end, value))
    except TypeError:  # it has no length
        return False


def _end(value: Any, absent: float) -> float:
    while isinstance(value, list | tuple) or hasattr(value, "shape"):
        refuse_traced(value, "bounds")
        value = value[0] if isinstance(value, list | tuple) else value.item()
    return absent if value is None else float(value)


def _from_pairs(pairs: Any) -> tuple[Any, Any]:
    if not (isinstance(pairs, np.ndarray) and pairs.dtype.kind in "fiu" and pairs[:1].size == 2):
        for i, pair in enumerate(pairs):
            if not _is_pair(pair):
                raise ValueError(f"bounds[{i}] is {pair!r}, but must be a pair (lower, upper)")
        pairs = np.array([(_end(low, -math.inf), _end(high, math.inf)) for low, high in pairs])
    lower, upper = pairs.reshape(-1, 2).T
    return lower, upper


def _entries(bounds: Any, size: int) -> Any:
    """An array stays one, since it may be long. A table such as a DataFrame does not iterate by rows."""
    if getattr(bounds, "shape", ()) != ():
        if isinstance(bounds, np.ndarray) or not hasattr(bounds, "__dlpack__"):
            return np.asarray(bounds)
        return bounds if len(bounds) == 2 != size else real_host_array(bounds, "bounds")
    try:
        return list(bounds)
    except TypeError:
        raise TypeError(
            f"bounds is {bounds!r}, but must be a Bounds, a list of pairs or (lower, upper)"
        ) from None


def _are_lower_and_upper(bounds: Any, entries: Any, variables: Variables) -> bool:
    """Whether two entries are (lower, upper), rather than SciPy's pairs for two variables."""
    if not all(map(_is_pair, entries)):
        return True
    has_axes = all(isinstance(end, list | tuple) or getattr(end, "shape", ()) != () for end in entries[0])
    if has_axes and (variables.shapes == [(2, 1)] or not variables.tree.is_single):
        return True
    if isinstance(entries, np.ndarray) or not all(hasattr(entry, "shape") for entry in entries):
        return False
    is_numpy = isinstance(entries[0], np.ndarray)
    if variables.size != 2:  # a framework's arrays may broadcast to x0
        return not is_numpy
    is_own = variables.arrays.xp is not np and not is_numpy
    answer = is_own and isinstance(bounds, tuple)
    if (is_own or isinstance(bounds, tuple)) and _end(entries[0][1], 0) != _end(entries[1][0], 0):
        warn(
            f"bounds is two arrays for two variables, and is read as "
            f"{'(lower, upper)' if answer else 'a pair for each variable'}; give lower= and upper= to be sure"
        )
    return answer


def split_bounds(bounds: Any, variables: Variables) -> tuple[Any, Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds.lb, bounds.ub
    entries = _entries(bounds, variables.size)
    if len(entries) == 2 and _are_lower_and_upper(bounds, entries, variables):
        return entries[0], entries[1]
    lower, upper = _from_pairs(entries)
    if len(lower) not in (1, variables.size):
        raise ValueError(f"bounds has {len(lower)} pairs, but x0 has {variables.size} values")
    return lower, upper
