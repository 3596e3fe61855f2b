"""Translates keyword arguments into the C++ options."""

import contextlib
import math
import numbers
import re
from collections.abc import Iterator, Mapping
from typing import Any

from steadyqn import _core
from steadyqn._arrays.dtypes import DTYPE_NAMES, to_precision
from steadyqn._arrays.libraries import HOST
from steadyqn._arrays.tracers import refuse_traced
from steadyqn._arrays.variables import Variables
from steadyqn._constraints.evaluator import Evaluator
from steadyqn._constraints.options import CONSTRAINT_OPTIONS, Constraints
from steadyqn._geometry.options import GEOMETRY_OPTIONS, take_geometry
from steadyqn._options.per_variable import per_variable, take_bounds_and_l1
from steadyqn._options.preconditioners import as_operator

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
    "max_step": "max_step",
    "ftol": "f_tolerance",
    "maxls": "max_trials",
    "check_projection": "check_projection",
}
_TEXTS = ("method", "engine", "label", "scaling")
_OTHERS = ("eval_dtype", "history_dtype", "constants", "bounds", "lower", "upper", "l1", "preconditioner")
OPTION_NAMES = (*_TEXTS, *_NUMBERS, *_OTHERS, *CONSTRAINT_OPTIONS, *GEOMETRY_OPTIONS)
_MAY_DIFFER_BY_RANK = ("lower", "upper", "l1", "diagonal_preconditioner", "label", "threads")
# As in SciPy, a solve ends once nit ≥ maxiter. It never exceeds maxfun.
_TO_WHOLE_NUMBER = {"maxiter": math.ceil, "maxfun": math.floor}


def _number(name: str, value: Any) -> float:
    refuse_traced(value, name)
    is_single = hasattr(value, "item") and math.prod(getattr(value, "shape", ())) == 1
    number = value.item() if is_single else value
    if not isinstance(number, numbers.Real):
        raise TypeError(f"{name} is {value!r}, but must be a number")
    real = float(number)
    return float(_TO_WHOLE_NUMBER[name](real)) if name in _TO_WHOLE_NUMBER and 0 < real < math.inf else real


def _to_core_options(options: Mapping[str, Any]) -> dict[str, float | str]:
    """An option that is None keeps its default."""
    core: dict[str, float | str] = {}
    for name, value in options.items():
        if name not in OPTION_NAMES:
            raise TypeError(f"no option is named {name!r}; there are {', '.join(OPTION_NAMES)}")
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
    message = message.replace("diagonal_preconditioner", "preconditioner")
    message = re.sub(r"\bconstraint (\d+)", r"constraints[\1]", message)
    for ours, theirs in sorted(names.items(), key=lambda pair: -len(pair[1])):
        message = message.replace(theirs, ours)
    return message


@contextlib.contextmanager
def python_terms() -> Iterator[None]:
    """Renames the options in what the C++ library raises about them."""
    try:
        yield
    except (ValueError, MemoryError) as error:
        if type(error) in (ValueError, MemoryError) and error.args:
            error.args = (in_python_terms(str(error)),)
        raise


class CoreOptions:
    """Keyword arguments, sorted into what the C++ module takes."""

    def __init__(self, variables: Variables, options: Mapping[str, Any]) -> None:
        rest = dict(options)
        given = take_bounds_and_l1(variables, rest)
        self.constraints = Constraints(variables, rest, given)
        self._geometry = take_geometry(variables, rest)
        self.preconditioner = None
        if (preconditioner := rest.pop("preconditioner", None)) is not None:
            self.preconditioner = as_operator(preconditioner, variables)
            if self.preconditioner is None:
                given["diagonal_preconditioner"] = per_variable(variables, preconditioner, "preconditioner")
        # A 16-bit x0 says what the objective reads; the iterate itself needs more bits.
        self.scalars = {"evaluation_precisions": variables.precision, **_to_core_options(rest)}
        if any(variables.complex) and "16" in str(self.scalars["evaluation_precisions"]):
            raise ValueError(
                "eval_dtype has a 16-bit type, but x0 is complex, and no complex type is that narrow"
            )
        self.scalars.update({name: value for name, value in given.items() if isinstance(value, float)})
        self._vectors = {
            name: variables.export(flat) for name, flat in given.items() if not isinstance(flat, float)
        }
        self._variables = variables

    def exported_vectors(self) -> dict[str, object]:
        return self._vectors

    def shared_settings(self) -> dict[str, object]:
        """What must be equal on all ranks of a sharded solve."""
        return {
            "dtype of x0": DTYPE_NAMES[self._variables.working],
            "device of x0": "host" if self._variables.arrays.device == HOST else "GPU",
            "preconditioner": self.preconditioner is not None,
            **self.constraints.shared_settings(),
            **self._geometry.shared_settings(),
            **{
                in_python_terms(name): value
                for name, value in self.scalars.items()
                if name not in _MAY_DIFFER_BY_RANK
            },
        }

    @property
    def ladder(self) -> list[str]:
        return str(self.scalars["evaluation_precisions"]).split(",")

    def measure_constraints(self, x0: object) -> Evaluator:
        """It calls their functions once, at the point where the solve will begin. It is collective."""
        with python_terms():
            first = self.constraints.first_point(x0, self.ladder[0]) if self.constraints.functions else None
        self.constraints.measure(first)
        return Evaluator(self.constraints)

    def open(self, constraints: Evaluator, checkpoint: str | bytes | None) -> _core.Core:
        groups = [self._geometry.to_core(), constraints.group]
        has_preconditioner = self.preconditioner is not None
        space = self._variables.space
        return _core.Core(space, self.scalars, self._vectors, groups, has_preconditioner, checkpoint)
