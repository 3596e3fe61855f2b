from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
StreamGather = Callable[[object, object, int], None]


class Request(NamedTuple):
    """A gather that has begun."""

    values: Doubles  # a row for each rank, once it is done
    is_done: Callable[[], bool]
    wait: Callable[[], object]


class Engine(ABC):
    """A private twin of the user's communicator, so that our messages never match those of the objective."""

    rank: int
    size: int

    @abstractmethod
    def begin_gather(self, mine: Doubles) -> Request: ...

    @abstractmethod
    def gather(self, mine: Doubles, everyones: Doubles) -> None: ...

    def stream_gather(self, device: int) -> StreamGather | None:
        """What gathers DLPack capsules of this CUDA device on a given stream, if the engine can."""
        return None

    def release_others(self) -> bool:
        """Makes the user's own collectives fail on the ranks that wait for this one, if the engine can."""
        return False

    def was_released(self) -> bool:
        """Whether some rank has called `release_others`."""
        return False
