"""The solver's time between evaluations from Python, beside the C++ MPI path's, on one thread a rank.

It is all the time outside the objective, so it has Python's copies of x and g in it. Each figure is the
median over the evaluations of all rounds, once the history is full. The paths take turns.
"""

import argparse
import os
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks.common import ROOT
from benchmarks.ranks.launch import mpirun, torchrun

WARM_UP = 16


def gaps(command: list[str]) -> list[list[float]]:
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    printed = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    rows = [line.split() for line in printed.splitlines() if line[:1].isdigit()]
    return [[float(word) for word in row] for row in rows[WARM_UP:]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ranks", description=__doc__)
    parser.add_argument("--build", type=Path, default=ROOT / "build", help="with -DSTEADYQN_BENCHMARKS=ON")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("-n", type=int, default=2**22, help="variables on each rank")
    parser.add_argument("--evaluations", type=int, default=20, help="timed in each round")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--engines", nargs="+", choices=["mpi4py", "gloo"], default=["mpi4py", "gloo"])
    arguments = parser.parse_args()
    script, ranks = str(Path(__file__).with_name("python_overhead.py")), arguments.ranks
    commands = {
        "C++": [*mpirun(ranks), str(arguments.build / "benchmarks" / "mpi_overhead")],
        "mpi4py": [*mpirun(ranks), sys.executable, script, "mpi4py"],
        "gloo": [*torchrun(ranks), script, "gloo"],
    }
    times: dict[str, list[list[float]]] = {name: [] for name in ("C++", *arguments.engines)}
    for _ in range(arguments.rounds):
        for name, rows in times.items():
            rows += gaps([*commands[name], str(arguments.n), str(WARM_UP + arguments.evaluations)])
    medians = {
        name: [statistics.median(each) for each in zip(*rows, strict=True)] for name, rows in times.items()
    }
    print("| path | ms | over C++ | ms of CPU | over C++ |\n| --- | --- | --- | --- | --- |")
    for name, pair in medians.items():
        cells = (
            f"{1e3 * ours:.1f} | {ours / base:.3f}" for ours, base in zip(pair, medians["C++"], strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
