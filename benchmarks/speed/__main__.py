"""Times an L-BFGS iteration beside its peers, on the CPU and on a GPU if there is one."""

import argparse
import json
import os
from pathlib import Path

from benchmarks.common import ROOT
from benchmarks.speed.measure import SIZES, build_benchmarks, measure_cpu, measure_gpu
from benchmarks.speed.report import Report


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "speed")
    parser.add_argument("--build", type=Path, default=ROOT / "build-benchmarks", help="CMake's folder")
    parser.add_argument("--max-n", type=float, default=max(SIZES))
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    sizes = [n for n in SIZES if n <= arguments.max_n]
    if not sizes or min(arguments.threads, arguments.rounds) < 1:
        parser.error(f"--max-n must be at least {min(SIZES)}, and --threads and --rounds at least 1")

    build = arguments.build.resolve()
    build_benchmarks(build, ["all"])
    rows = measure_cpu(build, sizes, arguments.threads, arguments.rounds)
    rows += measure_gpu(build, sizes, arguments.rounds)

    arguments.output.mkdir(parents=True, exist_ok=True)
    (arguments.output / "measurements.json").write_text(json.dumps(rows, indent=1))
    report = Report(rows)
    (arguments.output / "speed.md").write_text(report.tables())
    report.plot(arguments.output / "speed.png")
    print(report.tables())


if __name__ == "__main__":
    main()
