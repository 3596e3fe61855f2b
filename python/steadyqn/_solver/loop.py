"""The loop of `minimize`, and what it leaves behind when an exception ends it."""

import contextlib
from collections.abc import Callable, Iterator

from steadyqn._objective.functions import Objective
from steadyqn._results.fields import Result
from steadyqn._solver.solver import Solver
from steadyqn._types import Path
from steadyqn._warnings import warn


@contextlib.contextmanager
def attaching_result(best: Callable[[], Result]) -> Iterator[None]:
    """Gives an exception the best point so far, as its attribute `result`."""
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(Exception):  # the first error is the cause
            if not hasattr(error, "result"):
                error.result = best()  # type: ignore[attr-defined]
        raise


def _save(solver: Solver, path: Path) -> None:
    try:
        solver.save(path)
    except OSError as error:  # the result is worth more than the file
        warn(str(error))


def run(solver: Solver, objective: Objective, checkpoint: Path | None) -> None:
    """The checkpoint's path is tried first, and written however the solve ends."""
    if checkpoint is not None:
        solver._check_path(checkpoint)
    try:
        while (x := solver.ask()) is not None:
            solver.tell(*objective(x))
    except BaseException:
        with contextlib.suppress(Exception):  # the first error is the cause
            # A solve that has not begun must not replace an earlier one's file.
            if checkpoint is not None and solver._stop().evaluations > 0 and solver._ranks.in_contact:
                _save(solver, checkpoint)
        raise
    if checkpoint is not None:
        solver._stop()
        _save(solver, checkpoint)
