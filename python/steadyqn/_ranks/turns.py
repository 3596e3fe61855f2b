import contextlib
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from steadyqn import _core
from steadyqn._ranks.ranks import Ranks

Apply = Callable[[_core.View], object]
_TURN = "ask(), tell() or finish()"
_NO_GUARD = contextlib.nullcontext()


class Turns:
    """The ranks meet at each `ask` and `tell` of a running solve, so any of them can end it there for all.

    For one process alone it does nothing.
    """

    def __init__(self, ranks: Ranks, core: _core.Core) -> None:
        self._ranks, self._core = ranks, core
        self._is_running = False
        self._preconditioner_failure: BaseException | None = None

    def begin(self) -> None:
        self._preconditioner_failure = None
        if self._ranks.size > 1 and not self._is_running:
            self._is_running = True
            self._ranks.solves += 1

    def end(self) -> None:
        """Ends this rank's part without a word to the others."""
        if not self._is_running:
            return
        self._is_running = False
        self._ranks.solves -= 1
        with contextlib.suppress(RuntimeError):  # Solver.finish tries again, and reports
            if self._core.finish().reason != "backend_failed":
                return
        self._ranks.lose_contact()

    def guard(self) -> AbstractContextManager[None]:
        """An exception that leaves this block ends the solve on all ranks."""
        return self._guard() if self._is_running else _NO_GUARD

    def all_go_on(self) -> bool:
        """False if another rank has finished the solve."""
        if self._is_running and not self._ranks.meet(_TURN, True).all():
            self.end()
            return False
        return True

    def leave(self) -> None:
        """Ends the solve on all ranks. An exception that is being handled is the cause."""
        if not self._is_running:
            return
        if (error := sys.exc_info()[1]) is not None:
            self._ranks.report(error)
        else:
            with self._guard():
                self._ranks.meet(_TURN, False)
        self.end()

    def in_step(self, preconditioner: Apply | None) -> Apply | None:
        """The ranks meet after it, since it may have collectives of its own."""
        if preconditioner is None or self._ranks.size == 1:
            return preconditioner

        def apply(q: _core.View) -> object:
            try:
                with self._ranks.together("the preconditioner"):
                    return preconditioner(q)
            except BaseException as error:
                self._preconditioner_failure = error  # the core would raise it only after an evaluation
                raise

        return apply

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        with self._ranks.guard():
            try:
                yield
                if self._preconditioner_failure is not None:
                    raise self._preconditioner_failure
            except BaseException as error:
                self.end()
                if self._preconditioner_failure not in (None, error):
                    raise self._preconditioner_failure from None
                raise
