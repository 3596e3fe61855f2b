"""What moves values between the ranks. The core calls `gather`, `exchange` and their forms on a stream."""

import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadyqn._core import RankError

Doubles = NDArray[np.float64]
Neighbours = list[tuple[int, int, int]]  # a rank, and how many values go to it and come from it
Wait = Callable[[], object]


class Request(NamedTuple):
    """A gather that has begun."""

    values: Doubles  # a row for each rank, once it is done
    is_done: Callable[[], bool]
    wait: Wait

    def ends_within(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self.is_done():
            if time.monotonic() >= deadline:
                return False
            time.sleep(1e-3)
        return True


class Transport(ABC):
    """A private twin of the user's communicator, so that our messages never match those of the objective."""

    has_stream = False  # it has gather_on_stream and exchange_on_stream, for DLPack capsules

    def __init__(self, rank: int, size: int) -> None:
        self.rank, self.size = rank, size
        self.is_lost = False  # the others may be anywhere, until a gather succeeds
        self.unheard: list[Request] = []  # the report of a failure, which the others have not come to

    @abstractmethod
    def begin_gather(self, mine: Doubles) -> Request: ...

    @abstractmethod
    def begin_send(self, values: Doubles, rank: int) -> Wait: ...

    @abstractmethod
    def begin_receive(self, values: Doubles, rank: int) -> Wait: ...

    def release_others(self) -> bool:
        """Makes the user's own collectives end on the ranks that wait for this one, if it can."""
        return False

    def was_released(self) -> bool:
        """Whether some rank has called `release_others`."""
        return False

    def is_heard(self, within: float = 0) -> bool:
        return all(request.ends_within(within) for request in self.unheard)

    def gather(
        self, mine: Doubles, everyones: Doubles, meanwhile: Callable[[Request], None] | None = None
    ) -> None:
        with self._in_contact():
            request = self.begin_gather(mine)
            if meanwhile is not None:
                meanwhile(request)
            request.wait()
            everyones[:] = request.values.ravel()

    def exchange(self, sent: Doubles, received: Doubles, neighbours: Neighbours) -> None:
        with self._in_contact():
            waits = []
            for rank, sends, receives in neighbours:
                waits += [self.begin_receive(received[:receives], rank)] if receives else []
                waits += [self.begin_send(sent[:sends], rank)] if sends else []
                sent, received = sent[sends:], received[receives:]
            for wait in waits:
                wait()

    @contextlib.contextmanager
    def _in_contact(self) -> Iterator[None]:
        self.is_lost = True
        try:
            yield
        except RuntimeError as error:
            raise RankError(f"contact with the other ranks is lost: {error}") from error
        self.is_lost = False
