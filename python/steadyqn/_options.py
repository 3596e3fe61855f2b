"""Translates keyword arguments into the C++ options."""

import numbers
from collections.abc import Mapping
from typing import Any

from steadyqn._dtypes import to_precision

_NUMBERS = {
    "gtol": "gradient_tolerance",
    "relative_gtol": "relative_gradient_tolerance",
    "maxiter": "max_iterations",
    "maxfun": "max_evaluations",
    "max_seconds": "max_seconds",
    "memory": "memory",
    "eps_f": "relative_noise",
    "absolute_noise": "absolute_noise",
    "first_step": "first_step",
    "patience": "patience",
    "threads": "threads",
}
_TEXTS = ("method", "engine", "label")
_OTHERS = ("eval_dtype", "history_dtype", "constants")


def _number(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}, but must be a number")
    return float(value)


def to_core_options(options: Mapping[str, Any]) -> dict[str, float | str]:
    """An option that is None keeps its default."""
    core: dict[str, float | str] = {}
    for name, value in options.items():
        if name not in (*_NUMBERS, *_TEXTS, *_OTHERS):
            raise TypeError(
                f"no option is named {name!r}; there are {', '.join((*_TEXTS, *_NUMBERS, *_OTHERS))}"
            )
        if value is None:
            continue
        if name in _NUMBERS:
            core[_NUMBERS[name]] = _number(name, value)
        elif name in _TEXTS:
            core[name] = str(value)
        elif name == "history_dtype":
            core["history_precision"] = to_precision(value, name)
        elif name == "eval_dtype":
            ladder = value if isinstance(value, list | tuple) else [value]
            core["evaluation_precisions"] = ",".join(to_precision(rung, name) for rung in ladder)
        else:
            core.update({f"constants.{key}": _number(key, each) for key, each in dict(value).items()})
    return core


def in_python_terms(message: str) -> str:
    """A message from the C++ library, with the names that its options have here."""
    names = {**_NUMBERS, "history_dtype": "history_precision", "eval_dtype": "evaluation_precisions"}
    for ours, theirs in sorted(names.items(), key=lambda pair: -len(pair[1])):
        message = message.replace(theirs, ours)
    return message.replace("check_gradient", "a finite-difference check")
