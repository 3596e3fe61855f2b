"""Tables and Dolan-Moré performance profiles from the runs."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.common import table
from benchmarks.cutest.runs import SOLVERS, Run
from benchmarks.cutest.settings import BOUNDED, INVARIANCE, NOISE, SETTINGS, Setting


class Report:
    def __init__(self, runs: Iterable[Run], first_half: set[str]) -> None:
        self.first_half = first_half
        self.runs: dict[tuple[str, str], dict[str, Run]] = defaultdict(dict)
        for run in runs:
            self.runs[run.setting, run.solver][run.problem] = run

    def of(self, setting: Setting, solver: str) -> dict[str, Run]:
        return self.runs[setting.name, solver]

    def solved(self, setting: Setting, solver: str) -> dict[str, Run]:
        return {name: run for name, run in self.of(setting, solver).items() if run.solved}

    @staticmethod
    def _cost_ratio(runs: dict[str, Run], others: dict[str, Run]) -> float:
        ratios = [run.evaluations / others[name].evaluations for name, run in runs.items() if name in others]
        return statistics.geometric_mean(ratios) if ratios else math.nan

    def _by_solver(self, title: str, cell: Callable[[Setting, str], str]) -> str:
        rows = [
            [s.name, len(self.of(s, "adaptive")), *(cell(s, solver) for solver in SOLVERS)] for s in SETTINGS
        ]
        return table([title, "problems", *SOLVERS], rows)

    def _truly_solved(self, setting: Setting, solver: str) -> str:
        solved = self.solved(setting, solver).values()
        return f"{len(solved)} ({sum(run.true_gradient_norm <= setting.gtol for run in solved)})"

    def _clearly_worse(self, setting: Setting, solver: str) -> str:
        def is_worse(run: Run) -> bool:
            ends = [self.of(setting, other)[run.problem].true_f for other in SOLVERS]
            best = min((f for f in ends if math.isfinite(f)), default=math.nan)
            return not run.true_f <= best + 0.1 * max(1, abs(best))

        worse = [run for run in self.of(setting, solver).values() if is_worse(run)]
        return f"{len(worse)} ({sum(run.solved for run in worse)})"

    def _halves(self) -> str:
        def cells(setting: Setting, is_first: bool) -> list[str]:
            adaptive, paper, scipy = (
                {
                    name: run
                    for name, run in self.solved(setting, solver).items()
                    if (name in self.first_half) == is_first
                }
                for solver in ("adaptive", "paper", "scipy")
            )
            return [
                f"{len(adaptive)} / {len(paper)} / {len(scipy)}",
                f"{self._cost_ratio(adaptive, scipy):.2f}",
            ]

        rows = [
            [s.name, *cells(s, True), *cells(s, False)]
            + [f"{self._cost_ratio(self.solved(s, 'adaptive'), self.solved(s, 'scipy')):.2f}"]
            for s in SETTINGS
        ]
        return table(
            ["adaptive / paper / scipy", "first half", "cost", "second half", "cost", "cost, all"], rows
        )

    def _invariance(self) -> str:
        rows = []
        for base, variants in INVARIANCE.items():
            before = self.solved(base, "adaptive")
            after = [self.solved(variant, "adaptive") for variant in variants]
            rows.append(
                [base.name, len(before), *(f"{len(a)} ({self._cost_ratio(a, before):.2f})" for a in after)]
            )
        return table(["adaptive: solved (cost)", "as given", "f x 1e-6", "f x 1e6", "2^20 copies"], rows)

    def _bounded(self) -> str:
        rows = []
        for setting in BOUNDED:
            ours, theirs = self.solved(setting, "adaptive"), self.solved(setting, "scipy")
            count = len(self.of(setting, "adaptive"))
            rows.append(
                [setting.name, count, len(ours), len(theirs), f"{self._cost_ratio(ours, theirs):.2f}"]
            )
        return table(["solved", "problems", "adaptive", "scipy", "cost"], rows)

    def tables(self) -> str:
        return "\n".join(
            [
                self._by_solver("solved (also by the true gradient)", self._truly_solved),
                self._halves(),
                self._by_solver("clearly worse f (of them, solved)", self._clearly_worse),
                self._invariance(),
                self._bounded(),
            ]
        )

    def _profile(self, axes: Axes, setting: Setting) -> None:
        problems = list(self.of(setting, "adaptive"))
        solved = [self.solved(setting, solver) for solver in SOLVERS]
        costs = np.array(
            [[runs[p].evaluations if p in runs else np.inf for p in problems] for runs in solved]
        )
        factors = np.geomspace(1, 64, 300)
        for solver, cost in zip(SOLVERS, costs, strict=True):
            within = np.isfinite(cost) & (cost <= factors[:, None] * costs.min(axis=0))
            style = "--" if solver.endswith("-ms") else ":" if solver == "scipy" else "-"
            shares = within.sum(axis=1) / max(len(problems), 1)
            axes.plot(factors, shares, style, label=solver, linewidth=2.4 if solver == "adaptive" else 1.3)
        axes.set(title=f"{setting.family}, gtol {setting.gtol:g}", xscale="log", xlim=(1, 64), ylim=(0, 1))
        axes.set_xticks([1, 4, 16, 64], ["1", "4", "16", "64"])
        axes.minorticks_off()
        axes.grid(alpha=0.3)

    def plot(self, path: Path, settings: list[Setting]) -> None:
        rows = math.ceil(len(settings) / 3)
        figure = Figure(figsize=(10, 0.8 + 2.4 * rows), layout="constrained")
        for position, setting in enumerate(sorted(settings, key=lambda s: rows > 1 and s == NOISE), start=1):
            self._profile(figure.add_subplot(rows, 3, position), setting)
        figure.supxlabel("evaluations, as a multiple of the best solver's", fontsize="medium")
        figure.supylabel("share of problems solved", fontsize="medium")
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
        )
        figure.savefig(path, dpi=100)
