import inspect
import warnings

_LIBRARIES = ("steadyqn", "scipy", "torch", "contextlib")


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Blames the user's line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
