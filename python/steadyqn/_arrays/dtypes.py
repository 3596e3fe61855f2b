"""Translates between the names of dtypes and the solver's precisions."""

import functools
from typing import Any

import numpy as np

DTYPE_NAMES = {"fp64": "float64", "fp32": "float32", "fp16": "float16", "bf16": "bfloat16"}
COMPLEX_NAMES = {"fp64": "complex128", "fp32": "complex64"}
_PRECISIONS = {name: precision for precision, name in DTYPE_NAMES.items()}


def dtype_name(dtype: Any) -> str:
    """NumPy's name for a dtype of any array library."""
    if getattr(dtype, "__name__", None) in _PRECISIONS:
        return str(dtype.__name__)
    try:
        return str(np.dtype(dtype).name)
    except TypeError:
        return str(dtype).rpartition(".")[2]


def _real_name(dtype: Any) -> str:
    name = dtype_name(dtype)
    return {"complex128": "float64", "complex64": "float32"}.get(name, name)


@functools.cache
def is_number(dtype: Any) -> bool:
    return dtype_name(dtype).startswith(("float", "bfloat", "complex", "int", "uint", "bool"))


@functools.cache
def is_complex(dtype: Any) -> bool:
    return dtype_name(dtype).startswith("complex")


def to_precision(dtype: Any, option: str) -> str:
    name = _real_name(dtype.lower() if isinstance(dtype, str) else dtype)
    if name in DTYPE_NAMES:
        return name
    if name not in _PRECISIONS:
        raise ValueError(f"{option} is {dtype!r}, but must be one of {', '.join(_PRECISIONS)}")
    return _PRECISIONS[name]


def own_precision(dtype: Any, default: str) -> str:
    """The precision of an x0 with this dtype. Integers take `default`."""
    name = _real_name(dtype)
    if name in _PRECISIONS:
        return _PRECISIONS[name]
    if name.startswith(("int", "uint", "bool")):
        return default
    raise TypeError(f"x0 has dtype {name}, but must hold integers or one of {', '.join(_PRECISIONS)}")


def round_inwards(xp: Any, exact: Any, rounded: Any, inside: float) -> Any:
    """Moves each rounded bound that has left its box to the next value towards `inside`, which is ±∞."""
    outside = rounded < exact if inside > 0 else rounded > exact
    return xp.where(outside, xp.nextafter(rounded, xp.full_like(rounded, inside)), rounded)
