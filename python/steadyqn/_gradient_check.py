from dataclasses import dataclass
from typing import Literal, get_args, overload

from steadyqn import _core
from steadyqn._arrays.variables import Variables
from steadyqn._objective.functions import bind, scalar, takes_differences, with_gradient
from steadyqn._options.core_options import CoreOptions, in_python_terms, python_terms
from steadyqn._types import Floats, Function, Numbers, SolverOptions, Unpack, X

Verdict = Literal["consistent", "inconsistent", "inconclusive"]
_Jac = Literal[True, "autograd"]


@dataclass(frozen=True)
class GradientCheck:
    """It is true if the check has passed."""

    verdict: Verdict
    relative_error: float
    tolerance: float
    nfev: int
    message: str
    constraint: int | None = None  # the index of the one whose Jacobian has failed
    row: int | None = None  # of that Jacobian, if it is taken row by row

    @property
    def passed(self) -> bool:
        return self.verdict == "consistent"

    def __bool__(self) -> bool:
        return self.passed


@overload
def check_gradient(
    fun: Function[Floats],
    x0: Numbers,
    *,
    jac: Function[Floats] | _Jac = True,
    args: object = (),
    **options: Unpack[SolverOptions],
) -> GradientCheck: ...


@overload
def check_gradient(
    fun: Function[X],
    x0: X,
    *,
    jac: Function[X] | _Jac = True,
    args: object = (),
    **options: Unpack[SolverOptions],
) -> GradientCheck: ...


def check_gradient(
    fun: Function[X],
    x0: X | Numbers,
    *,
    jac: Function[X] | _Jac = True,
    args: object = (),
    **options: Unpack[SolverOptions],
) -> GradientCheck:
    """Compares the gradient with differences of f near x0, in a few dozen evaluations whatever its size.

    It takes the arguments of `minimize`, and stays within the bounds. It checks the Jacobians of
    `constraints` too. State any noise in f as `eps_f` or
    `absolute_noise`, or it looks like a wrong gradient.
    """
    if takes_differences(jac):
        raise ValueError("check_gradient needs a gradient to check, but jac asks for finite differences")
    variables = Variables(x0)
    objective = with_gradient(bind(fun, args), bind(jac, args), variables)
    core = CoreOptions(variables, options)
    constraints = core.measure_constraints(x0)

    def evaluate(evaluation: _core.Evaluation) -> tuple[float, object]:
        f, g = objective(variables.unpack(evaluation.x))
        return scalar(f), constraints.answer(evaluation, scalar(f), g)

    with python_terms():
        start = variables.pack(x0, "x0", variables.working)
        check = variables.space.check_gradient(
            core.scalars, core.exported_vectors(), constraints.group, start, evaluate
        )
    verdict = get_args(Verdict)[check.verdict]
    place = (None if index < 0 else index for index in (check.constraint, check.row))
    return GradientCheck(
        verdict,
        check.relative_error,
        check.tolerance,
        check.evaluations,
        in_python_terms(check.message),
        *place,
    )
