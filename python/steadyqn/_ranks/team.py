"""Keeps ranks together: whatever ends one rank's part in a solve ends it on all.

The protocol is the core's, in src/session/agreement.hpp. Ranks meet before each collective call, and one
that has failed reports in that meeting's place. This file adds how long to wait, and what to raise.
"""

import contextlib
import json
import math
import time
import warnings
import zlib
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np

from steadyqn import _core
from steadyqn._core import RankError
from steadyqn._ranks.interrupts import Interrupts
from steadyqn._ranks.ranks import Ranks
from steadyqn._ranks.transport import Doubles, Request, Transport

LEAST_PATIENCE = 10.0  # seconds


class Team(Ranks):
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.rank, self.size = transport.rank, transport.size
        self._interrupts = Interrupts()
        self._depth = 0  # of guards
        self._met_at: float | None = None  # None until the first meeting of a call
        self._intervals = deque([0.0], maxlen=32)  # between meetings
        self._is_told = False  # all ranks know of the failure that is being raised
        self._cause: str | None = None  # if this rank's error only follows from another's

    @property
    def patience(self) -> float:
        """A rank that takes longer than this to come to a meeting is taken to be stuck."""
        return LEAST_PATIENCE + 3 * max(self._intervals)

    @property
    def in_contact(self) -> bool:
        return not self._transport.is_lost

    @property
    def is_at_work(self) -> bool:
        return self._depth > 0 or self.solves > 0

    def join(self, space: _core.Space, device: int) -> None:
        space.join(self._transport)

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        self._is_told, self._cause = False, None
        with self._interrupts.kept() if self._depth == 0 and self.size > 1 else contextlib.nullcontext():
            self._depth += 1
            try:
                yield
            except BaseException as error:
                self.report(error)
                if self._cause is None:
                    raise
                cause, self._cause = RankError(self._cause), None
                if hasattr(error, "result"):
                    vars(cause)["result"] = error.result
                raise cause from error
            finally:
                self._depth -= 1

    @contextlib.contextmanager
    def together(self, call: str) -> Iterator[None]:
        if self._depth == 0:
            self._met_at = None
        with self.guard():
            yield
            self.meet(f"the end of {call}")

    def meet(self, call: str, *values: float, may_be_forgotten: bool = False) -> Doubles:
        def remind(request: Request) -> None:
            if may_be_forgotten and not request.ends_within(self.patience):
                warnings.warn(f"{call} is waiting for the other ranks, which must call it too", stacklevel=2)

        def gather(mine: Doubles, everyones: Doubles) -> None:
            self._transport.gather(mine, everyones, remind)

        self._is_told, numbers = False, [float(value) for value in values]
        self._interrupts.raise_kept()
        self._is_told = True  # if the meeting raises, it does so on all ranks that can be reached
        rows = _core.meet(self.rank, self.size, gather, call, numbers)
        self._is_told, now = False, time.monotonic()
        self._intervals.append(now - (self._met_at or now))
        self._met_at = now
        return rows

    def report(self, error: BaseException) -> None:
        if self._is_told or not self._transport.is_heard():
            return
        self._is_told, self._transport.unheard = True, []
        how = f"with {type(error).__name__}: {error}".removesuffix(": ").encode(errors="replace")
        try:
            follows = self._transport.was_released() or isinstance(error, RankError)
            cause = _core.report(self.rank, self.size, self._gather_report, how, follows)
            self._cause = cause.decode(errors="replace") if follows and cause else None
        except RuntimeError:  # no rank is left to tell
            self._transport.is_lost = True

    def _gather_report(self, mine: Doubles, everyones: Doubles) -> None:
        """The others may be stuck in a collective of the objective. Then the report stays posted for them."""
        transport = self._transport
        transport.unheard.append(request := transport.begin_gather(mine))
        if len(transport.unheard) == 1:
            patience = math.inf if self._met_at is None else self.patience
            transport.is_lost = not request.ends_within(0 if transport.was_released() else patience) and not (
                transport.release_others() and request.ends_within(patience)
            )
        if not transport.is_lost:
            request.wait()
        everyones[:] = np.tile(mine, self.size) if transport.is_lost else request.values.ravel()

    def lose_contact(self) -> None:
        self._is_told = self._transport.is_lost = True

    def exchange(self, text: str) -> list[str]:
        encoded = json.dumps(text).encode()
        longest = int(self.meet("an exchange of settings", len(encoded)).max())
        mine = np.frombuffer(bytearray(encoded.ljust(longest + -longest % 8)))
        self._transport.gather(mine, everyones := np.empty(self.size * mine.size))
        return [json.loads(row.tobytes()) for row in everyones.reshape(self.size, -1)]

    def require_same(self, settings: Mapping[str, object]) -> None:
        texts = json.dumps({name: repr(value) for name, value in settings.items()}, sort_keys=True)
        if np.ptp(self.meet("a comparison of settings", zlib.crc32(texts.encode()))) == 0:
            return
        first, *others = (json.loads(each) for each in self.exchange(texts))
        rank, other = next((rank, its) for rank, its in enumerate(others, 1) if its != first)
        name = next(name for name in {**settings, **first, **other} if first.get(name) != other.get(name))
        self._is_told = True
        raise ValueError(
            f"the ranks' options must be equal, but {name} differs: it is {first.get(name, 'not given')} "
            f"on rank 0 and {other.get(name, 'not given')} on rank {rank}"
        )
