from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from steadyqn import _core
from steadyqn._objectives import bind, scalar, takes_differences, with_gradient
from steadyqn._options import CoreOptions, python_terms
from steadyqn._variables import Variables


@dataclass(frozen=True)
class GradientCheck:
    """It is true if the check has passed."""

    verdict: str  # "consistent", "inconsistent" or "inconclusive"
    relative_error: float
    tolerance: float
    nfev: int
    message: str

    @property
    def passed(self) -> bool:
        return self.verdict == "consistent"

    def __bool__(self) -> bool:
        return self.passed


def check_gradient(
    fun: Callable[..., Any], x0: Any, *, jac: Any = True, args: Any = (), **options: Any
) -> GradientCheck:
    """Compares the gradient with differences of f near x0, in a few dozen evaluations whatever its size.

    It takes the arguments of `minimize`, and stays within the bounds. State any noise in f as `eps_f` or
    `absolute_noise`, or it looks like a wrong gradient.
    """
    if takes_differences(jac):
        raise ValueError("check_gradient needs a gradient to check, but jac asks for finite differences")
    variables = Variables(x0)
    objective = with_gradient(bind(fun, args), bind(jac, args), variables)
    core = CoreOptions(variables, options)

    def evaluate(x: _core.View) -> tuple[float, object]:
        f, g = objective(variables.unpack(x))
        return scalar(f), variables.pack(g, "the gradient", x.precision)

    with python_terms():
        start = variables.pack(x0, "x0", variables.working)
        check = variables.space.check_gradient(core.scalars, core.exported_vectors(), start, evaluate)
    verdict = ("consistent", "inconsistent", "inconclusive")[check.verdict]
    return GradientCheck(verdict, check.relative_error, check.tolerance, check.evaluations, check.message)
