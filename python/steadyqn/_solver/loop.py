"""The loop of `minimize`."""

import contextlib
from collections.abc import Callable, Iterator

from steadyqn._objective.functions import Objective
from steadyqn._results.fields import Result
from steadyqn._solver.solver import Solver


@contextlib.contextmanager
def keeping(best: Callable[[], Result]) -> Iterator[None]:
    """Gives an exception the best point so far, as its attribute `result`."""
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(Exception):  # the first error is the cause
            if not hasattr(error, "result"):
                error.result = best()  # type: ignore[attr-defined]
        raise


def run(solver: Solver, objective: Objective) -> None:
    while (x := solver.ask()) is not None:
        solver.tell(*objective(x))
