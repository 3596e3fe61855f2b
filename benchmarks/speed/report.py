"""Turns the measurements into tables and a plot."""

import math
import statistics
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.common import table
from benchmarks.speed.measure import HEADLINE, OURS, PEERS, SOLVE_SOLVERS, SOLVES, Row

LABELS = {
    "fp64": "steadyqn",
    "fp32": "steadyqn, FP32 history",
    "fp16": "steadyqn, FP16 history",
    "liblbfgs": "liblbfgs",
    "openblas": "two-loop on OpenBLAS",
    "ceres": "Ceres",
    "torch": "PyTorch",
    "scipy": "SciPy",
}
WORDS = 3 * 10 + 16.5


def _size(n: int) -> str:
    return "2^23" if n == HEADLINE else f"1e{math.log10(n):g}"


def _show(value: float, style: str) -> str:
    return "–" if math.isnan(value) else format(value, style)


class Report:
    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self.sizes = sorted({row["n"] for row in rows if row["kind"] == "iteration"})
        self.threads = max(row.get("threads", 1) for row in rows)

    def median(self, field: str, **wanted: Any) -> float:
        values = [float(row[field]) for row in self.rows if wanted.items() <= row.items()]
        return statistics.median(values) if values else math.nan

    def seconds(self, solver: str, n: int, threads: int | None = None) -> float:
        return self.median("seconds", kind="iteration", solver=solver, n=n, threads=threads or self.threads)

    def _iterations(self) -> str:
        rows = [
            [label, *(_show(1e9 * self.seconds(solver, n) / n, ".1f") for n in self.sizes)]
            for solver, label in LABELS.items()
        ]
        return table([f"ns per variable, {self.threads} threads", *map(_size, self.sizes)], rows)

    def _ratios(self) -> str:
        counts = sorted({1, self.threads})
        rows = []
        for solver in ("fp64", "fp16"):
            ratios = (self.seconds("liblbfgs", HEADLINE) / self.seconds(solver, HEADLINE, t) for t in counts)
            rows.append(
                [f"{solver.upper()} history, against liblbfgs", *(f"{ratio:.1f}x" for ratio in ratios)]
            )
        fastest = min(("openblas", "torch", "scipy"), key=lambda peer: self.seconds(peer, HEADLINE))
        ratio = self.seconds(fastest, HEADLINE) / self.seconds("fp64", HEADLINE)
        rows.append([f"FP64 history, against the fastest threaded peer ({LABELS[fastest]})"])
        rows[-1] += ["–"] * (len(counts) - 1) + [f"{ratio:.1f}x"]
        ratio = self.seconds("scipy-bounded", HEADLINE) / self.seconds("bounded", HEADLINE)
        rows.append(
            ["With vector bounds, against SciPy's L-BFGS-B", *["–"] * (len(counts) - 1), f"{ratio:.1f}x"]
        )

        moved = {t: WORDS * 8 * HEADLINE / self.seconds("fp64", HEADLINE, t) for t in counts}
        rows.append(["FP64 history, GB/s moved", *(f"{moved[t] / 1e9:.1f}" for t in counts)])
        for kind in ("read", "copy"):
            limit = {t: self.median(kind, kind="bandwidth", threads=t) for t in counts}
            shares = (f"{moved[t] / limit[t]:.0%} of {limit[t] / 1e9:.1f}" for t in counts)
            rows.append([f"as a share of the best {kind} bandwidth", *shares])
        return table(["n = 2^23", *(f"{t} thread{'s' * (t > 1)}" for t in counts)], rows)

    def _memory(self) -> str:
        def share(solver: str, n: int) -> float:
            wanted = {"kind": "iteration", "solver": solver, "n": n}
            return self.median("peak_bytes", **wanted) / (self.median("workspace_bytes", **wanted) + 8 * n)

        sizes = [n for n in self.sizes if n >= 10**6]
        rows = [[LABELS[solver], *(_show(share(solver, n), ".3f") for n in sizes)] for solver in OURS]
        return table(["peak memory / (workspace + x)", *map(_size, sizes)], rows)

    def _solves(self) -> str:
        def cell(problem: str, solver: str) -> str:
            seconds, evaluations, reached = (
                self.median(field, kind="solve", problem=problem, solver=solver)
                for field in ("seconds", "evaluations", "reached")
            )
            return (
                f"{_show(seconds, '.2f')} s ({_show(evaluations, '.0f')}){', not reached' * (reached == 0)}"
            )

        rows = [
            [
                f"{problem}, n = {_size(n)}, to {tolerance:g}",
                *(cell(problem, solver) for solver in SOLVE_SOLVERS),
            ]
            for problem, n, tolerance in SOLVES
        ]
        return table(["whole solve (evaluations)", *(LABELS[solver] for solver in SOLVE_SOLVERS)], rows)

    def _gpu(self) -> str:
        keys = ("device", "n", "problem", "working", "solver", "history")
        rows = []
        for values in dict.fromkeys(
            tuple(row[key] for key in keys) for row in self.rows if row["kind"] == "gpu"
        ):
            wanted = dict(zip(keys, values, strict=True))
            seconds = self.median("seconds", **wanted)
            baseline = self.median("seconds", **wanted | {"solver": "textbook", "history": wanted["working"]})
            copy = self.median("copy_bytes_per_second", **wanted)
            rows.append(
                [*values, f"{1e3 * seconds:.3f}", _show(baseline / seconds, ".1f"), f"{copy / 1e9:.0f}"]
            )
        header = [*keys, "ms per iteration", "times the textbook's speed", "copy GB/s"]
        return table(header, rows) if rows else "No GPU was found, so nothing was timed on one.\n"

    def tables(self) -> str:
        ratios = [self._ratios()] if HEADLINE in self.sizes else []
        return "\n".join([*ratios, self._iterations(), self._memory(), self._solves(), self._gpu()])

    def plot(self, path: Path) -> None:
        figure = Figure(figsize=(8, 4.2), layout="constrained")
        axes = figure.subplots()
        for solver in [*OURS, *PEERS]:
            times = [1e9 * self.seconds(solver, n) / n for n in self.sizes]
            axes.loglog(self.sizes, times, "o-" if solver in OURS else ".--", label=LABELS[solver])
        axes.set(xlabel="variables", ylabel="nanoseconds per variable and iteration")
        axes.set_title(f"Solver time on the CPU, m = 10, {self.threads} threads (lower is better)")
        axes.grid(alpha=0.3)
        figure.legend(loc="outside right center", frameon=False)
        figure.savefig(path, dpi=110)
