"""A launch's counts, and what a GPU allows."""

import dataclasses
import math

from benchmarks.kernels.block import WARP, Block, Tally
from benchmarks.kernels.code import Kernel
from benchmarks.kernels.launches import Launch

LATENCY = 700e-9  # seconds for a round trip to a busy memory; assumed
# An RTX 5090 does 2 FP64 operations or conversions for each clock and SM.
CONSUMER_FP64_PER_BYTE = 2 * 2.41e9 * 170 / 1792e9


@dataclasses.dataclass(frozen=True)
class Gpu:
    """From NVIDIA's data sheets. The figures after `processors` are for each of them."""

    name: str
    bandwidth: float
    clock: float
    processors: int
    threads: int
    blocks: int
    shared_bytes: int
    shared_bytes_per_clock: int

    @property
    def bytes_in_flight(self) -> float:
        """Little's law."""
        return self.bandwidth / self.processors * LATENCY

    @property
    def clocks_per_byte(self) -> float:
        return self.clock * self.processors / self.bandwidth

    def resident_blocks(self, kernel: Kernel, threads: int) -> int:
        """Each quarter of an SM has 16,384 registers, which a thread takes in eights."""
        warps = 4 * (16384 // (WARP * 8 * math.ceil(kernel.registers / 8)))
        reserved = 1024 if kernel.architecture >= 80 else 0
        by_memory = self.shared_bytes // max(kernel.shared_bytes + reserved, 1)
        return min(min(WARP * warps, self.threads) // threads, by_memory, self.blocks)


GPUS = {
    75: Gpu("RTX 2080 Ti", 616e9, 1.545e9, 68, 1024, 16, 64 << 10, 64),
    80: Gpu("A100", 2039e9, 1.41e9, 108, 2048, 32, 164 << 10, 128),
    90: Gpu("H100", 3350e9, 1.755e9, 132, 2048, 32, 228 << 10, 128),
    100: Gpu("B200", 8000e9, 1.85e9, 148, 2048, 32, 228 << 10, 128),
}


@dataclasses.dataclass(frozen=True)
class Counts:
    """Of the main loop. A share is of the time that its bytes take at the GPU's bandwidth."""

    trips: float  # in series, in one pass
    bytes_in_flight: float  # for each SM: the bytes of its blocks' passes, over their trips
    fp64_per_byte: float
    issue_share: float
    shared_memory_share: float

    def loads(self, gpu: Gpu) -> dict[str, float]:
        """Each limit's time, as a multiple of the time that the bytes take."""
        return {
            "latency": gpu.bytes_in_flight / self.bytes_in_flight,
            "FP64": self.fp64_per_byte / CONSUMER_FP64_PER_BYTE,
            "issue": self.issue_share,
            "shared memory": self.shared_memory_share,
        }

    def bounds(self, gpu: Gpu) -> set[str]:
        """What would hold a streaming pass below the memory's bandwidth."""
        return {name for name, load in self.loads(gpu).items() if load > 1}


def _main_loop(block: Block) -> tuple[Tally, int]:
    """The sum over its passes, and their number. It is the outermost loop that moves much of the bytes."""
    loops = [
        visits
        for _, visits in sorted(block.visits.items())
        if 3 * (visits[-1].bytes - visits[0].bytes) > block.tally.bytes
    ]
    if not loops:
        return block.tally, 1
    visits = loops[0]
    first, last = dataclasses.astuple(visits[0]), dataclasses.astuple(visits[-1])
    return Tally(*(b - a for a, b in zip(first, last, strict=True))), len(visits) - 1


def _run(kernel: Kernel, launch: Launch, blocks: int) -> Block:
    block = Block(kernel, launch.with_blocks(blocks))
    block.run()
    return block


def count_main_loop(kernel: Kernel, launch: Launch) -> Counts:
    """One block does all the work, so that it makes many passes."""
    gpu = GPUS[kernel.architecture]
    tally, passes = _main_loop(_run(kernel, launch, 1))
    clocks = tally.bytes * gpu.clocks_per_byte
    return Counts(
        tally.trips / passes,
        gpu.resident_blocks(kernel, math.prod(launch.block)) * tally.bytes / max(tally.trips, 1),
        tally.fp64_operations / tally.bytes,
        tally.instructions / (4 * WARP) / clocks,
        tally.shared_bytes / gpu.shared_bytes_per_clock / clocks,
    )


def count_least_trips(kernel: Kernel, launch: Launch) -> int:
    """From start to end, in a full wave of blocks with one pass each: so with the last block's merge."""
    gpu = GPUS[kernel.architecture]
    wave = gpu.processors * gpu.resident_blocks(kernel, math.prod(launch.block))
    return _run(kernel, launch, wave).tally.trips
