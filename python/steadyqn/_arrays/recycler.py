import weakref
from collections import deque

import numpy as np
from numpy.typing import NDArray

from steadyqn import _core

LEAST_BYTES = 1 << 22  # malloc itself uses smaller blocks again


class Recycler:
    """Makes copies in the memory of one that nobody holds any more. Fresh pages cost more than the copy."""

    def __init__(self) -> None:
        self._spare: deque[NDArray[np.uint8]] = deque(maxlen=1)

    def copy(self, source: _core.View) -> NDArray[np.uint8]:
        memory = self._spare.pop() if self._spare else None
        if memory is None or memory.size != source.nbytes:
            memory = np.empty(source.nbytes, np.uint8)
        source.copy_to(memory)
        lent = np.frombuffer(memory.data, np.uint8)  # every view of the copy keeps this one alive
        weakref.finalize(lent, self._spare.append, memory).atexit = False
        return lent

    def release(self) -> None:
        """Frees the spare memory, and the copies as they go."""
        self._spare.clear()
        self._spare = deque(maxlen=1)
