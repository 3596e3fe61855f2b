"""For a machine with a GPU: builds the library, runs the CUDA tests and the timings, and writes one report.

It needs only Python's standard library, the CUDA Toolkit, CMake and GoogleTest, and for the NCCL
path of the Python package also PyTorch, NumPy and pip. A step that fails is recorded, and the rest still run.
"""

import argparse
import datetime
import importlib.util
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import ROOT
from benchmarks.ranks.launch import torchrun

KEPT_LINES = 300


def run_step(title: str, command: list[object], report: list[str]) -> tuple[bool, str]:
    print(f"{title} ...", flush=True)
    words, start = [str(word) for word in command], time.monotonic()
    try:
        done = subprocess.run(
            words, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
        )
        passed, output = done.returncode == 0, done.stdout
    except OSError as error:
        passed, output = False, str(error)
    tail = "\n".join(output.splitlines()[-KEPT_LINES:])
    verdict = f"{'passed' if passed else 'FAILED'} in {time.monotonic() - start:.0f} s"
    report.append(
        f"## {title}: {verdict}\n\n````\n$ {' '.join(words)}\n{tail}\n````\n".replace(f"{ROOT}/", "")
    )
    return passed, output


def check_nccl_from_python(build: Path, report: list[str]) -> list[bool]:
    """With one rank on each GPU. The package is installed into the build's folder."""
    if importlib.util.find_spec("torch") is None:
        report.append("## NCCL from Python: not run, since PyTorch is not installed\n")
        return []
    package = build / "python_package"
    has_gpu = "import torch; assert torch.cuda.is_available(), 'this PyTorch sees no GPU'"
    launch = ["env", f"PYTHONPATH={package}", "timeout", "600", *torchrun("gpu")]
    steps: dict[str, list[object]] = {
        "PyTorch's GPUs": [sys.executable, "-c", has_gpu],
        "The Python package": [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--no-deps",
            "-U",
            "-t",
            package,
            ROOT,
        ],
        "NCCL from Python: minimize": [*launch, ROOT / "benchmarks" / "ranks" / "nccl_check.py"],
        "NCCL from Python: DDP and FSDP2": [*launch, ROOT / "examples" / "torch_distributed.py"],
    }
    return [all(run_step(title, command, report)[0] for title, command in steps.items())]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python3 -m benchmarks.gpu_report", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "results" / "gpu-report.md")
    parser.add_argument("--build", type=Path, default=ROOT / "build", help="CMake's folder")
    parser.add_argument("--sizes", type=float, nargs="+", default=[1e4, 1e6, 2**23, 2**25], metavar="N")
    arguments = parser.parse_args()
    build = arguments.build.resolve()
    report: list[str] = []

    def passes(title: str, *command: object) -> bool:
        return run_step(title, list(command), report)[0]

    passes("Commit", "git", "describe", "--always", "--dirty")
    passes("GPUs", "nvidia-smi", "--query-gpu=name,compute_cap,memory.total,driver_version", "--format=csv")
    passes("Toolkit", "nvcc", "--version")
    passed = passes("Configure", "cmake", "-B", build, "-DSTEADYQN_CUDA=ON", "-DSTEADYQN_TESTS=ON")
    passed = passed and passes("Build", "cmake", "--build", build, "--parallel", min(os.cpu_count() or 1, 16))
    has_gpu = (
        passed and "cuda backend: device" in run_step("Devices", [build / "steadyqn", "info"], report)[1]
    )
    if has_gpu:
        outcomes = [passes("CUDA tests", "ctest", "--test-dir", build, "-L", "cuda", "--output-on-failure")]
        outcomes.append(passes("The multigrid example", build / "tests" / "multigrid"))
        outcomes += [
            passes(f"Timings at n = {n:g}", build / "tests" / "gpu_benchmark", int(n))
            for n in arguments.sizes
        ]
        outcomes += check_nccl_from_python(build, report)
        summary = "All steps passed on a GPU." if all(outcomes) else "Some steps FAILED on a GPU."
        passed = all(outcomes)
    else:
        summary = f"Nothing ran on a GPU: {'none is usable' if passed else 'the build failed'}."

    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    heading = f"# steadyqn GPU report\n\n{summary} {datetime.date.today()}, {platform.platform()}.\n"
    arguments.output.write_text("\n".join([heading, *report]))
    print(f"{summary} The report is {arguments.output}")
    return 0 if passed and has_gpu else 1


if __name__ == "__main__":
    sys.exit(main())
