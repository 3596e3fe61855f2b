"""A solve that goes on from one `step` to the next."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from steadyqn._objective.functions import scalar
from steadyqn._ranks.ranks import Ranks
from steadyqn._results.fields import Progress
from steadyqn._solver.solver import Solver
from steadyqn._torch.ceiling import Ceiling
from steadyqn._torch.closure import Closure, Point
from steadyqn._torch.parameters import Parameters
from steadyqn._torch.problem import Problem
from steadyqn._torch.slopes import SlopeCheck
from steadyqn._warnings import warn

_FAULTS = ("nonfinite_start", "nonfinite_trials", "unbounded", "infeasible", "constraint_lost")
_WRONG_GRADIENT = (
    "the closure's gradient is not that of f, its loss: the two disagree, so the optimizer may stall. Call "
    "zero_grad() before backward(), do not clip or scale the gradient, and return the very loss that was "
    "differentiated. To limit the steps, give max_step"
)


def max_norm(vector: Tensor) -> float:
    """‖·‖∞. A rank may hold no values."""
    return float(vector.abs().max()) if len(vector) else 0.0


@dataclasses.dataclass
class RunState:
    """Where the solve stands, as `state_dict` holds it. The vectors are this rank's share."""

    layout: list[str]
    options: dict[str, Any]
    x: Any = None  # the last accepted point
    f: float | None = None  # with the gradient there; None if the solve cannot go on
    gradient: Any = None
    rank: int = 0
    ranks: int = 1


class Run:
    def __init__(self, state: RunState, checkpoint: bytes | None = None) -> None:
        self.state = state
        self._checkpoint = checkpoint  # it waits for the next step, when the parameters are in place
        self._solver: Solver[Tensor] | None = None
        self._accepted: list[Progress[Tensor]] = []
        self._slopes, self._ceiling = SlopeCheck(), Ceiling()
        self._has_warned = False
        self.multipliers: list[Tensor] | None = None  # of the last solve that has ended
        self.violation = math.nan

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> "Run":
        fields = dict(saved)
        checkpoint = fields.pop("checkpoint").cpu().numpy().tobytes()
        return cls(RunState(**fields), checkpoint)

    def save(self) -> dict[str, Any] | None:
        checkpoint = self._checkpoint if self._solver is None else self._solver.to_bytes()
        if checkpoint is None:
            return None
        return vars(self.state) | {"checkpoint": torch.frombuffer(bytearray(checkpoint), dtype=torch.uint8)}

    def step(
        self, problem: Problem, closure: Closure, start: Point, limits: Mapping[str, Any], peers: Ranks
    ) -> None:
        """However it ends, the parameters are left at the last accepted point, or else at the lowest."""
        self._problem, self._share, self._closure = problem, problem.share, closure
        self._point, self._values, self.iterations = start, start.values, 0
        self._tolerance = limits["tolerance_grad"]
        try:
            solver = self._resume_at(start)
            gradient_norm = self._over_ranks(max_norm(self.state.gradient))
            is_done = gradient_norm <= limits["tolerance_grad"] and math.isfinite(start.f)
            if not is_done or {"l1", "constraints"} & set(problem.options):
                self._iterate(solver, limits, peers)
        except BaseException:
            self.state.f = None
            if self._solver is not None:
                with contextlib.suppress(Exception):  # the first error is the cause
                    self._solver.finish()
            raise
        finally:
            if self.iterations > 0 and self._ceiling.is_far_above_start(self._known_noise()):
                self._values, self.state.f = self._ceiling.lowest_values, None
            closure.parameters.write(self._values)
            del self._point, self._values, self._closure

    def _iterate(self, solver: Solver[Tensor], limits: Mapping[str, Any], peers: Ranks) -> None:
        state = self.state
        while self.iterations < limits["max_iter"]:
            if self.iterations > 0 and self._closure.calls >= limits["max_eval"]:
                return
            trial = solver.ask()
            # Ranks with a whole solver each may run out of max_seconds at different times.
            is_whole = self._share.ranks is not peers
            if (is_whole and peers.meet("the next trial", trial is None).any()) or trial is None:
                self._end(solver)
                return
            base, point = self._point, self._closure.at(self._share.spread(trial))
            if self._closure.is_stuck:
                self._end(solver)
                return
            self._slopes.watch(self._closure, self._share, base, point)
            gradient = self._tell(solver, point._replace(f=math.inf) if self._is_refused(point) else point)
            if self._slopes.is_wrong:
                self._warn_of_wrong_gradient()
            if not self._accepted:
                continue
            progress = self._accepted.pop()
            change, move = abs(point.f - base.f), max_norm(progress.x - state.x)
            state.x, state.f, state.gradient = progress.x, point.f, gradient
            self._point, self._values, self.iterations = point, point.values, self.iterations + 1
            self.violation = progress.constr_violation
            if "constraints" in self._problem.options:
                continue  # meeting them may cost any loss, and only the solver knows when they are met
            if self._has_run_away(base, progress.fun):
                self._go_back()
                continue
            is_settled = min(change, self._over_ranks(move)) < limits["tolerance_change"]
            if is_settled or progress.gradient_norm <= limits["tolerance_grad"]:
                return

    def _known_noise(self) -> float:
        """Of the loss, as far as it is known beforehand: what the user has stated, and rounding."""
        options, f = self._problem.options, self._point.f
        stated = scalar(options.get("absolute_noise") or 0) + scalar(options.get("eps_f") or 0) * max(
            abs(f), 1
        )
        return stated + self._closure.rounding(f)

    def _is_refused(self, trial: Point) -> bool:
        ceiling = self._ceiling
        return ceiling.is_strict and trial.f + self._problem.l1_term(trial.values) > ceiling.current

    def _has_run_away(self, base: Point, loss: float) -> bool:
        """Whether a wrong gradient has led the iteration from `base` far uphill."""
        ceiling, slopes = self._ceiling, self._slopes
        was_far = ceiling.is_far_above_start(self._known_noise())
        ceiling.accept(self._values, loss)
        if not slopes.is_wrong and not was_far and ceiling.is_far_above_start(self._known_noise()):
            ceiling.allow_for(slopes.test(self._closure, self._share, base, self._point))
        return slopes.is_wrong and ceiling.is_far_above_lowest(self._known_noise())

    def _go_back(self) -> None:
        self._warn_of_wrong_gradient()
        self._ceiling.is_strict, self.state.f = True, None
        self._resume_at(self._closure.at(self._ceiling.lowest_values))

    def _warn_of_wrong_gradient(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(_WRONG_GRADIENT)

    def _end(self, solver: Solver[Tensor]) -> None:
        result = solver._result()
        self.state.x, self.state.f = result.x, None
        self._values = self._share.spread(result.x)
        self.multipliers, self.violation = result.multipliers, result.constr_violation
        if "constraints" not in self._problem.options:
            self._ceiling.accept(self._values, result.fun)
        if result.reason == "inconsistent_gradient":
            self._warn_of_wrong_gradient()
        elif result.reason in _FAULTS and not (self._has_warned and result.reason.startswith("nonfinite")):
            # Refused trials and a gradient that has piled up are not finite, but their cause has been named.
            warn(f"the step has stopped ({result.reason}), where f is the closure's loss: {result.message}")

    def _tell(self, solver: Solver[Tensor], point: Point) -> Tensor:
        gradient = self._share.take(point.gradient)
        solver.tell(point.f if self._share.ranks.rank == 0 else 0.0, gradient)
        return gradient

    def _over_ranks(self, value: float) -> float:
        return float(self._share.ranks.meet("a maximum", value).max())

    def _resume_at(self, start: Point) -> Solver[Tensor]:
        """The solve goes on if the point and the objective are as it left them, and else starts warm."""
        state, share, parameters = self.state, self._share, self._closure.parameters
        x, gradient = self._iterate_at(parameters, start.values), share.take(start.gradient)
        solver = self._solver = self._solver or self._open(parameters, self._problem, x)
        solver._constraints.forget()  # the graphs of their Jacobians are from before the step
        is_as_left = (
            state.f == start.f
            and torch.equal(state.x.to(x.device), x)
            and torch.equal(state.gradient.to(x.device), gradient)
        )
        state.x, state.f, state.gradient = x, start.f, gradient
        if not (goes_on := not self._over_ranks(not is_as_left)):
            solver.restart(x, warm=True)
            start = self._tell_start(solver, start)
        self._point, self._values = start, start.values
        self._ceiling.begin_step(start.values, start.f + self._problem.l1_term(start.values), goes_on)
        return solver

    def _tell_start(self, solver: Solver[Tensor], start: Point) -> Point:
        """The solver may have moved the start, by rounding it into the box."""
        state = self.state
        if (asked := solver.ask()) is None:  # max_seconds
            return start
        if self._over_ranks(is_moved := not torch.equal(asked, state.x.to(asked.dtype))):
            start = self._closure.at(self._share.spread(asked))
            state.x, state.f = asked.to(state.x) if is_moved else state.x, start.f
        state.gradient = self._tell(solver, start)
        return start

    def _iterate_at(self, parameters: Parameters, values: Tensor) -> Tensor:
        """x in the working precision. A 16-bit parameter that nobody has changed keeps its extra bits."""
        x = values.to(parameters.working)
        if self.state.x is not None and parameters.dtypes != {parameters.working}:
            known = self._share.spread(self.state.x.to(x.device))
            x = torch.where(parameters.rounded(known) == values, known, x)
        return self._share.take(x)

    def _open(self, parameters: Parameters, problem: Problem, x: Tensor) -> Solver[Tensor]:
        options = {"eval_dtype": parameters.evaluation, "gtol": 0, "maxiter": math.inf, "hess_inv": False}
        if "constraints" in problem.options:
            options["gtol"] = self._tolerance
        options |= self.state.options | problem.options | {"callback": self._accepted.append}
        solver = Solver(x, resume=self._checkpoint, **options)
        self._checkpoint = None
        return solver
