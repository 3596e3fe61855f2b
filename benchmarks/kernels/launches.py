"""Gets real launches, with their arguments, from solves on the emulator."""

import dataclasses
import functools
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.common import run_json
from benchmarks.kernels.code import short_names

EMULATED_WAVE = 3  # blocks


@dataclasses.dataclass(frozen=True)
class Launch:
    name: str
    grid: tuple[int, ...]
    block: tuple[int, ...]
    arguments: bytes
    memory: NDArray[np.uint32]  # the workspace after the solve, for kernels that read tables
    memory_address: int
    repeats: bool  # in each iteration

    @property
    def fills_device(self) -> bool:
        """If so it strides over its work, and any other number of blocks would do."""
        return self.grid == (EMULATED_WAVE, 1, 1)

    def with_blocks(self, blocks: int) -> "Launch":
        return dataclasses.replace(self, grid=(blocks, 1, 1)) if self.fills_device else self

    @property
    def streams(self) -> bool:
        """Whether it is a pass of each iteration over whole vectors."""
        return self.repeats and self.fills_device


@functools.cache
def _kernel_names(program: Path) -> dict[int, str]:
    symbols = subprocess.run(["nm", "--defined-only", program], check=True, capture_output=True, text=True)
    rows = [line.split() for line in symbols.stdout.splitlines() if "_kernel" in line]
    return dict(zip((int(row[0], 16) for row in rows), short_names([row[2] for row in rows]), strict=True))


def launches_of(program: Path, side: int, working: str, memory: int, words: Sequence[str]) -> list[Launch]:
    """Those of the last iteration with a full history, μ = 0 and one trial; then one of each other kernel."""
    with tempfile.NamedTemporaryFile() as file:
        *lines, last = run_json(program, side, working, file.name, f"memory={memory}", *words)
        workspace = np.fromfile(file.name, np.uint32)
    ends = [place for place, line in enumerate(lines) if "mu" in line]
    usual = [
        range(before + 1, after)
        for before, after in zip(ends[memory + 1 :], ends[memory + 2 :], strict=False)
        if lines[after]["evaluations"] == lines[before]["evaluations"] + 1 and lines[after]["mu"] == 0
    ]
    if not usual:
        raise RuntimeError(f"no usual iteration in {working} with m = {memory} and {words}")
    others = {line["kernel"]: place for place, line in enumerate(lines) if "kernel" in line}
    for place in usual[-1]:
        others.pop(lines[place]["kernel"], None)
    return [
        Launch(
            _kernel_names(program)[lines[place]["kernel"]],
            tuple(lines[place]["grid"]),
            tuple(lines[place]["block"]),
            bytes.fromhex(lines[place]["arguments"]),
            workspace,
            last["workspace"],
            place in usual[-1],
        )
        for place in [*usual[-1], *others.values()]
    ]
