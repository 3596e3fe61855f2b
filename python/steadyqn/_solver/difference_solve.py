"""A solve by finite differences. A model of f checks its end, and gives better steps if that was false."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from steadyqn._arrays.variables import Variables
from steadyqn._constraints.given import as_list
from steadyqn._objective.differences import Differences
from steadyqn._objective.local_model import LocalModel, OutOfCalls
from steadyqn._options.per_variable import take_bounds_and_l1
from steadyqn._results.display import choose_display
from steadyqn._results.fields import Progress, Result
from steadyqn._solver.loop import attaching_result, run
from steadyqn._solver.solver import Solver
from steadyqn._types import Path, Reason

_GTOL = 1e-5  # the solver's default
_FTOL = 1e-11  # rounding in a difference quotient can exceed any gtol, so f itself must say when to stop
_PATIENCE = 20  # a stall only leads to the check of the end
_REMAINING_ITERATIONS = 100  # ftol bounds one iteration's gain; so many of them may still be possible
_NOISE_MARGIN = 10  # a gain below so many times the noise is none
_FLOAT32_NOISE = 1e-6  # relative noise up to this is that of float32
_ENDS_TO_CHECK = ("converged", "f_tolerance", "noise_floor", "f_settled", "inconsistent_gradient")
_SUMS = ("nit", "njev", "solver_seconds", "objective_seconds")
_OF_THE_POINT = ("fun", "jac", "gradient_norm", "multipliers", "constr_violation", "lagrangian_grad")
_ENDS: dict[Reason, tuple[int, str]] = {  # with their status
    "converged": (0, "The gradient tolerance is met."),
    "f_tolerance": (0, "No variable can lower f by more than ftol or its rounding. gtol is not met."),
    "noise_floor": (
        1,
        "Finite differences cannot get further, and x is the best point found: f is noisy or has a kink "
        "here. Give jac, evaluate f more precisely, or loosen ftol.",
    ),
    "max_evaluations": (3, "The evaluation limit was reached. Raise maxfun to go on."),
    "cancelled": (5, "The run was stopped before its end was checked. Start from x to go on."),
}


class DifferenceSolve:
    """It may take several runs of a `Solver`. `options` are the solver's."""

    solver: Solver  # of the last run

    def __init__(
        self,
        fun: Callable[[Any], Any],
        x0: Any,
        central: bool,
        steps: tuple[Any, Any],
        checkpoint: Path | None,
        options: dict[str, Any],
    ) -> None:
        variables = Variables(x0)
        limits = take_bounds_and_l1(variables, options)
        self._differences = Differences(fun, variables, limits, central, *steps)
        self.is_fixed = self._differences.lower == self._differences.upper
        self._display = choose_display(options.pop("disp", None), options.pop("iprint", None))
        self._callback: Callable[[Progress], bool] | None = options.pop("callback")
        self._checkpoint = checkpoint
        self._x0, self._ftol, self._began = x0, options.get("ftol"), time.monotonic()
        given = {name: value for name, value in options.items() if value is not None}
        # A difference quotient is f's own gradient, so it cannot be a projected one.
        defaults = {"ftol": _FTOL, "patience": _PATIENCE, "check_projection": False}
        self._options: dict[str, Any] = defaults | given | limits
        self._options["constraints"] = as_list(given.get("constraints"))  # an iterator would serve one run
        self._max_calls = self._options.get("maxfun", math.inf)
        self._result = Result(dict.fromkeys(_SUMS, 0), nfev_by_dtype={})

    def solve(self) -> Result:
        self._run(self._x0, {})
        relative = self._options.get("relative_gtol", 0) * self.solver._stop().first_gradient_norm
        self._gtol = max(self._options.get("gtol", 0 if relative > 0 else _GTOL), relative)
        with attaching_result(lambda: self._end("cancelled")):
            try:
                self._check_end()
            except OutOfCalls:
                self._end("max_evaluations")
        if self._display is not None:
            self._display.end(self._best())
        return self._best()

    def _best(self) -> Result:
        self._result.nfev = self._differences.calls
        return self._result

    def _check_end(self) -> Result:
        f_before, ftol = math.inf, 0.0  # of the last run with a model's steps
        while (result := self._result).reason in _ENDS_TO_CHECK and self._differences.free:
            if (model := self._model_at(result)) is None:
                break
            f_size, gtol = max(abs(result.fun), 1), self._gtol
            tolerance = _FTOL * model.size if self._ftol is None else self._ftol * f_size
            if result.reason == "converged":  # the old steps may err a little
                gtol = 2 * max(gtol, result.gradient_norm)
            if model.gradient_norm <= gtol:
                return result if result.success else self._end("converged")
            slack = (
                _REMAINING_ITERATIONS if f_before == math.inf else 1
            )  # a later run may meet ftol in its first steps
            if (
                result.success
                and model.gain / slack + model.bias(result.get("lagrangian_grad", result.jac)) <= tolerance
            ):
                return result
            if f_before - result.fun > max(tolerance, _NOISE_MARGIN * model.noise):
                ftol = (
                    tolerance / f_size / _REMAINING_ITERATIONS
                    if tolerance > _REMAINING_ITERATIONS * model.noise
                    else 0
                )
            elif ftol > 0 and model.gain > tolerance:  # it has ended the run too soon
                ftol = 0
            else:
                return self._end("f_tolerance" if self._is_minimum(model, tolerance) else "noise_floor")
            f_before = result.fun
            self._go_on(model, ftol)
        return result

    def _model_at(self, result: Result) -> LocalModel | None:
        """With constraints it is the Lagrangian's. None if they are not met, which no model can make good."""
        differences, constraints = self._differences, self.solver._constraints
        if constraints:
            gap = constraints.lagrangian_term(result.multipliers, result.x)[1]
            is_met = self.solver._stop().worst_constraint < 0 and gap <= _FLOAT32_NOISE * max(
                abs(result.fun), 1
            )
            if not (result.success or is_met):
                return None
            differences.term = lambda x: constraints.lagrangian_term(result.multipliers, x)[0]
        try:
            return LocalModel(differences, result.x, self._max_calls)
        finally:
            differences.term = None

    def _is_minimum(self, model: LocalModel, tolerance: float) -> bool:
        """A run with good steps has gained nothing: is nothing left, or does noise hide it?"""
        rounding = _FLOAT32_NOISE * max(abs(self._result.fun), model.size)
        return (
            model.gain <= max(_REMAINING_ITERATIONS * tolerance, _NOISE_MARGIN * model.noise)
            and model.noise <= max(tolerance, rounding)
            and (self._result.success or self._ftol != 0)
        )

    def _go_on(self, model: LocalModel, ftol: float) -> None:
        self._differences.central, self._differences.step = True, model.steps
        if self._differences.calls + self._differences.calls_each > self._max_calls:
            raise OutOfCalls
        used = {"maxiter": self._result.nit, "max_seconds": time.monotonic() - self._began}
        changes = {name: max(0, self._options[name] - used[name]) for name in used if name in self._options}
        if 0 < model.longest_move < math.inf:
            changes["first_step"] = min(model.longest_move, self._options.get("first_step", 1))
        self._run(
            self._result.x,
            changes | {"ftol": ftol, "gtol": self._gtol, "relative_gtol": None, "resume": None},
        )

    def _run(self, x: Any, changes: dict[str, Any]) -> None:
        differences = self._differences
        if 1 <= self._max_calls < math.inf:
            changes["maxfun"] = max(1, (self._max_calls - differences.calls) // differences.calls_each)
        self.solver = Solver(x, callback=self._report, **self._options | changes)
        with attaching_result(lambda: self._add(self.solver._result())):
            run(self.solver, differences, self._checkpoint)
        self._add(self.solver._result())

    def _report(self, progress: Progress) -> bool:
        progress.nit += self._result.nit
        progress.njev += self._result.njev
        progress.nfev = self._differences.calls
        if self._display is not None:
            self._display.show_line(
                progress.nit, progress.nfev, progress.fun, progress.gradient_norm, progress.constr_violation
            )
        return self._callback is not None and self._callback(progress)

    def _add(self, result: Result) -> Result:
        """Adds the counts and the trace of the earlier runs to a run's result."""
        before = self._result
        if "trace" in before:
            result.trace["nit"] += before.nit
            result.trace["nfev"] += before.njev
            result.trace = {name: np.append(before.trace[name], rows) for name, rows in result.trace.items()}
            result.trace_start = before.trace_start
        for name, count in before.nfev_by_dtype.items():
            result.nfev_by_dtype[name] = count + result.nfev_by_dtype.get(name, 0)
        if result.njev == 0 < before.njev:
            result.update({name: before[name] for name in _OF_THE_POINT if name in before})
        result.update({name: before[name] + result[name] for name in _SUMS})
        self._result = result
        return self._best()

    def _end(self, reason: Reason) -> Result:
        status, message = _ENDS[reason]
        self._result.update(reason=reason, status=status, success=status == 0, message=message)
        return self._best()
