"""Each solver's runs as multiples of SciPy's, with every failure marked."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.applications.catalogue import BOUNDED
from benchmarks.applications.report import MEASURES, Row

# A ratio is exact, an upper bound or a lower bound, by whether the solver and SciPy reached the tolerance.
MARKERS = {
    (True, True): ("o", "both reach the tolerance"),
    (True, False): ("<", "SciPy fails: the ratio is less"),
    (False, True): (">", "this solver fails: the ratio is more"),
}


def _label(row: Row) -> str:
    scipy = row.runs["SciPy"]
    notes = ["bounded"] * (row.problem in BOUNDED) + [f"SciPy {scipy}"] * (not scipy.reached)
    return row.problem.replace("_", " ") + (f" ({'; '.join(notes)})" if notes else "")


def _draw_row(axes: Axes, height: int, row: Row, measure: str, solvers: list[str]) -> None:
    for number, solver in enumerate(solvers):
        if solver not in row.runs:
            continue
        if marker := MARKERS.get((row.runs[solver].reached, row.runs["SciPy"].reached)):
            size, layer, shift = (7, 3, 0.0) if number == 0 else (4, 2, 0.18 * (number - len(solvers) / 2))
            place = row.ratio(solver, measure), height + shift
            axes.plot(*place, marker[0], color=f"C{number}", markersize=size, zorder=layer)
        elif number == 0:
            across = axes.get_yaxis_transform()
            axes.text(0.02, height, "fails too", color="C0", fontsize="small", va="center", transform=across)


def plot(
    rows: list[Row], solvers: dict[str, str], path: Path, measures: Sequence[str] = tuple(MEASURES)
) -> None:
    """`solvers` maps each to its label. The first is ours. One that fails along with SciPy has no point."""
    solvers = {solver: label for solver, label in solvers.items() if any(solver in row.runs for row in rows)}
    ours = next(iter(solvers))
    rows = sorted(rows, key=lambda row: (not row.runs[ours].reached, row.ratio(ours, "evaluations")))
    figure = Figure(figsize=(10, 1.5 + 0.2 * len(rows)), layout="constrained")
    panels = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    for axes, measure in zip(panels, measures, strict=True):
        for height, row in enumerate(rows):
            _draw_row(axes, height, row, measure, list(solvers))
        axes.axvline(1, color="black", linewidth=1)
        axes.set(xscale="log", xlabel=f"{measure}, as a multiple of SciPy's L-BFGS-B", ylim=(len(rows), -1))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.grid(alpha=0.3)
    panels[0].set_yticks(range(len(rows)), list(map(_label, rows)), fontsize="small")
    colours = [Line2D([], [], color=f"C{i}", lw=5, label=label) for i, label in enumerate(solvers.values())]
    shapes = [
        Line2D([], [], color="grey", ls="", marker=shape, label=text) for shape, text in MARKERS.values()
    ]
    figure.legend(handles=colours, loc="outside upper center", ncols=len(colours), frameon=False)
    figure.legend(handles=shapes, loc="outside lower center", ncols=len(shapes), frameon=False)
    figure.savefig(path, dpi=100)
