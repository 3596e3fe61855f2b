"""Tables from the runs."""

import dataclasses
import statistics
from collections.abc import Callable, Sequence

from benchmarks.applications.catalogue import BOUNDED
from benchmarks.applications.solvers import PRICES, SCALES, Run
from benchmarks.common import table

MEASURES: dict[str, Callable[[Run], float]] = {
    "evaluations": lambda run: run.evaluations,
    "seconds": lambda run: run.seconds,
}


@dataclasses.dataclass(frozen=True)
class Row:
    problem: str
    size: int
    runs: dict[str, Run]

    def ratio(self, solver: str, measure: str, reference: str = "SciPy") -> float:
        """Of what the two runs spent. A run that failed would have needed more."""
        return MEASURES[measure](self.runs[solver]) / MEASURES[measure](self.runs[reference])


def _summary(rows: list[Row], solver: str, measures: Sequence[str]) -> dict[str, str]:
    """A solver's own failures are counted, and enter no mean. SciPy's make a ratio an upper bound."""
    solved = [row for row in rows if row.runs[solver].reached]
    both = [row for row in solved if row.runs["SciPy"].reached]

    def figure(statistic: Callable[[list[float]], float], group: list[Row], measure: str) -> str:
        return f"{statistic([row.ratio(solver, measure) for row in group]):.2f}" if group else "–"

    lines = {f"solved, of {len(rows)}": str(len(solved)), "solved by SciPy too": str(len(both))}
    for measure in measures:
        lines[f"{measure} over SciPy's, where both solve"] = figure(statistics.geometric_mean, both, measure)
        lines[f"{measure} over SciPy's, on all solved, at most"] = figure(
            statistics.geometric_mean, solved, measure
        )
    return lines | {"evaluations over SciPy's, at worst": figure(max, solved, "evaluations")}


def comparison(rows: list[Row], title: str, measures: Sequence[str] = tuple(MEASURES)) -> str:
    solvers = [solver for solver in rows[0].runs if solver != "ladder"]

    def cell(run: Run) -> str:
        return f"{run} ({run.seconds:.2f} s)" if "seconds" in measures else str(run)

    lines = [[row.problem, row.size, *(cell(row.runs[solver]) for solver in solvers)] for row in rows]
    summaries = [_summary(rows, solver, measures) for solver in solvers]
    lines += [[label, "", *(summary[label] for summary in summaries)] for label in summaries[0]]
    return table([title, "n", *solvers], lines)


def _ladder(rows: list[Row]) -> str:
    pairs = [(row.runs["ladder"], row.runs["steadyqn"]) for row in rows]
    shares = (
        statistics.mean(run.by_dtype.get(dtype, 0) / run.evaluations for run, _ in pairs) for dtype in PRICES
    )
    line = [
        f"{sum(ladder.reached for ladder, _ in pairs)} of {len(pairs)}",
        *(f"{share:.0%}" for share in shares),
        f"{statistics.geometric_mean(ladder.evaluations / plain.evaluations for ladder, plain in pairs):.2f}",
        f"{statistics.geometric_mean(ladder.price / plain.price for ladder, plain in pairs):.2f}",
    ]
    return table(["the ladder reached", *PRICES, "evaluations over FP64's", "price over FP64's"], [line])


def tables(rows: list[Row], bratu: dict[int, list[int]]) -> str:
    free = [row for row in rows if row.problem not in BOUNDED]
    bounded = [row for row in rows if row.problem in BOUNDED]
    parts = [comparison(group, title) for group, title in ((free, "free"), (bounded, "bounded")) if group]
    if free and "ladder" in free[0].runs:
        parts.append(_ladder(free))
    if bratu:
        header = ["Bratu with an inverse Laplacian", *(f"times {scale:g}" for scale in SCALES)]
        parts.append(table(header, [[f"{side} x {side}", *counts] for side, counts in bratu.items()]))
    return "\n".join(parts)
