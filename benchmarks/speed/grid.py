"""Times a grid on the CPU: an iteration with and without one, and Bratu's problem beside liblbfgs."""

import argparse
import math
import statistics
from pathlib import Path

from benchmarks.common import ROOT, run_json, table
from benchmarks.speed.measure import HEADLINE, Row, build_benchmarks


def _median(rows: list[Row], field: str) -> float:
    return statistics.median(float(row[field]) for row in rows)


def _iterations(program: Path, n: int, rounds: int) -> str:
    """The two solvers alternate, so that a drift of the machine's speed touches both."""
    lines = []
    for threads in (1, 2):
        runs = [
            run_json(program, "iteration", threads, solver, n, 11, 10, 1)[0]
            for _ in range(rounds)
            for solver in ("fp64", "grid")
        ]
        plain, grid = runs[::2], runs[1::2]
        without, with_grid = _median(plain, "seconds"), _median(grid, "seconds")
        extra = ((_median(grid, key) - _median(plain, key)) / n for key in ("workspace_bytes", "peak_bytes"))
        times = (f"{1e9 * seconds / n:.1f}" for seconds in (without, with_grid))
        lines.append([threads, *times, f"{with_grid / without:.2f}", *(f"{each:.1f}" for each in extra)])
    header = ["ns per variable without a grid", "with one", "ratio", "more bytes a variable", "at the peak"]
    return table([f"threads, n = {n}", *header], lines)


def _solves(program: Path, side: int, rounds: int, max_seconds: float) -> str:
    def solve(solver: str) -> Row:
        return dict(run_json(program, "solve", 1, solver, side * side, "bratu", 1e-5, max_seconds)[0])

    ours = sorted((solve("grid") for _ in range(rounds)), key=lambda row: row["seconds"])[rounds // 2]
    theirs = solve("liblbfgs")
    cells = [
        f"{row['seconds']:.2f} s ({row['evaluations']}){', not reached' * (not row['reached'])}"
        for row in (ours, theirs)
    ]
    ratio = f"{'over ' * (not theirs['reached'])}{theirs['seconds'] / ours['seconds']:.0f}"
    header = ["Bratu, one thread (evaluations)", "steadyqn with a grid", "liblbfgs", "times as fast"]
    return table(header, [[f"{side} x {side}", *cells, ratio if ours["reached"] else "–"]])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.grid", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "speed")
    parser.add_argument("--build", type=Path, default=ROOT / "build-benchmarks", help="CMake's folder")
    parser.add_argument("--only", choices=["iteration", "solve"])
    parser.add_argument("--n", type=int, default=HEADLINE, help="of the iteration")
    parser.add_argument("--side", type=int, default=1024, help="of Bratu's problem")
    parser.add_argument("--rounds", type=int, default=3, help="liblbfgs's solve runs once")
    parser.add_argument("--max-seconds", type=float, default=math.inf, help="for a solve")
    arguments = parser.parse_args()
    if min(arguments.n, arguments.side, arguments.rounds) < 1:
        parser.error("--n, --side and --rounds must be at least 1")

    build_benchmarks(arguments.build, ["cpu_benchmark"])
    program, parts = arguments.build.resolve() / "benchmarks" / "cpu_benchmark", []
    if arguments.only != "solve":
        parts.append(_iterations(program, arguments.n, arguments.rounds))
    if arguments.only != "iteration":
        parts.append(_solves(program, arguments.side, arguments.rounds, arguments.max_seconds))
    arguments.output.mkdir(parents=True, exist_ok=True)
    (arguments.output / "grid.md").write_text("\n".join(parts))
    print("\n".join(parts))


if __name__ == "__main__":
    main()
