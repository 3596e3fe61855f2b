"""tidy.py BUILD [FILE...]: runs clang-tidy on these C, C++ and CUDA sources, or on all.

Headers are checked through the sources that include them. BUILD need only be configured.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def flags_for(source: Path, system_includes: list[str], stubs: str) -> list[str]:
    flags = [f"-I{ROOT}", f"-I{ROOT / 'include'}", *system_includes, "-Wall", "-Wextra"]
    if source.suffix == ".c":
        return flags
    flags += [
        "-std=c++17",
        "-fopenmp",
        "-fdelayed-template-parsing",  # most templates of the system's headers are never used
        '-DSTEADYQN_VERSION=""',
        '-DSTEADYQN_TEST_DATA=""',
        '-DSTEADYQN_WHY_NO_CUDA=""',
        "-DSTEADYQN_HAS_CUDA",
        '-DSTEADYQN_TOOLKIT_LIBRARIES=""',
    ]
    flags += ["-DOMPI_SKIP_MPICXX", "-isystem", stubs]
    if source.name == "passes.cpp":
        flags += ["-DSTEADYQN_PASSES=avx2_passes", "-DSTEADYQN_SIMD_BYTES=32", "-mavx2", "-mfma", "-mf16c"]
    if source.suffix == ".cu":
        toolkit = Path(shutil.which("nvcc") or "").resolve().parents[1]
        flags += [
            "-xcuda",
            "--cuda-host-only",
            "-nocudalib",
            "-Wno-unknown-cuda-version",
            f"--cuda-path={toolkit}",
        ]
        flags += ["-include", f"{stubs}/cache_hints.h"]
    return flags


def write_stubs(folder: Path) -> None:
    """The headers that clang lacks."""
    (folder / "texture_fetch_functions.h").touch()  # CUDA 13 has dropped it
    (folder / "cache_hints.h").write_text(
        "#pragma clang system_header\n"
        "template <class T> __device__ T __ldcg(const T*);\n"
        "template <class T> __device__ T __ldca(const T*);\n"
        "template <class T> __device__ void __stcg(T*, T);\n"
        "template <class T> __device__ void __stwb(T*, T);\n"
    )
    gcc = subprocess.run(["g++", "-print-file-name=include"], capture_output=True, text=True, check=True)
    for name in ("omp.h", "sanitizer"):
        (folder / name).symlink_to(Path(gcc.stdout.strip()) / name)


def tracked_files() -> list[Path]:
    listed = subprocess.run(["git", "ls-files"], cwd=ROOT, capture_output=True, text=True, check=True)
    return [ROOT / name for name in listed.stdout.splitlines()]


def main(build: Path, files: list[Path]) -> int:
    commands = " ".join(
        entry["command"] for entry in json.loads((build / "compile_commands.json").read_text())
    )
    folders = dict.fromkeys(re.findall(r"-isystem[ =](\S+)", commands))
    system_includes = [f"-isystem{folder}" for folder in folders]
    sources = [file for file in files or tracked_files() if file.suffix in (".c", ".cpp", ".cu")]

    with tempfile.TemporaryDirectory() as stubs, ThreadPoolExecutor(os.cpu_count()) as pool:
        write_stubs(Path(stubs))

        def passes(source: Path) -> bool:
            command = [
                "clang-tidy",
                "--quiet",
                str(source),
                "--",
                *flags_for(source, system_includes, stubs),
            ]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode != 0:
                print(done.stdout, done.stderr, flush=True)
            return done.returncode == 0

        failures = list(pool.map(passes, sources)).count(False)
    print(f"clang-tidy: {len(sources)} sources, {failures} with findings")
    return failures


if __name__ == "__main__":
    sys.exit(1 if main(Path(sys.argv[1]), [Path(name).resolve() for name in sys.argv[2:]]) else 0)
