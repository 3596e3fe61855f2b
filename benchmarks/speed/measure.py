"""Takes the measurements. Each runs in a process of its own, and the solvers alternate in rounds."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

from benchmarks.common import ROOT, run_json

HEADLINE = 2**23
SIZES = [10**3, 10**4, 10**5, 10**6, HEADLINE, 10**7, 10**8]
OURS = {"fp64": 208, "fp32": 128, "fp16": 88}  # bytes for each variable, by the history's precision
PEERS = {"liblbfgs": 200, "openblas": 200, "ceres": 300, "torch": 260, "scipy": 330}
# "uniform" and "layered" are five-point stencils, whose tolerance is relative.
SOLVES = [
    ("uniform", 10**6, 1e-5),
    ("layered", 10**6, 1e-5),
    ("POWELLSG", 10**6, 1e-4),
    ("EDENSCH", 10**6, 1e-2),
]
SOLVE_SOLVERS = ["fp64", "fp16", "liblbfgs"]
Row = dict[str, Any]


def build_benchmarks(build: Path, targets: list[str]) -> None:
    subprocess.run(["cmake", "-S", ROOT, "-B", build, "-DSTEADYQN_BENCHMARKS=ON"], check=True)
    jobs = str(len(os.sched_getaffinity(0)))
    subprocess.run(["cmake", "--build", build, "--parallel", jobs, "--target", *targets], check=True)


def _fits(solver: str, n: int) -> bool:
    lines = Path("/proc/meminfo").read_text().splitlines()
    available = next(1024 * int(line.split()[1]) for line in lines if line.startswith("MemAvailable"))
    return n * ({**OURS, **PEERS}[solver] + 8) < 0.92 * available


def _iteration_jobs(sizes: list[int], threads: int, rounds: int) -> list[Row]:
    jobs = []
    for n in sizes:
        for round_number in range(rounds):
            for solver in [*OURS, *PEERS]:
                # The ratios that are not close need no more than one long run.
                is_distant = solver in ("scipy", "ceres") or (n > HEADLINE and solver in PEERS)
                if _fits(solver, n) and not (n >= HEADLINE and is_distant and round_number > 0):
                    jobs.append({"kind": "iteration", "solver": solver, "n": n, "threads": threads})
            if n == HEADLINE:
                for count in sorted({1, threads}):
                    jobs.append({"kind": "bandwidth", "threads": count})
                for solver in ["bounded"] + ["scipy-bounded"] * (round_number == 0):
                    jobs.append({"kind": "iteration", "solver": solver, "n": n, "threads": threads})
                if threads > 1:
                    jobs += [
                        {"kind": "iteration", "solver": each, "n": n, "threads": 1}
                        for each in ("fp64", "fp16")
                    ]
    return jobs


def _command(job: Row, program: Path) -> list[object]:
    if job["kind"] == "bandwidth":
        return [program, "bandwidth", job["threads"]]
    common = [job["threads"], job["solver"], job["n"]]
    if job["kind"] == "solve":
        return [program, "solve", *common, job["problem"], job["tolerance"]]
    window = [11, 50, 9] if job["n"] <= 10**4 else [11, 20 if job["n"] <= 10**5 else 6, 1]
    if job["solver"] in ("scipy", "scipy-bounded", "torch"):
        return [sys.executable, "-m", "benchmarks.speed.python_peers", *common, *window]
    return [program, "iteration", *common, *window]


def measure_cpu(build: Path, sizes: list[int], threads: int, rounds: int) -> list[Row]:
    jobs = _iteration_jobs(sizes, threads, rounds) + [
        {
            "kind": "solve",
            "solver": solver,
            "n": n,
            "threads": threads,
            "problem": problem,
            "tolerance": tolerance,
        }
        for problem, n, tolerance in SOLVES
        if n <= max(sizes)
        for _ in range(rounds)
        for solver in SOLVE_SOLVERS
    ]
    program = build / "benchmarks" / "cpu_benchmark"
    return [job | run_json(*_command(job, program))[0] for job in tqdm(jobs, desc="CPU")]


def measure_gpu(build: Path, sizes: list[int], rounds: int) -> list[Row]:
    """Empty where there is no GPU."""
    if not run_json(build / "steadyqn", "info", "--json")[0]["devices"]:
        return []
    program = next(build.glob("*/gpu_benchmark"))
    runs = tqdm([n for n in sizes for _ in range(rounds)], desc="GPU")
    return [row | {"kind": "gpu"} for n in runs for row in run_json(program, n) if "seconds" in row]
