"""Progress for people: `disp` and `iprint`."""

import sys
import time

from steadyqn import _core
from steadyqn._results.fields import Result


class Display:
    """Prints every `period`-th iteration, none if that is 0, or by the clock if it is None.

    By the clock, a terminal or a notebook has one line that is rewritten, and a log gets a line now and then.
    """

    def __init__(self, period: int | None) -> None:
        self._period = period
        self._rewrites = period is None and (
            sys.stdout.isatty() or "ipykernel" in type(sys.stdout).__module__
        )
        self._next = 0.0
        self._width = 0

    def show(self, step: _core.Progress) -> None:
        self.show_line(
            step.iteration, step.evaluations, step.f, step.gradient_norm, step.constraint_violation
        )

    def show_line(
        self, iteration: int, evaluations: int, f: float, gradient_norm: float, violation: float = 0
    ) -> None:
        if self._period is None:
            if time.monotonic() < self._next:
                return
            self._next = time.monotonic() + (0.1 if self._rewrites else 5.0)
        elif self._period == 0 or iteration % self._period != 0:
            return
        self._print(self._line(iteration, evaluations, f, gradient_norm, violation), not self._rewrites)

    def end(self, result: Result) -> None:
        self._print(
            self._line(result.nit, result.nfev, result.fun, result.gradient_norm, result.constr_violation),
            True,
        )
        print(f"{result.reason}: {result.message}", flush=True)

    @staticmethod
    def _line(iteration: int, evaluations: int, f: float, gradient_norm: float, violation: float) -> str:
        line = f"iteration {iteration}  evaluations {evaluations}  f {f:.10g}  |g| {gradient_norm:.3g}"
        return f"{line}  violation {violation:.3g}" if violation else line

    def _print(self, line: str, stays: bool) -> None:
        start = "\r" if self._width > 0 else ""
        print(start + line.ljust(self._width), end="\n" if stays else "", flush=True)
        self._width = 0 if stays else len(line)


def choose_display(disp: bool | int | None, iprint: int | None) -> Display | None:
    """As in SciPy's L-BFGS-B, `disp` overrides `iprint`, and a number is the period."""
    if disp is not None:
        return None if disp <= 0 else Display(None if isinstance(disp, bool) else int(disp))
    return None if iprint is None or iprint < 0 else Display(1 if iprint >= 99 else int(iprint))
