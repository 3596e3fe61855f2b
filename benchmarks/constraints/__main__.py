"""Evaluations on constrained problems, beside IPOPT with L-BFGS and NLopt's MMA and AUGLAG.

The peers run once; delete the output to run them anew. A run that stops short counts 2,000.
"""

import argparse
import statistics
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.common import ROOT, table
from benchmarks.constraints.catalogue import ALL, FEW, MANY
from benchmarks.constraints.options import add_option_argument
from benchmarks.constraints.problem import Flat
from benchmarks.constraints.runs import PEERS, Contest

GROUPS = {"few": FEW, "many": MANY}
# Each of our columns: the setting, and what it changes in the options.
COLUMNS: dict[str, tuple[str, dict[str, Any]]] = {
    "steadyqn": ("exact", {}),
    "no-grid": ("exact", {"grid": None}),
    "penalty": ("exact", {"constraint_method": "penalty"}),
    "noise": ("noise", {}),
    "fp32": ("fp32", {}),
}


def _table(title: str, contests: list[Contest], arguments: argparse.Namespace) -> str:
    lines: list[list[object]] = []
    ratios: dict[str, list[float]] = {column: [] for column in arguments.columns}
    solved = dict.fromkeys(arguments.columns, 0)
    for contest in contests:
        line: list[object] = [contest.name, contest.flat.x0.size, contest.flat.low.size]
        for column in arguments.columns:
            setting, changes = COLUMNS[column]
            options = contest.flat.problem.geometry | dict(arguments.set) | changes
            if arguments.to_the_end:
                line.append(contest.ours_to_the_end(setting, options))
                continue
            run, target = contest.ours(setting, options), contest.target_in(setting)
            line.append(run.describe(target))
            solved[column] += run.evaluations(target) is not None
            if setting == "exact":
                ratios[column].append(run.cost(target) / contest.best_peer())
        peers = (contest.peers.get(peer) for peer in PEERS)
        lines.append([*line, *(run.describe(contest.target) if run else "" for run in peers)])
    blanks = [""] * len(PEERS)
    if not arguments.to_the_end:
        lines.append([f"solved, of {len(contests)}", "", "", *solved.values(), *blanks])
        for label, statistic in (("geometric mean", statistics.geometric_mean), ("at worst", max)):
            figures = (f"{statistic(each):.2f}" if each else "" for each in ratios.values())
            lines.append([f"over the best peer, {label}", "", "", *figures, *blanks])
    return table([title, "n", "rows", *arguments.columns, *PEERS], lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.constraints", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "constraints")
    parser.add_argument(
        "--problems", nargs="+", choices=[*GROUPS, *ALL], default=list(GROUPS), metavar="NAME"
    )
    parser.add_argument("--columns", nargs="*", choices=COLUMNS, default=list(COLUMNS))
    parser.add_argument("--to-the-end", action="store_true", help="show how our solves end by their defaults")
    parser.add_argument("--peer-seconds", type=float, default=12, help="CPU time for each peer and problem")
    add_option_argument(parser)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for group, problems in GROUPS.items():
            contests = [
                Contest(name, Flat(make()), arguments.output, arguments.peer_seconds)
                for name, make in problems.items()
                if {name, group} & set(arguments.problems)
            ]
            if contests:
                print(_table(f"{group} rows", contests, arguments), flush=True)


if __name__ == "__main__":
    main()
