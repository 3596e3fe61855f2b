"""Evaluations on fields, meshes and crystals: with `grid` or `points`, without, and for SciPy's L-BFGS-B.

Each run is stored, and is made again only if --again names its solver.
"""

import argparse
import statistics
from pathlib import Path

from tqdm import tqdm

from benchmarks.applications import report
from benchmarks.applications.plot import plot
from benchmarks.applications.solvers import stored_run
from benchmarks.common import ROOT
from benchmarks.grids.catalogue import ALL

SOLVERS = ["grid", "steadyqn", "SciPy"]


def _against_no_grid(rows: list[report.Row]) -> str:
    ratios = {
        row.problem: row.ratio("grid", "evaluations", "steadyqn") for row in rows if row.runs["grid"].reached
    }
    if not ratios:
        return ""
    mean, worst = statistics.geometric_mean(ratios.values()), max(ratios, key=ratios.__getitem__)
    return (
        f"\nOn the {len(ratios)} that it solves, grid takes at most {mean:.2f} of the evaluations without it "
        f"in the geometric mean, and {ratios[worst]:.2f} at worst ({worst}).\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.grids", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "grids")
    parser.add_argument("--problems", nargs="+", choices=ALL, default=list(ALL), metavar="NAME")
    parser.add_argument("--again", nargs="+", choices=SOLVERS, default=[], metavar="SOLVER")
    arguments = parser.parse_args()
    rows = []
    for name in tqdm(arguments.problems, unit="problem", disable=None):
        problem = ALL[name]()
        runs = {
            solver: stored_run(arguments.output, name, problem, solver, again=solver in arguments.again)
            for solver in SOLVERS
        }
        rows.append(report.Row(name, problem.x0.size, runs))
    text = report.comparison(rows, "problem", ["evaluations"]) + _against_no_grid(rows)
    (arguments.output / "grids.md").write_text(text)
    labels = {"grid": "steadyqn with grid or points", "steadyqn": "steadyqn without"}
    plot(rows, labels, arguments.output / "grids.png", ["evaluations"])
    print(text)


if __name__ == "__main__":
    main()
