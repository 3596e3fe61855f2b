"""The solves whose launches are counted. Together they launch every kernel in each of its forms."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from pathlib import Path

from benchmarks.kernels.launches import Launch, launches_of

MEMORIES = (5, 10, 20)
PRECISIONS = [("fp64", "fp64"), ("fp64", "fp32"), ("fp64", "fp16"), ("fp32", "fp32"), ("fp32", "fp16")]
# The words for launches.cpp. An operator splits `precondition`, as a grid does, and a step limit assembles d.
FORMS = {
    "default": [],
    "split": ["operator", "max_step=1000"],
    "grid": ["grid"],
    "points": ["points"],
    "bounds": ["bounds", "max_step=1000"],
    "FP16 evaluation": ["evaluation_precisions=fp16"],
}


@dataclasses.dataclass(frozen=True)
class Case:
    engine: str
    form: str
    working: str
    history: str
    memory: int

    def __str__(self) -> str:
        return f"{self.engine}, {self.form}, {self.working}/{self.history}, m = {self.memory}"

    def side(self, passes: int) -> int:
        """Of a square of enough variables for so many passes of one block's main loop, or more."""
        if self.form == "grid":  # 18 of its rows
            return 192
        tile = 1024 if self.history == "fp64" else 2048
        return 16 * math.ceil(math.sqrt(passes * tile) / 16)

    def launches(self, build: Path, passes: int) -> list[Launch]:
        words = [f"engine={self.engine}", f"history_precision={self.history}", *FORMS[self.form]]
        return launches_of(
            build / "tests" / "kernel_launches", self.side(passes), self.working, self.memory, words
        )


def cases(memories: Sequence[int] = MEMORIES) -> list[Case]:
    """The cuBLAS engine's own kernels and the levels do not depend on m. The other forms are worst at the
    least m."""
    every, same = PRECISIONS, [pair for pair in PRECISIONS if pair[0] == pair[1]]
    groups = [
        ("fused", ["default", "split"], every, memories),
        ("fused", ["grid"], every, memories[:1]),
        ("fused", ["points"], [every[0], every[-1]], memories[:1]),
        ("fused", ["bounds", "FP16 evaluation"], same, memories[:1]),
        ("cublas", ["default", "split", "bounds", "FP16 evaluation"], same, memories[:1]),
    ]
    return [
        Case(engine, form, *precisions, memory)
        for engine, forms, pairs, sizes in groups
        for form, precisions, memory in itertools.product(forms, pairs, sizes)
    ]
