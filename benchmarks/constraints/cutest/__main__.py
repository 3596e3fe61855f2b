"""CUTEst's constrained problems, beside IPOPT with L-BFGS and SciPy's SLSQP.

A problem is solved if the x that is returned meets the KKT conditions. The peers run once; delete the
output to run them anew.
"""

import argparse
import dataclasses
import fnmatch
import functools
import json
import math
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import ROOT, table
from benchmarks.constraints import solvers
from benchmarks.constraints.cutest import kkt, problems
from benchmarks.constraints.options import add_option_argument
from benchmarks.constraints.problem import Flat
from benchmarks.constraints.referee import DoneError, Referee
from benchmarks.constraints.runs import stored
from benchmarks.cutest.problems import build_interpreter

MAX_EVALUATIONS = 3000
PEERS: dict[str, Callable[[Referee], solvers.Answer]] = {
    "IPOPT": functools.partial(solvers.ipopt, tol=1e-6),
    "SLSQP": functools.partial(solvers.slsqp, ftol=1e-10, maxiter=MAX_EVALUATIONS),
}


@dataclasses.dataclass(frozen=True)
class Run:
    success: bool  # as the solver reports it
    reason: str
    evaluations: int
    seconds: float
    f: float = math.nan
    violation: float = math.inf
    stationarity: float = math.inf

    @property
    def solved(self) -> bool:
        return kkt.Residuals(self.f, self.violation, self.stationarity).hold()

    def __str__(self) -> str:
        errors = f"f {self.f:.6g}, c {self.violation:.0e}, KKT {self.stationarity:.0e}"
        return f"{self.reason} at {self.evaluations}" + ("" if math.isnan(self.f) else f": {errors}")


def _run(flat: Flat, solver: Callable[[Referee], solvers.Answer], seconds: float) -> dict[str, Any]:
    referee, begin = Referee(flat, max_evaluations=MAX_EVALUATIONS, max_seconds=seconds), time.process_time()
    try:
        answer = solver(referee)
    except DoneError:
        return vars(Run(False, referee.end, len(referee.history), time.process_time() - begin))
    run = Run(answer.success, answer.reason, len(referee.history), time.process_time() - begin)
    return vars(run) | vars(kkt.residuals(flat, answer.x))


def _summary(runs: dict[str, dict[str, Run]], names: list[str]) -> str:
    def line(solver: str) -> list[object]:
        its = [each[solver] for each in runs.values()]
        both = [each for each in runs.values() if each[solver].solved and each["IPOPT"].solved]
        ratios = [each[solver].evaluations / each["IPOPT"].evaluations for each in both]
        return [
            solver,
            sum(run.solved for run in its),
            sum(run.success for run in its),
            sum(run.success and not run.solved for run in its),
            sum(run.reason == "out of time" for run in its),
            f"{statistics.geometric_mean(ratios):.2f}" if ratios else "",
            f"{sum(run.seconds for run in its):.0f}",
        ]

    header = [
        "solved",
        "reported success",
        "falsely",
        "out of time",
        "evaluations over IPOPT's",
        "CPU seconds",
    ]
    return table([f"{len(runs)} problems", *header], map(line, names))


def _is_wanted(name: str, size: tuple[int, int], arguments: argparse.Namespace) -> bool:
    is_named = any(fnmatch.fnmatch(name.upper(), pattern.upper()) for pattern in arguments.problems)
    return is_named and max(size) <= arguments.max_size


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.constraints.cutest", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "constraints" / "cutest")
    parser.add_argument("--problems", nargs="+", default=["*"], metavar="NAME", help="or patterns, as 'HS*'")
    parser.add_argument("--max-size", type=float, default=math.inf, help="the most variables, and rows")
    parser.add_argument("--seconds", type=float, default=2, help="CPU time for each solver and problem")
    parser.add_argument("--peers-only", action="store_true")
    parser.add_argument("--misses", action="store_true", help="list what only a peer solves")
    add_option_argument(parser)
    arguments = parser.parse_args()
    tapes, left_out = arguments.output / "problems", []
    build_interpreter(tapes)
    options: dict[str, Any] = {"maxfun": MAX_EVALUATIONS} | dict(arguments.set)
    ours = functools.partial(solvers.ours, **options)
    runs: dict[str, dict[str, Run]] = {}
    for name, size in problems.sizes().items():
        if not _is_wanted(name, size, arguments):
            continue
        if reason := stored(tapes / f"{name}.json", functools.partial(problems.prepare, tapes, name)):
            left_out.append(f"{name} ({reason})")
            continue
        flat = problems.load(tapes, name)
        runs[name] = {} if arguments.peers_only else {"steadyqn": Run(**_run(flat, ours, arguments.seconds))}
        for peer, solver in PEERS.items():
            make = functools.partial(_run, flat, solver, arguments.seconds)
            runs[name][peer] = Run(**stored(arguments.output / peer / f"{name}.json", make))

    def is_listed(each: dict[str, Run]) -> bool:
        is_missed = arguments.misses and any(run.solved for run in each.values())
        return "steadyqn" in each and not each["steadyqn"].solved and (each["steadyqn"].success or is_missed)

    names = [*([] if arguments.peers_only else ["steadyqn"]), *PEERS]
    if lines := [[name, *each.values()] for name, each in runs.items() if is_listed(each)]:
        print(table(["not solved", *names], lines))
    print(_summary(runs, names))
    print(f"{len(left_out)} are left out. {arguments.output / 'runs.json'} names them, and has the runs.")
    (arguments.output / "runs.json").write_text(
        json.dumps({"left out": left_out, "runs": runs}, default=vars)
    )


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        main()
