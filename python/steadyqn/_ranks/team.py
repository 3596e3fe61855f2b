"""Keeps ranks together: whatever ends one rank's part in a solve ends it on all.

Ranks meet before each collective call of the solver. A meeting is a gather of one short row, which begins
with a code for the call. A rank that has failed sends a row with another code instead, whichever call the
others are in. If the codes differ, a second gather tells everybody why.
"""

import contextlib
import json
import time
import warnings
import zlib
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np

from steadyqn import _core
from steadyqn._core import RankError
from steadyqn._ranks.engine import Doubles, Engine, Request
from steadyqn._ranks.interrupts import Interrupts
from steadyqn._ranks.ranks import Ranks

LEAST_PATIENCE = 10.0  # seconds
_ROW = 4
_REASON_BYTES = 2048
_FAILED = -1.0


def _code(text: str) -> float:
    return float(zlib.crc32(text.encode(errors="replace")))


def _as_doubles(text: bytes, size: int) -> Doubles:
    return np.frombuffer(bytearray(text[:size].ljust(size + -size % 8, b"\0")))


def _as_texts(rows: Doubles) -> list[str]:
    return [row.tobytes().rstrip(b"\0").decode(errors="replace") for row in rows]


def _ends_within(seconds: float, request: Request) -> bool:
    deadline = time.monotonic() + seconds
    while not request.is_done():
        if time.monotonic() >= deadline:
            return False
        time.sleep(1e-3)
    return True


def _explain(rows: Doubles, reasons: list[str]) -> RankError:
    failed = [rank for rank, row in enumerate(rows) if row[0] == _FAILED]
    if failed:
        rank = min(failed, key=lambda rank: rows[rank, 1])  # one whose failure is its own
        return RankError(f"rank {rank} failed with {reasons[rank]}")
    rank = next(rank for rank, reason in enumerate(reasons) if reason != reasons[0])
    return RankError(
        f"the ranks must make the same calls: rank 0 is at {reasons[0]} and rank {rank} at {reasons[rank]}"
    )


class Team(Ranks):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.rank, self.size = engine.rank, engine.size
        self._interrupts = Interrupts()
        self._depth = 0  # of guards
        self._met_at: float | None = None  # None until the first meeting of a call
        self._intervals = deque([0.0], maxlen=32)  # between meetings
        self._is_told = False  # all ranks know of the failure that is being raised
        self._cause: RankError | None = None  # if this rank's error only follows from another's
        self._unheard: list[Request] = []  # a report that the others have not come to

    @property
    def patience(self) -> float:
        """A rank that takes longer than this to come to a meeting is taken to be stuck."""
        return LEAST_PATIENCE + 3 * max(self._intervals)

    def is_heard(self, within: float = 0) -> bool:
        return all(_ends_within(within, request) for request in self._unheard)

    def join(self, space: _core.Space, device: int) -> None:
        space.join(self.rank, self.size, self._gather, self._engine.stream_gather(device))

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        self._is_told, self._cause = False, None
        with self._interrupts.kept() if self._depth == 0 and self.size > 1 else contextlib.nullcontext():
            self._depth += 1
            try:
                yield
            except BaseException as error:
                self.report(error)
                cause, self._cause = self._cause, None
                if cause is None:
                    raise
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
        self._is_told = False
        self._interrupts.raise_kept()
        with self._in_contact():
            meeting = self._begin_meeting(_code(call), *values)
            is_late = may_be_forgotten and not _ends_within(self.patience, meeting)
            if is_late:
                warnings.warn(f"{call} is waiting for the other ranks, which must call it too", stacklevel=2)
            meeting.wait()
            now = time.monotonic()
            self._intervals.append(now - (self._met_at or now))
            self._met_at = now
            rows = meeting.values
            if (rows[:, 0] == rows[self.rank, 0]).all():
                return rows[:, 1 : 1 + len(values)]
            (reasons := self._begin_reasons(call)).wait()
        self._is_told = True
        raise _explain(rows, _as_texts(reasons.values))

    def report(self, error: BaseException) -> None:
        if self._is_told:
            return
        self._is_told = True
        with contextlib.suppress(RuntimeError):  # no rank is left to tell
            is_released = self._engine.was_released()
            follows = is_released or isinstance(error, RankError)
            meeting = self._begin_meeting(_FAILED, follows)
            reasons = self._begin_reasons(f"{type(error).__name__}: {error}".removesuffix(": "))
            self._unheard = [meeting, reasons]
            # After a meeting the others may be stuck in a collective of the objective, which this rank left.
            patience = float("inf") if self._met_at is None else self.patience
            if not self.is_heard(0 if is_released else patience) and not (
                self._engine.release_others() and self.is_heard(patience)
            ):
                return
            meeting.wait()
            reasons.wait()
            if follows and any(row[0] == _FAILED and not row[1] for row in meeting.values):
                self._cause = _explain(meeting.values, _as_texts(reasons.values))

    def lose_contact(self) -> None:
        self._is_told = True

    def exchange(self, text: str) -> list[str]:
        encoded = json.dumps(text).encode()
        longest = int(self.meet("an exchange of settings", len(encoded)).max())
        mine = _as_doubles(encoded, longest)
        self._gather(mine, everyones := np.empty(self.size * mine.size))
        return [json.loads(each) for each in _as_texts(everyones.reshape(self.size, -1))]

    def require_same(self, settings: Mapping[str, object]) -> None:
        texts = {name: repr(value) for name, value in settings.items()}
        if np.ptp(self.meet("a comparison of settings", _code(repr(sorted(texts.items()))))) == 0:
            return
        everyones = [json.loads(each) for each in self.exchange(json.dumps(texts))]
        rank, first, other = next(
            (r, everyones[0], its) for r, its in enumerate(everyones) if its != everyones[0]
        )
        name = next(name for name in first | other if first.get(name) != other.get(name))
        self._is_told = True
        raise ValueError(
            f"the ranks' options must be equal, but {name} differs: it is {first.get(name, 'not given')} "
            f"on rank 0 and {other.get(name, 'not given')} on rank {rank}"
        )

    def _begin_meeting(self, *values: float) -> Request:
        return self._engine.begin_gather(np.array(values + (0.0,) * (_ROW - len(values)), float))

    def _begin_reasons(self, text: str) -> Request:
        return self._engine.begin_gather(_as_doubles(text.encode(errors="replace"), _REASON_BYTES))

    def _gather(self, mine: Doubles, everyones: Doubles) -> None:
        with self._in_contact():
            if not self.is_heard():
                raise RuntimeError("they have not answered this rank's failure")
            self._engine.gather(mine, everyones)

    @contextlib.contextmanager
    def _in_contact(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.lose_contact()
            if isinstance(error, RuntimeError):
                raise RankError(f"contact with the other ranks is lost: {error}") from error
            raise
