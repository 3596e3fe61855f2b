"""The settings of the paper's section 6, native FP16, and the transformations that test invariance."""

import dataclasses
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cutest.problems import Problem, Vector


@dataclasses.dataclass(frozen=True)
class Setting:
    family: str
    gtol: float
    eps_f: float  # the paper's value, told to `paper` and `paper-ms` alone
    dtype: str = "float64"  # x, f and g are rounded to it
    native: bool = False  # so is every operation, and f is summed in FP32
    noise: float = 0.0
    scale: float = 1.0  # on f, the noise and gtol
    copies: int = 1  # k copies act as k·f(z/√k)
    bounded: bool = False  # it is for the bounded problems
    in_dtype: bool = True  # the solver evaluates in `dtype`; otherwise it sees an FP64 objective

    @property
    def name(self) -> str:
        variant = (
            f" x{self.scale:g}" if self.scale != 1 else f" {self.copies} copies" if self.copies > 1 else ""
        )
        family = f"bounded, {self.family}" if self.bounded else self.family
        return f"{family} {self.gtol:.0e}{'' if self.in_dtype else ' hidden'}{variant}"

    @property
    def length_scale(self) -> float:
        return math.sqrt(self.copies)

    @property
    def scaled_gtol(self) -> float:
        return self.gtol * self.scale * self.length_scale


NOISE = Setting("noise", 1e-2, 1e-2, noise=1e-3)
SETTINGS = [NOISE] + [
    dataclasses.replace(family, gtol=gtol)
    for family in (
        Setting("FP64", 0, 2.22e-9),
        Setting("FP32", 0, 1.19e-3, "float32"),
        Setting("FP16", 0, 9.77e-2, "float16"),
        Setting("native FP16", 0, 9.77e-2, "float16", native=True),
    )
    for gtol in (1e-1, 1e-3, 1e-5)
]
BY_NAME = {setting.name: setting for setting in SETTINGS}

BOUNDED = [
    dataclasses.replace(each, bounded=True) for each in (BY_NAME["FP64 1e-05"], BY_NAME["FP32 1e-03"], NOISE)
]

# A scaled gradient would leave a narrow type's range, so the rounding is hidden inside the objective.
INVARIANCE = {
    base: [
        dataclasses.replace(base, scale=1e-6),
        dataclasses.replace(base, scale=1e6),
        dataclasses.replace(base, copies=2**20),
    ]
    for base in (
        NOISE,
        BY_NAME["FP64 1e-05"],
        dataclasses.replace(BY_NAME["FP32 1e-03"], in_dtype=False),
        dataclasses.replace(BY_NAME["FP16 1e-01"], in_dtype=False),
    )
}


class Oracle:
    """The objective as a solver sees it. It counts evaluations and remembers each point's gradient norm."""

    def __init__(self, cache: Path, name: str, setting: Setting, seed: int = 0) -> None:
        self.setting = setting
        self.problem = Problem(cache, name, in_half=setting.native)
        self.evaluations = 0
        self._dtype = np.dtype(setting.dtype)
        # The box is rounded as x is, so that it holds a fixed variable in every precision.
        self.lower, self.upper = (
            bound.astype(self._dtype).astype(float) for bound in (self.problem.lower, self.problem.upper)
        )
        self.x0 = np.clip(self.problem.x0, self.lower, self.upper) * setting.length_scale
        self._random = np.random.default_rng([zlib.crc32(name.encode()), seed])
        self._seen: dict[int, float] = {}

    def rounded(self, z: Any) -> Any:
        """The point at which the problem is evaluated."""
        return (z if self.setting.copies == 1 else z / self.setting.length_scale).astype(
            self._dtype, copy=False
        )

    def __call__(self, z: Any) -> tuple[float, Vector]:
        setting = self.setting
        self.evaluations += 1
        x = self.rounded(z)
        f, g = self.problem(x)
        if setting.noise > 0:
            noise = self._random.uniform(-setting.noise, setting.noise, g.size + 1)
            f, g = f + noise[0], g + noise[1:]
        elif setting.dtype != "float64" and not setting.native:
            f, g = float(self._dtype.type(f)), g.astype(self._dtype).astype(np.float64)
        projected = np.clip(g, x - self.upper, x - self.lower) if setting.bounded else g  # as L-BFGS-B has it
        self._seen[hash(x.tobytes())] = float(np.abs(projected).max()) if math.isfinite(f) else math.nan
        if setting.scale != 1 or setting.copies != 1:
            f, g = f * setting.scale * setting.copies, g * (setting.scale * setting.length_scale)
        return f, g

    def gradient_norm(self, z: Any) -> float:
        """What the last evaluation at z gave, unscaled. NaN if there was none, or f was not finite."""
        return self._seen.get(hash(self.rounded(z).tobytes()), math.nan)
