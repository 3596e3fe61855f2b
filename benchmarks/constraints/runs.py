"""One solver on one problem. The peers' runs and the optimal f are kept on disk."""

import contextlib
import dataclasses
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.constraints import reference, solvers
from benchmarks.constraints.problem import Flat
from benchmarks.constraints.referee import MAX_EVALUATIONS, DoneError, Referee, Target

PEERS: dict[str, Callable[[Referee], solvers.Answer]] = {
    "IPOPT": lambda referee: solvers.ipopt(referee, tol=1e-12, acceptable_iter=0),
    "MMA": solvers.mma,
    "AUGLAG": solvers.auglag,
}
SETTINGS: dict[str, dict[str, Any]] = {"exact": {}, "noise": {"noise": 1e-3}, "fp32": {"dtype": "float32"}}
DESIGN_EVALUATIONS = 300  # among many minima, the optimal f is the best that a peer finds in so many


@dataclasses.dataclass(frozen=True)
class Run:
    history: list[tuple[float, float]]  # f and the violation
    end: str

    def evaluations(self, target: Target) -> int | None:
        return next((i for i, each in enumerate(self.history, 1) if target.is_met(*each)), None)

    def cost(self, target: Target) -> int:
        return self.evaluations(target) or MAX_EVALUATIONS

    def describe(self, target: Target) -> str:
        return str(self.evaluations(target) or f"– ({self.end} at {len(self.history)})")


def stored(path: Path, make: Callable[[], Any]) -> Any:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".partial").write_text(json.dumps(make()))
        path.with_suffix(".partial").replace(path)
    return json.loads(path.read_text())


def play(solver: Callable[[Referee], solvers.Answer], referee: Referee) -> Run:
    reason = ""
    with contextlib.suppress(DoneError):
        reason = solver(referee).reason
    return Run(referee.history, referee.end or reason)


@dataclasses.dataclass
class Contest:
    name: str
    flat: Flat
    output: Path
    peer_seconds: float

    def __post_init__(self) -> None:
        if self.flat.problem.many_minima:
            self.peers = self._peers(max_evaluations=DESIGN_EVALUATIONS)
            seen = [each for run in self.peers.values() for each in run.history]
            self.target = Target(min(f for f, violation in seen if violation <= 1e-4), 1e-2, True)
        else:
            optimum = stored(self.output / f"{self.name}.optimum.json", lambda: reference.optimum(self.flat))
            self.target = Target(optimum, 1e-5, False)
            self.peers = self._peers(is_done=self.target.is_met)

    def _peers(self, **limits: Any) -> dict[str, Run]:
        def run(peer: str) -> dict[str, Any]:
            return vars(play(PEERS[peer], Referee(self.flat, max_seconds=self.peer_seconds, **limits)))

        has_equalities = (self.flat.low == self.flat.high).any()
        return {
            peer: Run(**stored(self.output / f"{self.name}.{peer}.json", lambda peer=peer: run(peer)))  # type: ignore[misc]
            for peer in PEERS
            if not (peer == "MMA" and has_equalities)
        }

    def target_in(self, setting: str) -> Target:
        accuracy = self.target.accuracy if setting == "exact" else max(self.target.accuracy, 1e-3)
        return dataclasses.replace(self.target, accuracy=accuracy)

    def ours(self, setting: str, options: dict[str, Any]) -> Run:
        """It runs until it meets the target."""
        referee = Referee(self.flat, self.target_in(setting).is_met, **SETTINGS[setting])
        return play(lambda referee: solvers.ours(referee, **{"gtol": 0} | options), referee)

    def ours_to_the_end(self, setting: str, options: dict[str, Any]) -> str:
        """How a solve ends by itself, and how good the x is that it returns."""
        referee = Referee(self.flat, max_evaluations=MAX_EVALUATIONS + 1, **SETTINGS[setting])
        answer = solvers.ours(referee, **{"maxfun": MAX_EVALUATIONS} | options)
        values = self.flat.evaluate(answer.x)
        errors = f"f {self.target.error(values.f):.0e}, c {self.flat.violation(answer.x, values.c):.0e}"
        return f"{answer.reason} at {len(referee.history)}: {errors}"

    def best_peer(self) -> float:
        return min((run.cost(self.target) for run in self.peers.values()), default=math.nan)
