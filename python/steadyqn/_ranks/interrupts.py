import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType


class Interrupts:
    """Keeps Ctrl-C waiting, since a rank that left between two collectives would strand the others.

    The program's own handler runs at once; only what it raises is kept. A second Ctrl-C does not wait.
    """

    def __init__(self) -> None:
        self._kept: BaseException | None = None

    def raise_kept(self) -> None:
        kept, self._kept = self._kept, None
        if kept is not None:
            raise kept

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def keep(number: int, frame: FrameType | None) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                if self._kept is not None:
                    raise
                self._kept = error

        signal.signal(signal.SIGINT, keep)
        try:
            yield
        except BaseException:
            self._kept = None  # the solve has ended anyway
            raise
        finally:
            if signal.getsignal(signal.SIGINT) is keep:
                signal.signal(signal.SIGINT, handler)
        self.raise_kept()
