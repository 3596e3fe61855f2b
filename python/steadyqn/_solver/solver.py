import contextlib
from collections.abc import Callable, Iterable, Sequence
from types import TracebackType
from typing import Any, Generic, overload

from steadyqn import _core
from steadyqn._arrays.dtypes import DTYPE_NAMES
from steadyqn._arrays.recycler import Recycler
from steadyqn._arrays.variables import Variables
from steadyqn._objective.functions import scalar
from steadyqn._options.core_options import CoreOptions, in_python_terms, python_terms
from steadyqn._ranks.communicators import ranks_of
from steadyqn._ranks.turns import Turns
from steadyqn._results.display import choose_display
from steadyqn._results.fields import Progress, Result
from steadyqn._results.inverse_hessian import InverseHessian, inverse_hessian
from steadyqn._results.trace import Trace
from steadyqn._types import (
    Array,
    Communicator,
    Floats,
    Number,
    Numbers,
    Path,
    ReportOptions,
    SolverOptions,
    Unpack,
    X,
)
from steadyqn._warnings import warn

MAX_MEMORY = 128


class _Options(SolverOptions, ReportOptions, total=False):
    pass


class Solver(Generic[X]):
    """The ask/tell interface, for a caller that owns the loop. It takes the options of `minimize`.

    ::

        solver = Solver(x0)
        while (x := solver.ask()) is not None:
            solver.tell(*fun(x))
        result = solver.finish()

    `resume` is a checkpoint's path or its bytes; x0 then gives only the shape, dtype and device.
    `callback` gets a `Progress` after each iteration, and stops the solve by returning True.

    With `comm`, x0 is this rank's shard and f its share of the sum, and all ranks make the same calls. Put
    the loop in `with solver:`, so that an exception or Ctrl-C on one rank ends it on all.
    """

    @overload
    def __init__(
        self: "Solver[Floats]",
        x0: Numbers,
        *,
        resume: Path | bytes | None = None,
        callback: Callable[[Progress[Floats]], object] | None = None,
        comm: Communicator = None,
        **options: Unpack[_Options],
    ) -> None: ...

    @overload
    def __init__(
        self,
        x0: X,
        *,
        resume: Path | bytes | None = None,
        callback: Callable[[Progress[X]], object] | None = None,
        comm: Communicator = None,
        **options: Unpack[_Options],
    ) -> None: ...

    def __init__(
        self,
        x0: Any,
        *,
        resume: Path | bytes | None = None,
        callback: Callable[[Progress[Any]], object] | None = None,
        comm: Communicator = None,
        hess_inv: bool = True,
        trace: bool = False,
        disp: bool | int | None = None,
        iprint: int | None = None,
        **options: Any,
    ) -> None:
        self._callback = callback
        self._offers_hess_inv = hess_inv
        self._asked: _core.Evaluation | None = None  # it waits for tell()
        self._starts = [0]  # their count, shared with each hess_inv, which a new start outdates
        self._has_warned = False
        self._recycler = Recycler()
        self._block = contextlib.ExitStack()
        self._ranks = ranks = ranks_of(comm)
        with ranks.together("Solver()"):
            self._display = choose_display(disp, iprint) if ranks.rank == 0 else None
            self._variables = Variables(x0, ranks)
            core = CoreOptions(self._variables, options)
            self._trace = Trace(core.ladder, bool(core.constraints.rows)) if trace else None
            if not ranks.meet("Solver()", self._variables.size).any():
                raise ValueError("x0 is empty on every rank")
            ranks.require_same({**core.shared_settings(), "resume": resume is not None})
            checkpoint = resume if resume is None or isinstance(resume, bytes) else ranks.own_file(resume)
            self._constraints = core.measure_constraints(x0)
            with python_terms():
                self._core = core.open(self._constraints, checkpoint)
                self._turns = Turns(ranks, self._core)
                self._preconditioner = self._turns.in_step(core.preconditioner)
                if resume is None:
                    self._start(x0, warm=False)
        self._turns.begin()

    def __enter__(self) -> "Solver[X]":
        self._block.enter_context(self._ranks.together("`with solver`"))
        self._block.callback(self._turns.leave)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        """A sharded solve ends here. `finish` still returns its result."""
        self._block.__exit__(kind, error, trace)

    def restart(
        self, x0: X | Numbers, *, warm: bool = False, pairs: Iterable[tuple[X | Numbers, X | Numbers]] = ()
    ) -> None:
        """Begins another solve in the same workspace. `warm` keeps the curvature pairs and the scaling.

        `pairs` are further ones, oldest first: a step s, and the change y of the gradient along it.
        """
        with self._turns.guard(), self._ranks.together("restart()"):
            self._start(x0, warm, pairs)
        self._turns.begin()

    def _start(self, x0: object, warm: bool, pairs: Iterable[tuple[object, object]] = ()) -> None:
        pack, working = self._variables.pack, self._variables.working
        start = pack(x0, "the new start", working)
        packed = [(pack(s, "a pair's s", working), pack(y, "a pair's y", working)) for s, y in pairs]
        self._ranks.meet(f"restart() with {len(packed)} pairs" if packed else "restart()")
        self._core.start(start, bool(warm))
        self._asked, self._has_warned = None, False
        self._starts[0] += 1
        self._constraints.start()
        if self._trace is not None:
            self._trace.clear()
        for s, y in packed:
            self._core.add_pair(s, y)
        if packed:
            self._core.start(start, True)

    def ask(self) -> X | None:
        """The next point, as a new array in the evaluation dtype, or None when the solve has ended."""
        with self._turns.guard():
            while self._turns.all_go_on() and (view := self._core.ask(self._preconditioner)) is not None:
                self._asked = _core.open_evaluation(self._core, view)
                if (answer := self._constraints.repeat(self._asked)) is None:
                    x: X = self._variables.lend(view, self._recycler)
                    return x
                self._answer(*answer)
            self._turns.end()
            return None

    def tell(
        self, f: Number | Array, gradient: object, constraints: Sequence[tuple[object, object]] = ()
    ) -> None:
        """Answers `ask`. The gradient is rounded to the evaluation dtype if it has another.

        It calls the constraints' functions. `constraints` has the pair (c, J) of each that has none.
        """
        with self._turns.guard():
            if self._asked is None:
                raise RuntimeError("tell() must answer an ask()")
            # The constraints may have collectives of their own, so a rank whose fun has failed says so first.
            if self._constraints.has_functions and not self._turns.all_go_on():
                self._asked = None
                return
            self._answer(
                value := scalar(f), self._constraints.answer(self._asked, value, gradient, constraints)
            )

    def _answer(self, f: float, gradient: object) -> None:
        self._asked = None
        if self._turns.all_go_on() and (step := self._core.tell(f, gradient)) is not None:
            self._report(step)

    def _report(self, step: _core.Progress) -> None:
        self._constraints.accept(step)
        if self._trace is not None:
            self._trace.add(step)
        if self._display is not None:
            self._display.show(step)
        if self._callback is None:
            return
        x = self._variables.lend(self._core.iterate(step), self._recycler)
        count = step.evaluations
        sizes = step.gradient_norm, step.step, step.mu, step.noise
        if self._callback(
            Progress(x, step.f, step.iteration, count, *sizes, count, step.constraint_violation)
        ):
            self.request_stop()

    def request_stop(self) -> None:
        """Ends the solve as "cancelled" at the next chance. Any thread may call it."""
        self._core.request_stop()

    def save(self, path: Path) -> None:
        """Writes a checkpoint, replacing the file atomically. Not between `ask` and `tell`.

        Each rank writes a file of its own. Where ranks give the same path, all but the first add ".rankN".
        """
        self._write("save()", self._core.save, path)

    def to_bytes(self) -> bytes:
        """This rank's checkpoint, for a program that stores it in a file of its own."""
        with self._ranks.together("to_bytes()"):
            self._ranks.meet("to_bytes()", may_be_forgotten=True)
            return self._core.to_bytes()

    def _check_path(self, path: Path) -> None:
        self._write("the check of the checkpoint's path", self._core.check_path, path)

    def _write(self, call: str, write: Callable[[str], None], path: Path) -> None:
        """A file that one rank cannot write is an OSError on all, and does not end the solve."""
        failure = None
        with self._ranks.together(call):
            self._ranks.meet(call, may_be_forgotten=True)
            file = self._ranks.own_file(path)
            try:
                write(file)
            except (OSError, _core.RankError) as error:
                failure = str(error)
        if failure is not None:
            raise OSError(failure)

    def _inverse_hessian(self) -> InverseHessian[X]:
        core, variables, preconditioner, starts = (
            self._core,
            self._variables,
            self._preconditioner,
            self._starts,
        )
        start = starts[0]

        def multiply(flat: Any) -> Any:
            with variables.ranks.together("hess_inv"):
                if starts[0] != start:
                    raise RuntimeError("hess_inv belongs to an earlier solve: its solver has been restarted")
                v = variables.export(flat)
                variables.ranks.meet("hess_inv", may_be_forgotten=True)
                return variables.arrays.copy_of(core.apply_inverse_hessian(v, preconditioner))

        return inverse_hessian(variables, multiply)

    def finish(self) -> Result[X]:
        """Ends the solve if it is running, and returns its best point. It works after an exception too.

        One rank's call ends a sharded solve on all. From `except` or `finally` it tells them the exception.
        """
        result = self._result()
        self._warn_of_loose_tolerance(result)
        return result

    def _warn_of_loose_tolerance(self, result: Result) -> None:
        if result.tolerance_is_loose and not self._has_warned:
            self._has_warned = True
            warn(
                "the default gtol was met before g had fallen much. If g is small everywhere, as on a fine "
                "mesh, x may be far from the minimum. Give relative_gtol, such as 1e-6, or a gtol in the "
                "problem's own units"
            )

    def _stop(self) -> _core.Result:
        self._turns.leave()
        self._recycler.release()
        self._asked = None
        return self._core.finish()

    def _result(self) -> Result[X]:
        outcome = self._stop()
        constraints = self._constraints
        counts = {name: outcome.evaluations_in(precision) for precision, name in DTYPE_NAMES.items()}
        gradient: Any = (
            self._variables.unpack(self._core.gradient(outcome.precision))
            if outcome.evaluations > 0
            else None
        )
        success = outcome.reason in ("converged", "f_tolerance")
        result: Result[X] = Result(
            message=in_python_terms(outcome.message) + constraints.worst_row(outcome),
            success=success,
            reason=outcome.reason,
            status=0 if success else outcome.status,
            fun=outcome.f,
            x=self._variables.unpack(self._core.x()),
            jac=constraints.gradient(outcome) if constraints else gradient,
            gradient_norm=outcome.gradient_norm,
            nit=outcome.iterations,
            nfev=outcome.evaluations,
            njev=outcome.evaluations,
            nfev_by_dtype={name: count for name, count in counts.items() if count > 0},
            solver_seconds=outcome.solver_seconds,
            objective_seconds=outcome.objective_seconds,
            workspace_bytes=outcome.workspace_bytes,
            variables_on_bound=outcome.variables_on_bound,
            multipliers=constraints.multipliers(),
            constr_violation=outcome.constraint_violation,
            constraint_detected=outcome.constraint_detected,
            tolerance_is_loose=outcome.tolerance_is_loose,
            hess_inv=self._inverse_hessian() if self._offers_hess_inv else None,
        )
        if constraints:
            result.lagrangian_grad = gradient
        if self._trace is not None:
            result.trace, result.trace_start = self._trace.columns(), self._trace.start(outcome)
        if self._display is not None:
            self._display.end(result)
        return result
