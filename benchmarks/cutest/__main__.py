"""Runs the paper's CUTEst experiments. It goes on from where it stopped; delete the output to start anew."""

import argparse
import dataclasses
import functools
import json
import multiprocessing
import os
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.common import ROOT
from benchmarks.cutest import problems, runs, s2mpj
from benchmarks.cutest.report import Report
from benchmarks.cutest.settings import BY_NAME, NOISE, SETTINGS


def _runs_of(output: Path, bounded: set[str], name: str) -> list[runs.Run] | None:
    """All runs of one problem, from its file if they are done. None if the problem is left out."""
    cache = output / "problems"
    if problems.prepare(cache, name):
        return None
    path = output / "runs" / f"{name}.json"
    if not path.exists():
        with threadpool_limits(1):
            done = [
                runs.run(cache, name, setting, solver)
                for setting, solvers in runs.plan(name in bounded).items()
                for solver in solvers
            ]
        path.with_suffix(".partial").write_text(json.dumps([dataclasses.asdict(run) for run in done if run]))
        path.with_suffix(".partial").replace(path)
    return [runs.Run(**fields) for fields in json.loads(path.read_text())]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cutest", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "cutest")
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="only these")
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)))
    arguments = parser.parse_args()
    bounded = set(s2mpj.names(bounded=True))
    known = {name.upper(): name for name in [*s2mpj.names(bounded=False), *bounded]}
    wanted = [name.upper() for name in arguments.problems or known]
    if unknown := [name for name in wanted if name not in known]:
        parser.error(f"S2MPJ has no small unconstrained or bounded problem named {', '.join(unknown)}")
    names = sorted({known[name] for name in wanted})

    output = arguments.output
    (output / "runs").mkdir(parents=True, exist_ok=True)
    problems.build_interpreter(output / "problems")
    with multiprocessing.Pool(arguments.jobs) as pool:
        results = list(
            tqdm(
                pool.imap(functools.partial(_runs_of, output, bounded), names),
                total=len(names),
                unit="problem",
            )
        )

    kept = {name: done for name, done in zip(names, results, strict=True) if done is not None}
    # The halves, every other problem by name, show how far a figure depends on the choice of problems.
    report = Report(
        (run for done in kept.values() for run in done),
        first_half=set([name for name in kept if name not in bounded][::2]),
    )
    left_out = [
        f"{name} ({problems.prepare(output / 'problems', name)})" for name in names if name not in kept
    ]
    text = f"{len(kept)} problems. Left out: {', '.join(left_out) or 'none'}.\n\n{report.tables()}"
    (output / "cutest.md").write_text(text)
    report.plot(output / "profiles.png", SETTINGS)
    report.plot(output / "headline.png", [NOISE, BY_NAME["FP32 1e-03"], BY_NAME["native FP16 1e-01"]])
    print(text)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the command again to go on.")
