"""A solve that goes on from one `step` to the next."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from steadyqn._ranks.ranks import Ranks
from steadyqn._results.fields import Progress
from steadyqn._solver.solver import Solver, from_bytes, to_bytes
from steadyqn._torch.closure import Closure, Point
from steadyqn._torch.parameters import Parameters
from steadyqn._torch.problem import Problem
from steadyqn._warnings import warn

_FAULTS = ("nonfinite_start", "nonfinite_trials", "inconsistent_gradient", "unbounded")


def largest(vector: Tensor) -> float:
    """‖·‖∞. A rank may hold no values."""
    return float(vector.abs().max()) if len(vector) else 0.0


@dataclasses.dataclass
class Standing:
    """Where the solve stands, as `state_dict` holds it. The vectors are this rank's share."""

    layout: list[str]
    options: dict[str, Any]
    x: Any = None  # the last accepted point
    f: float | None = None  # with the gradient there; None if the solve cannot go on
    gradient: Any = None
    rank: int = 0
    ranks: int = 1


class Run:
    def __init__(self, standing: Standing, checkpoint: bytes | None = None) -> None:
        self.standing = standing
        self._checkpoint = checkpoint  # it waits for the next step, when the parameters are in place
        self._solver: Solver[Tensor] | None = None
        self._accepted: list[Progress[Tensor]] = []

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> "Run":
        fields = dict(saved)
        checkpoint = fields.pop("checkpoint").cpu().numpy().tobytes()
        return cls(Standing(**fields), checkpoint)

    def save(self) -> dict[str, Any] | None:
        checkpoint = self._checkpoint if self._solver is None else to_bytes(self._solver)
        if checkpoint is None:
            return None
        return vars(self.standing) | {
            "checkpoint": torch.frombuffer(bytearray(checkpoint), dtype=torch.uint8)
        }

    def step(
        self,
        parameters: Parameters,
        problem: Problem,
        closure: Closure,
        start: Point,
        limits: Mapping[str, Any],
        peers: Ranks,
    ) -> None:
        """However it ends, the parameters are left at the last accepted point."""
        self._share, self._closure, self._values, self.iterations = problem.share, closure, start.values, 0
        try:
            solver = self._resume_at(parameters, problem, start)
            gradient_norm = self._over_ranks(largest(self.standing.gradient))
            is_done = gradient_norm <= limits["tolerance_grad"] and math.isfinite(start.f)
            if not is_done or "l1" in problem.options:
                self._iterate(solver, limits, peers)
        except BaseException:
            self.standing.f = None
            if self._solver is not None:
                with contextlib.suppress(Exception):  # the first error is the cause
                    self._solver.finish()
            raise
        finally:
            parameters.write(self._values)
            del self._values, self._closure

    def _iterate(self, solver: Solver[Tensor], limits: Mapping[str, Any], peers: Ranks) -> None:
        standing = self.standing
        while self.iterations < limits["max_iter"]:
            if self.iterations > 0 and self._closure.calls >= limits["max_eval"]:
                return
            trial = solver.ask()
            # Ranks with a whole solver each may run out of max_seconds at different times.
            is_whole = self._share.ranks is not peers
            if (is_whole and peers.meet("the next trial", trial is None).any()) or trial is None:
                self._end(solver)
                return
            point = self._closure.at(self._share.spread(trial))
            if self._closure.is_stuck:
                self._end(solver)
                return
            gradient = self._tell(solver, point)
            if not self._accepted:
                continue
            progress = self._accepted.pop()
            change, move = abs(point.f - (standing.f or 0.0)), largest(progress.x - standing.x)
            standing.x, standing.f, standing.gradient = progress.x, point.f, gradient
            self._values, self.iterations = point.values, self.iterations + 1
            is_settled = min(change, self._over_ranks(move)) < limits["tolerance_change"]
            if is_settled or progress.gradient_norm <= limits["tolerance_grad"]:
                return

    def _end(self, solver: Solver[Tensor]) -> None:
        result = solver.finish()
        self.standing.x, self.standing.f = result.x, None
        self._values = self._share.spread(result.x)
        if result.reason in _FAULTS:
            warn(f"the step has stopped ({result.reason}), where f is the closure's loss: {result.message}")

    def _tell(self, solver: Solver[Tensor], point: Point) -> Tensor:
        gradient = self._share.take(point.gradient)
        solver.tell(point.f if self._share.ranks.rank == 0 else 0.0, gradient)
        return gradient

    def _over_ranks(self, value: float) -> float:
        return float(self._share.ranks.meet("a maximum", value).max())

    def _resume_at(self, parameters: Parameters, problem: Problem, start: Point) -> Solver[Tensor]:
        """The solve goes on if the point and the objective are as it left them, and else starts warm."""
        standing, share = self.standing, self._share
        x, gradient = self._iterate_at(parameters, start.values), share.take(start.gradient)
        solver = self._solver = self._solver or self._open(parameters, problem, x)
        is_as_left = (
            standing.f == start.f
            and torch.equal(standing.x.to(x.device), x)
            and torch.equal(standing.gradient.to(x.device), gradient)
        )
        standing.x, standing.f, standing.gradient = x, start.f, gradient
        if not self._over_ranks(not is_as_left):
            return solver
        solver.restart(x, warm=True)
        if (asked := solver.ask()) is None:  # max_seconds
            return solver
        if self._over_ranks(is_moved := not torch.equal(asked, x.to(asked.dtype))):  # rounded into the box
            start = self._closure.at(share.spread(asked))
            standing.x, standing.f, self._values = asked.to(x) if is_moved else x, start.f, start.values
        standing.gradient = self._tell(solver, start)
        return solver

    def _iterate_at(self, parameters: Parameters, values: Tensor) -> Tensor:
        """Where the last iterate still rounds to a narrow parameter, it keeps its further bits."""
        x = values.to(parameters.working)
        if self.standing.x is not None and parameters.dtypes != {parameters.working}:
            known = self._share.spread(self.standing.x.to(x.device))
            x = torch.where(parameters.rounded(known) == values, known, x)
        return self._share.take(x)

    def _open(self, parameters: Parameters, problem: Problem, x: Tensor) -> Solver[Tensor]:
        options = {"eval_dtype": parameters.evaluation, "gtol": 0, "maxiter": math.inf, "hess_inv": False}
        options |= self.standing.options | problem.options | {"callback": self._accepted.append}
        solver = (
            Solver(x, **options) if self._checkpoint is None else from_bytes(self._checkpoint, x, **options)
        )
        self._checkpoint = None
        return solver
