"""Reads what the compiler makes of the CUDA kernels: registers, occupancy, load widths and FP64 work.

It needs nvcc and no GPU. Nothing here is a measurement of speed.
"""

import re
import subprocess
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, table

# Threads and bytes of shared memory for each multiprocessor.
ARCHITECTURES = {75: (1024, 64 << 10), 80: (2048, 164 << 10), 90: (2048, 228 << 10), 120: (1536, 100 << 10)}
SOURCES = [ROOT / "src" / "cuda" / name for name in ("fused_engine.cu", "cuda_backend.cu")]
TYPE_BYTES = {"double": 8, "float": 4, "__half": 2}


def _nvcc(source: Path, architecture: int, *flags: str) -> tuple[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "output"
        command = [
            "nvcc",
            "-std=c++17",
            "-O3",
            "--expt-relaxed-constexpr",
            f"-I{ROOT}",
            f"-I{ROOT / 'include'}",
        ]
        command += [f"-arch=sm_{architecture}", *flags, str(source), "-o", str(output)]
        log = subprocess.run(command, check=True, capture_output=True, text=True).stderr
        return output.read_text(errors="ignore"), log


def _short_name(mangled: str) -> str:
    name = subprocess.run(["c++filt", mangled], check=True, capture_output=True, text=True).stdout
    name = re.sub(r"\(anonymous namespace\)::|\w+::|^void ", "", name)
    return name.partition("(")[0]


def ptx_by_kernel(source: Path, architecture: int = 80) -> dict[str, str]:
    parts = re.split(r"\.entry (\w+)", _nvcc(source, architecture, "-ptx")[0])
    return {_short_name(name): body for name, body in zip(parts[1::2], parts[2::2], strict=True)}


def history_loop(ptx: str) -> str:
    """The innermost loop that has 16-byte global loads and the most multiply-adds."""
    loops = [
        (ptx.index(f"{jump[1]}:"), jump.end())
        for jump in re.finditer(r"bra(?:\.uni)?\s+(\$\w+);", ptx)
        if ptx.index(f"{jump[1]}:") < jump.start()
    ]
    innermost = [ptx[a:b] for a, b in loops if not any(a < c and d < b for c, d in loops)]
    return max((loop for loop in innermost if wide_loads(loop)), key=lambda loop: loop.count("fma."))


def wide_loads(ptx: str) -> int:
    return len(re.findall(r"ld\.global\.nc\.v4\.[ub]32", ptx))


def fp64_operations(ptx: str) -> int:
    return len(re.findall(r"\b(?:fma|add|sub|mul|cvt)\.[\w.]*f64", ptx))


def resources(source: Path, architecture: int) -> dict[str, str]:
    """Registers, and the occupancy that they and the shared memory allow at m = 10."""
    max_threads, max_shared = ARCHITECTURES[architecture]
    found = {}
    for entry in _nvcc(source, architecture, "-cubin", "-Xptxas=-v")[1].split("Compiling entry function '")[
        1:
    ]:
        name = _short_name(entry.partition("'")[0])
        registers, shared, spills = (
            int(match[1]) if (match := re.search(pattern, entry)) else 0
            for pattern in (r"Used (\d+) registers", r"(\d+) bytes smem", r"(\d+) bytes spill stores")
        )
        threads = 320 if name.startswith("project") else 256
        blocks = min(
            65536 // (threads * -(-registers // 8) * 8), max_shared // (shared + 1024), max_threads // threads
        )
        found[name] = f"{registers}, {blocks * threads / max_threads:.0%}{', SPILLS' * (spills > 0)}"
    return found


def main() -> None:
    rows = []
    for source in SOURCES:
        by_architecture = [resources(source, architecture) for architecture in ARCHITECTURES]
        for name, ptx in sorted(ptx_by_kernel(source).items()):
            if not name.startswith(("combine", "project", "probe")):
                continue
            per_word = "–"
            if not name.startswith("probe"):
                loop = history_loop(ptx)
                words = wide_loads(loop) * 16 / TYPE_BYTES[re.findall(r"\w+", name)[-1]]
                per_word = f"{fp64_operations(loop) / words:.1f}"
            rows.append([f"`{name}`", *(each[name] for each in by_architecture), per_word])
    print(table(["registers, occupancy", *(f"sm_{a}" for a in ARCHITECTURES), "FP64 per history word"], rows))


if __name__ == "__main__":
    main()
