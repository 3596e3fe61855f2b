"""Evaluations and seconds to solution on application problems, beside SciPy, PyTorch, liblbfgs and PETSc TAO.

It goes on from where it stopped; delete the output to start anew.
"""

import argparse
import multiprocessing
from pathlib import Path

import torch
from tqdm import tqdm

from benchmarks.applications import report
from benchmarks.applications.catalogue import ALL, BOUNDED
from benchmarks.applications.plot import plot
from benchmarks.applications.solvers import bratu_evaluations, stored_run
from benchmarks.common import ROOT

SOLVERS = ["steadyqn", "SciPy", "scalar", "ladder", "PyTorch", "liblbfgs", "TAO"]


def _runs_of(job: tuple[Path, str, list[str]]) -> report.Row:
    output, name, solvers = job
    problem = ALL[name]()
    runs = {}
    torch.set_num_threads(1)
    torch.optim.LBFGS([torch.zeros(1)]).step(lambda: 0.0)  # its first step imports much
    for solver in solvers:
        if name in BOUNDED and solver in ("PyTorch", "liblbfgs", "ladder"):
            continue
        runs[solver] = stored_run(output, name, problem, solver)
    return report.Row(name, problem.x0.size, runs)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.applications", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "applications")
    parser.add_argument("--problems", nargs="+", choices=ALL, default=list(ALL), metavar="NAME")
    parser.add_argument("--without", nargs="+", choices=SOLVERS[2:], default=[], metavar="SOLVER")
    parser.add_argument("--jobs", type=int, default=2, help="problems at a time; each solve has one thread")
    arguments = parser.parse_args()
    solvers = [solver for solver in SOLVERS if solver not in arguments.without]
    jobs = [(arguments.output, name, solvers) for name in arguments.problems]
    with multiprocessing.Pool(arguments.jobs) as pool:
        rows = list(tqdm(pool.imap(_runs_of, jobs), total=len(jobs), unit="problem"))

    sides = (63, 255, 1023) if "bratu" in arguments.problems else ()
    text = report.tables(rows, {side: bratu_evaluations(side) for side in sides})
    (arguments.output / "applications.md").write_text(text)
    plot(
        rows,
        {solver: solver for solver in ("steadyqn", "PyTorch", "liblbfgs", "TAO")},
        arguments.output / "applications.png",
    )
    print(text)


if __name__ == "__main__":
    main()
