import math
import os
from collections.abc import Callable
from typing import Any

from steadyqn import _core
from steadyqn._arrays import arrays_like
from steadyqn._dtypes import DTYPE_NAMES, own_precision
from steadyqn._options import in_python_terms, to_core_options
from steadyqn._results import Progress, Result

Path = str | os.PathLike[str]


def _scalar(f: Any) -> float:
    if isinstance(f, float):
        return f
    if math.prod(getattr(f, "shape", ())) != 1:
        raise ValueError(f"f has shape {tuple(f.shape)}, but must be a single number")
    try:
        return float(f.item() if hasattr(f, "item") else f)
    except (TypeError, ValueError):
        raise TypeError(f"f is {f!r}, but must be a real number") from None


class Solver:
    """The ask/tell interface, for a caller that owns the loop. It takes the options of `minimize`.

    ::

        solver = Solver(x0)
        while (x := solver.ask()) is not None:
            solver.tell(*fun(x))
        result = solver.finish()

    `resume` names a checkpoint to go on from; x0 then gives only the shape, dtype and device.
    `callback` gets a `Progress` after each iteration, and stops the solve by returning True.
    """

    def __init__(
        self,
        x0: Any,
        *,
        resume: Path | None = None,
        callback: Callable[[Progress], bool | None] | None = None,
        **options: Any,
    ) -> None:
        self._arrays = arrays_like(x0)
        start = self._arrays.adopt(x0, "x0")
        self._shape = tuple(start.shape)
        if math.prod(self._shape) == 0:
            raise ValueError("x0 is empty")
        own = own_precision(start.dtype, self._arrays.integer_precision)
        self._working = "fp64" if own == "fp64" else "fp32"
        self._callback = callback
        self._asked: str | None = None

        # A 16-bit x0 says what the objective reads; the iterate itself needs more bits.
        core_options = {"evaluation_precisions": own, **to_core_options(options)}
        checkpoint = None if resume is None else os.fspath(resume)
        try:
            self._core = _core.Core(
                math.prod(self._shape), self._working, core_options, self._arrays.device, checkpoint
            )
        except (ValueError, MemoryError) as error:
            raise type(error)(in_python_terms(str(error))) from None
        if resume is None:
            self.restart(start)

    def _export(self, value: Any, what: str, precision: str) -> object:
        array = self._arrays.adopt(value, what)
        shape = tuple(array.shape)
        if shape != self._shape and not math.prod(shape) == math.prod(self._shape) == 1:
            raise ValueError(f"{what} has shape {shape}, but must have x0's shape, {self._shape}")
        return self._arrays.export(array, precision, self._core.stream)

    def restart(self, x0: Any, *, warm: bool = False) -> None:
        """Begins another solve in the same workspace. `warm` keeps the curvature pairs."""
        self._core.start(self._export(x0, "the new start", self._working), bool(warm))
        self._asked = None

    def ask(self) -> Any:
        """The next point, as a new array in the evaluation dtype, or None when the solve has ended."""
        view = self._core.ask()
        if view is None:
            return None
        self._asked = view.precision
        return self._arrays.copy_of(view, self._shape)

    def tell(self, f: Any, gradient: Any) -> None:
        """Answers `ask`. The gradient is rounded to the evaluation dtype if it has another."""
        if self._asked is None:
            raise RuntimeError("tell() must answer an ask()")
        answer = _scalar(f), self._export(gradient, "the gradient", self._asked)
        self._asked = None
        step = self._core.tell(*answer)
        if step is None or self._callback is None:
            return
        x = self._arrays.copy_of(self._core.iterate(step), self._shape)
        progress = Progress(
            x, step.f, step.iteration, step.evaluations, step.gradient_norm, step.step, step.mu, step.noise
        )
        if self._callback(progress):
            self.request_stop()

    def request_stop(self) -> None:
        """Ends the solve as "cancelled" at the next chance. Any thread may call it."""
        self._core.request_stop()

    def save(self, path: Path) -> None:
        """Writes a checkpoint, replacing the file atomically. Not between `ask` and `tell`."""
        self._core.save(os.fspath(path))

    def finish(self) -> Result:
        """Ends the solve if it is running, and returns its best point. It works after an exception too."""
        outcome = self._core.finish()
        self._asked = None
        counts = {name: outcome.evaluations_in(precision) for precision, name in DTYPE_NAMES.items()}
        gradient = self._core.gradient(outcome.precision) if outcome.evaluations > 0 else None
        return Result(
            message=in_python_terms(outcome.message),
            success=outcome.reason == "converged",
            reason=outcome.reason,
            status=outcome.status,
            fun=outcome.f,
            x=self._arrays.copy_of(self._core.x(), self._shape),
            jac=None if gradient is None else self._arrays.copy_of(gradient, self._shape),
            gradient_norm=outcome.gradient_norm,
            nit=outcome.iterations,
            nfev=outcome.evaluations,
            njev=outcome.evaluations,
            nfev_by_dtype={name: count for name, count in counts.items() if count > 0},
            solver_seconds=outcome.solver_seconds,
            objective_seconds=outcome.objective_seconds,
            workspace_bytes=outcome.workspace_bytes,
        )
