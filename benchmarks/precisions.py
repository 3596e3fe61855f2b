"""Counts what each precision costs in evaluations, on the runner's problems."""

import argparse
import statistics
from pathlib import Path
from typing import Any

from benchmarks.common import ROOT, run_json, table

Runs = dict[str, dict[str, Any]]


class Study:
    def __init__(self, runner: Path) -> None:
        self.runner = runner
        self.problems = [problem["name"] for problem in run_json(runner, "list", "--json")[0]["problems"]]

    def run(self, *flags: object, command: str = "run") -> Runs:
        common = [self.runner, command, "--backend", "cpu", "--json", *flags]
        return {name: run_json(*common, "--problem", name, ok=(0, 1))[0] for name in self.problems}

    def floor(self, n: int, precision: str) -> dict[str, float]:
        """The true gradient norm at which `adaptive` ends when it is asked for 1e-10."""
        flags = ("-n", n, "--gtol", 1e-10, "--method", "adaptive", "--eval-precision", precision)
        ends = {name: each["runs"][0] for name, each in self.run(*flags, command="compare").items()}
        return {
            name: end["true_gradient_norm"]
            for name, end in ends.items()
            if end["reason"] != "nonfinite_start"
        }

    def copies(self, count: int) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
        """One 100-variable problem and many copies of it in FP16, where one alone reaches the tolerance."""
        flags = ("-n", 100, "--eval-precision", "fp16", "--gtol", 0.1)
        alone = {name: run for name, run in self.run(*flags).items() if run["reason"] == "converged"}
        many = [
            self.runner,
            "run",
            "--backend",
            "cpu",
            "--json",
            *flags,
            "--copies",
            count,
            "--max-evaluations",
            2000,
        ]
        return {name: (run, run_json(*many, "--problem", name, ok=(0, 1))[0]) for name, run in alone.items()}


def cost_ratio(runs: Runs, baseline: Runs) -> float:
    return statistics.geometric_mean(
        run["evaluations"] / baseline[name]["evaluations"] for name, run in runs.items()
    )


def share_below_fp64(runs: Runs) -> float:
    return statistics.mean(
        1 - float(run["evaluations_by_precision"]["fp64"] / run["evaluations"]) for run in runs.values()
    )


def _count(run: dict[str, Any]) -> str:
    counts = " + ".join(map(str, run["evaluations_by_precision"].values()))
    return counts if run["reason"] == "converged" else f"{counts} ({run['reason']})"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.precisions", description=__doc__)
    parser.add_argument("--runner", type=Path, default=ROOT / "build" / "steadyqn")
    parser.add_argument("-n", type=int, default=1000)
    arguments = parser.parse_args()
    study, n = Study(arguments.runner.resolve()), arguments.n

    columns = {
        "FP64": study.run("-n", n),
        "FP32 history": study.run("-n", n, "--history-precision", "fp32"),
        "FP16 history": study.run("-n", n, "--history-precision", "fp16"),
        "ladder: FP16 + FP32 + FP64": study.run("-n", n, "--ladder"),
    }
    rows = [[name, *(_count(runs[name]) for runs in columns.values())] for name in study.problems]
    rows.append(
        ["geometric mean ratio", *(f"{cost_ratio(runs, columns['FP64']):.2f}" for runs in columns.values())]
    )
    print(table([f"evaluations to 1e-5, n = {n}", *columns], rows))
    print(f"The ladder's mean share below FP64: {share_below_fp64(list(columns.values())[-1]):.0%}\n")

    floors = {precision: study.floor(n, precision).values() for precision in ("fp32", "fp16", "bf16")}
    rows = [
        [p, len(ends), *(f"{f(ends):.0e}" for f in (min, statistics.median, max))]
        for p, ends in floors.items()
    ]
    print(table(["true gradient norm at the end", "problems in range", "least", "median", "largest"], rows))

    rows = [[name, _count(one), _count(many)] for name, (one, many) in study.copies(2**14).items()]
    print(table(["evaluations in FP16 to 0.1", "one copy", "2^14 copies"], rows))


if __name__ == "__main__":
    main()
