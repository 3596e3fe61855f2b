"""tidy.py BUILD [FILE...]: runs clang-tidy on these C, C++ and CUDA sources, or on all.

Headers are checked through the sources that include them. BUILD need only be configured.

Most of the time goes to parsing the same headers, so a folder's C++ sources are first checked as one text.
Only if that fails are they checked one by one, for the verdict and the messages.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DEFINITION = re.compile(
    r"^(?!namespace|extern)[A-Za-z[][^\n;({=]*?[ *&](\w+)(?: final)?(?:[({[]| [={:])", re.M
)
INCLUDE = re.compile(r"^#include .*\n", re.MULTILINE)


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


def batches(sources: list[Path]) -> list[list[Path]]:
    groups, taken = defaultdict(list), defaultdict(set)
    for source in sources:
        folder = source.parent.relative_to(ROOT)
        is_test = source.name.endswith("_test.cpp") and folder.name != "cuda"
        is_library = (
            folder.parts[0] == "src" and source.suffix == ".cpp" and source.stem not in ("passes", "absent")
        )
        text = source.read_text()
        joins = (
            (is_test or is_library)
            and not has_unused_using(text)
            and not re.search(r"^#if.*\n#include", text, re.M)
        )
        if joins and is_library:
            names = set(re.findall(DEFINITION, text))
            joins = not names & taken[folder]
            taken[folder] |= names
        groups[(folder, is_test) if joins else source].append(source)
    return sorted(groups.values(), key=len, reverse=True)


def has_unused_using(text: str) -> bool:
    """In a joined text, another source's use of the name would hide this."""
    names = re.findall(r"^using [\w:]+::(\w+);", text, re.MULTILINE)
    return any(len(re.findall(rf"\b{name}\b", text)) == 1 for name in names)


def joined(sources: list[Path]) -> str:
    """The headers first, and then the sources. Each test has its own `namespace rig`, as in the build."""
    headers, bodies = {}, []
    for number, source in enumerate(sources):
        text = source.read_text()
        own = re.findall(INCLUDE, text)
        headers |= dict.fromkeys(own)
        text = text if len(set(own)) < len(own) else re.sub(INCLUDE, "", text)
        bodies.append(text.replace("\nnamespace rig {", f"\nnamespace rig::source{number} {{"))
    return "".join([*headers, *bodies])


def main(build: Path, files: list[Path]) -> int:
    commands = " ".join(
        entry["command"] for entry in json.loads((build / "compile_commands.json").read_text())
    )
    folders = dict.fromkeys(re.findall(r"-isystem[ =](\S+)", commands))
    system_includes = [f"-isystem{folder}" for folder in folders]
    sources = [file for file in files or tracked_files() if file.suffix in (".c", ".cpp", ".cu")]

    with tempfile.TemporaryDirectory() as stubs, ThreadPoolExecutor(os.cpu_count()) as pool:
        write_stubs(Path(stubs))

        def tidy(source: Path) -> subprocess.CompletedProcess[str]:
            command = ["clang-tidy", "--quiet", f"--config-file={ROOT / '.clang-tidy'}", str(source), "--"]
            return subprocess.run(
                [*command, *flags_for(source, system_includes, stubs)], capture_output=True, text=True
            )

        def count_failures(batch: list[Path]) -> int:
            if len(batch) > 1:
                whole = Path(stubs) / "_".join(batch[0].relative_to(ROOT).parts)
                whole.write_text(joined(batch))
                if tidy(whole).returncode == 0:
                    return 0
                print(f"clang-tidy: checking {batch[0].parent} one by one", flush=True)
            failed = [done for done in map(tidy, batch) if done.returncode != 0]
            for done in failed:
                print(done.stdout, done.stderr, flush=True)
            return len(failed)

        failures = sum(pool.map(count_failures, batches(sources)))
    print(f"clang-tidy: {len(sources)} sources, {failures} with findings")
    return failures


if __name__ == "__main__":
    sys.exit(1 if main(Path(sys.argv[1]), [Path(name).resolve() for name in sys.argv[2:]]) else 0)
