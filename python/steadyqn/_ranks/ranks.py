import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from steadyqn import _core
from steadyqn._ranks.transport import Doubles
from steadyqn._types import Path


class Ranks:
    """The processes that share a solve. This base class is one process alone; `Team` is the general case."""

    rank = 0
    size = 1
    solves = 0  # that have begun and not ended

    @property
    def in_contact(self) -> bool:
        """False after a failure that the others have not heard of, when a collective call could hang."""
        return True

    def join(self, space: _core.Space, device: int) -> None:
        """Makes `space` this rank's shard."""

    def guard(self) -> AbstractContextManager[None]:
        """An exception that leaves this block is raised as `RankError` by the other ranks' next `meet`."""
        return nullcontext()

    def together(self, call: str) -> AbstractContextManager[None]:
        """A `guard` that ends with a meeting, so that it raises on all ranks or on none."""
        return nullcontext()

    def meet(self, call: str, *values: float, may_be_forgotten: bool = False) -> Doubles:
        """Each rank's values, up to three, as rows. It raises if a rank has failed or is in another call."""
        return np.array([values], float)

    def report(self, error: BaseException) -> None:
        """Takes the place of this rank's next `meet`, unless all ranks know of a failure already."""

    def lose_contact(self) -> None:
        """This rank has broken off among the solver's own collectives, where no report can be heard."""

    def exchange(self, text: str) -> list[str]:
        """Each rank's text."""
        return [text]

    def require_same(self, settings: Mapping[str, object]) -> None:
        """Raises ValueError on all ranks if the `repr` of a setting differs between them."""

    def own_file(self, path: Path) -> str:
        """Where several ranks give the same path, all but the first add their number to it."""
        name = os.fspath(path)
        return f"{name}.rank{self.rank}" if name in self.exchange(name)[: self.rank] else name
