"""Evaluations on Bratu's problem against the side of its grid: with `grid`, without, and for SciPy.

Each run is stored, and is made again only if --again names its solver.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from tqdm import tqdm

from benchmarks.applications.fields import bratu
from benchmarks.applications.solvers import Run, stored_run
from benchmarks.common import ROOT, table

SIDES = [64, 128, 256, 512, 1024, 2048]
BUDGET = 20000
LABELS = {"grid": "steadyqn with grid=True", "steadyqn": "steadyqn without", "SciPy": "SciPy's L-BFGS-B"}
Curves = dict[str, dict[int, Run]]


def plot(curves: Curves, path: Path) -> None:
    """A run that did not reach the tolerance is hollow: it would have needed more."""
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    axes = figure.subplots()
    styles = {"SciPy": ("s-", "C3", 10), "steadyqn": (".--", "C9", None), "grid": ("o-", "C0", 7)}
    for solver, (line, colour, label_offset) in styles.items():
        runs = curves[solver]
        counts = [run.evaluations for run in runs.values()]
        axes.loglog(list(runs), counts, line, color=colour, label=LABELS[solver])
        for side, run in runs.items():
            place = (side, run.evaluations)
            if not run.reached:
                axes.plot(*place, line[0], color=colour, markerfacecolor="white", markersize=8, zorder=3)
            if label_offset:
                align = "center" if run.reached else "right"
                axes.annotate(str(run), place, (0, label_offset), textcoords="offset points", ha=align)
    sides = list(curves["grid"])
    axes.set_xticks(sides, [f"{side}²" for side in sides])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlabel="grid", ylabel="evaluations", title="Bratu's problem, until ‖g‖∞ is 1e-5 of its start")
    axes.set_ylim(10, 2 * axes.get_ylim()[1])
    axes.grid(alpha=0.3)
    axes.legend(loc="center right", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.grids.sides", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "grids")
    parser.add_argument("--max-side", type=int, choices=SIDES, default=2048)
    parser.add_argument(
        "--max-baseline-side",
        type=int,
        choices=SIDES,
        default=512,
        help="each doubling costs 8 times as much",
    )
    parser.add_argument("--again", nargs="+", choices=LABELS, default=[], metavar="SOLVER")
    arguments = parser.parse_args()
    sides = [side for side in SIDES if side <= arguments.max_side]
    curves: Curves = {solver: {} for solver in LABELS}
    for side in tqdm(sides, unit="grid", disable=None):
        for solver in LABELS if side <= arguments.max_baseline_side else ["grid"]:
            curves[solver][side] = stored_run(
                arguments.output, f"bratu{side}", bratu(side), solver, BUDGET, solver in arguments.again
            )
    rows = [
        [LABELS[solver], *(runs.get(side, "not run") for side in sides)] for solver, runs in curves.items()
    ]
    text = table(["side", *sides], rows)
    (arguments.output / "sides.md").write_text(text)
    plot(curves, arguments.output / "sides.png")
    print(text)


if __name__ == "__main__":
    main()
