"""The solves whose launches are counted. Together they launch the kernels in each of their forms."""

import dataclasses
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path

from benchmarks.kernels.launches import Launch, launches_of

PASSES = 3  # of one block's main loop
# The first does nothing, the seams need several ranks, and the rest are the constraints'.
UNCOUNTED = re.compile("empty_kernel|element_kernel<(Pack|Sum)Seam>|row_(step|operation)_kernel")
MEMORIES = (5, 10, 20)
PRECISIONS = [("fp64", "fp64"), ("fp64", "fp32"), ("fp64", "fp16"), ("fp32", "fp32"), ("fp32", "fp16")]
# The words for launches.cpp. An operator splits `precondition`, as a grid does, and a step limit assembles d.
FORMS = {
    "default": [],
    "split": ["operator", "max_step=1000"],
    "grid": ["grid"],
    "points": ["points"],
    "mesh": ["points", "mesh"],
    "bounds": ["bounds", "max_step=1000"],
    "FP16 evaluation": ["evaluation_precisions=fp16"],
}
LEVELS = ("grid", "points", "mesh")


@dataclasses.dataclass(frozen=True)
class Case:
    engine: str
    form: str
    working: str
    history: str
    memory: int

    def __str__(self) -> str:
        return f"{self.engine}, {self.form}, {self.working}/{self.history}, m = {self.memory}"

    @property
    def side(self) -> int:
        """Of a square of enough variables for PASSES, or more."""
        if self.form in LEVELS:  # 8 rows of the grid, and a mesh whose level 1 is not small
            return 128
        tile = 1024 if self.history == "fp64" else 2048
        return 16 * math.ceil(math.sqrt(PASSES * tile) / 16)

    def launches(self, build: Path) -> list[Launch]:
        """One of each kernel. With levels only theirs, since the rest are as in the form `split`."""
        words = [f"engine={self.engine}", f"history_precision={self.history}", *FORMS[self.form]]
        found = launches_of(build / "tests" / "kernel_launches", self.side, self.working, self.memory, words)
        if self.form in LEVELS:  # the grid over points is counted in the form `grid`
            theirs = "level|element" if self.form == "grid" else "sparse|record|element"
            found = [launch for launch in found if re.search(theirs, launch.name)]
        return list({launch.name: launch for launch in sorted(found, key=lambda each: each.streams)}.values())


def cases(memories: Sequence[int] = MEMORIES) -> list[Case]:
    """The cuBLAS engine's own kernels and the levels do not depend on m. The other forms are worst at the
    least m."""
    every, same = PRECISIONS, [pair for pair in PRECISIONS if pair[0] == pair[1]]
    groups = [
        ("fused", ["default", "split"], every, memories),
        ("fused", ["grid", "mesh"], every, memories[:1]),
        ("fused", ["points"], every[:1], memories[:1]),
        ("fused", ["bounds", "FP16 evaluation"], same, memories[:1]),
        ("cublas", ["default", "split", "bounds", "FP16 evaluation"], same, memories[:1]),
    ]
    return [
        Case(engine, form, *precisions, memory)
        for engine, forms, pairs, sizes in groups
        for form, precisions, memory in itertools.product(forms, pairs, sizes)
    ]
