"""Reads what the compiler makes of the CUDA kernels: registers, and the bytes that they keep in flight.

It needs nvcc, nvdisasm and no GPU. Nothing here is a measurement of speed.
"""

import dataclasses
import re
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, table

# Threads and bytes of shared memory for each multiprocessor.
ARCHITECTURES = {
    75: (1024, 64 << 10),
    80: (2048, 164 << 10),
    90: (2048, 228 << 10),
    100: (2048, 228 << 10),
    120: (1536, 100 << 10),
}
SOURCES = [ROOT / "src" / "cuda" / name for name in ("fused_engine.cu", "cuda_backend.cu")]
PASSES = ("combine", "precondition", "project", "probe")


def _nvcc(source: Path, architecture: int, *flags: str) -> tuple[bytes, str]:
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
        return output.read_bytes(), log


def _short_name(mangled: str) -> str:
    name = subprocess.run(["c++filt", mangled], check=True, capture_output=True, text=True).stdout
    name = re.sub(r"\(anonymous namespace\)::|\w+::|^void ", "", name)
    return name.partition("(")[0]


def ptx_by_kernel(source: Path, architecture: int = 80) -> dict[str, str]:
    parts = re.split(r"\.entry (\w+)", _nvcc(source, architecture, "-ptx")[0].decode())
    return {_short_name(name): body for name, body in zip(parts[1::2], parts[2::2], strict=True)}


def _disassemble(cubin: bytes) -> dict[str, str]:
    """The toolkit has nvdisasm, and so has the package nvidia-cuda-nvdisasm."""
    packaged = Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin/nvdisasm")
    program = shutil.which("nvdisasm") or next(packaged, "nvdisasm")
    with tempfile.NamedTemporaryFile() as file:
        file.write(cubin)
        file.flush()
        text = subprocess.run([program, "-c", file.name], check=True, capture_output=True, text=True).stdout
    parts = re.split(r"^\.text\.(\w+):", text, flags=re.MULTILINE)
    return {_short_name(name): body for name, body in zip(parts[1::2], parts[2::2], strict=True)}


def wide_loads_in_flight(sass: str) -> int:
    """The most 16-byte global loads that a thread has issued and not yet used, between two branches."""
    pending: list[set[int]] = []
    most = 0
    for operation, operands in re.findall(r"\*/\s+(?:@!?U?P\d\s+)?([\w.]+)([^;]*);", sass):
        registers = [int(number) for number in re.findall(r"\bR(\d+)", operands)]
        if operation.startswith(("BRA", "BAR", "CALL", "EXIT")):
            pending = []
        sources = set(registers if operation.startswith("ST") else registers[1:])
        pending = [load for load in pending if not load & sources]
        if operation.startswith("LDG") and ".128" in operation:
            pending.append(set(range(registers[0], registers[0] + 4)))
        most = max(most, len(pending))
    return most


@dataclasses.dataclass(frozen=True)
class Kernel:
    """At m = 10."""

    registers: int
    spills: bool
    threads: int  # on a multiprocessor, as the registers and the shared memory allow
    loads: int  # in flight for each thread
    fp64_operations: int  # multiply-adds in the code

    @property
    def kilobytes_in_flight(self) -> int:
        return self.threads * self.loads * 16 // 1000


def compile_kernels(source: Path, architecture: int) -> dict[str, Kernel]:
    max_threads, max_shared = ARCHITECTURES[architecture]
    cubin, log = _nvcc(source, architecture, "-cubin", "-Xptxas=-v")
    code, found = _disassemble(cubin), {}
    for entry in log.split("Compiling entry function '")[1:]:
        name = _short_name(entry.partition("'")[0])
        registers, shared, spills = (
            int(match[1]) if (match := re.search(pattern, entry)) else 0
            for pattern in (r"Used (\d+) registers", r"(\d+) bytes smem", r"(\d+) bytes spill stores")
        )
        threads = 320 if name.startswith("project") else 256
        blocks = min(
            65536 // (threads * -(-registers // 8) * 8), max_shared // (shared + 1024), max_threads // threads
        )
        fp64 = len(re.findall(r"\bDFMA\b", code[name]))
        found[name] = Kernel(registers, spills > 0, blocks * threads, wide_loads_in_flight(code[name]), fp64)
    return found


def main() -> None:
    rows = []
    for source in SOURCES:
        by_architecture = [compile_kernels(source, architecture) for architecture in ARCHITECTURES]
        for name in sorted(name for name in by_architecture[0] if name.startswith(PASSES)):
            cells = (each[name] for each in by_architecture)
            rows.append(
                [
                    f"`{name}`",
                    *(f"{k.registers}, {k.kilobytes_in_flight}{', SPILLS' * k.spills}" for k in cells),
                ]
            )
    print(table(["registers, KB in flight for each SM", *(f"sm_{a}" for a in ARCHITECTURES)], rows))


if __name__ == "__main__":
    main()
