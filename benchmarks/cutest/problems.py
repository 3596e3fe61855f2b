"""The traced problems: a cache of tapes on disk, and their evaluation."""

import ctypes
import functools
import os
import subprocess
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.cutest import s2mpj
from benchmarks.cutest.tracing import UntraceableError

Vector = NDArray[np.float64]


def build_interpreter(cache: Path) -> None:
    here = Path(__file__).parent
    compiler = os.environ.get("CXX", "c++")
    flags = ["-std=c++17", "-O2", "-ffp-contract=off", "-shared", "-fPIC", f"-I{here.parents[1] / 'include'}"]
    cache.mkdir(parents=True, exist_ok=True)
    subprocess.run([compiler, *flags, here / "tape.cpp", "-o", cache / "tape.so"], check=True)


@functools.cache
def _interpreter(cache: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str((cache / "tape.so").resolve()))
    library.run_tape.argtypes = [
        ctypes.c_void_p,
        ctypes.c_int64,
        ctypes.c_void_p,
        ctypes.c_int64,
        ctypes.c_bool,
    ]
    library.run_tape.restype = None
    return library


class Problem:
    """f and its gradient, in FP64 or with every operation rounded to FP16."""

    def __init__(self, cache: Path, name: str, in_half: bool = False) -> None:
        with np.load(cache / f"{name}.npz") as tape:
            self.x0: Vector = tape["x0"]
            self.lower: Vector = tape["lower"]
            self.upper: Vector = tape["upper"]
            self._operations = tape["operations"]
            self._outputs = tape["outputs"].astype(np.intp)
            constants = tape["constants"].astype(np.float16 if in_half else np.float64)
        self._slots = np.concatenate([self.x0, constants, np.zeros(len(self._operations))])
        self._run = functools.partial(
            _interpreter(cache).run_tape,
            self._operations.ctypes.data,
            len(self._operations),
            self._slots.ctypes.data,
            self.x0.size + constants.size,
            in_half,
        )

    def __call__(self, x: NDArray[np.floating]) -> tuple[float, Vector]:
        self._slots[: self.x0.size] = x
        self._run()
        values = self._slots[self._outputs]
        return float(values[0]), values[1:]


def _require_agreement(cache: Path, name: str) -> None:
    original, traced = s2mpj.load(name), Problem(cache, name)
    nearby = traced.x0 + 1e-3 * (np.abs(traced.x0) + 1e-3) * np.random.default_rng(0).uniform(
        -1, 1, traced.x0.size
    )
    for x in (traced.x0, nearby):
        x = np.clip(x, traced.lower, traced.upper)
        expected = np.append(*original.fgx(x))
        if not np.allclose(np.append(*traced(x)), expected, rtol=1e-7, atol=1e-9 * np.abs(expected).max()):
            raise UntraceableError("its tape disagrees with S2MPJ")


def prepare(cache: Path, name: str) -> str:
    """Traces a problem once, and checks it against S2MPJ. Returns why it is left out, or ''."""
    verdict = cache / f"{name}.verdict"
    if not verdict.exists():
        reason = ""
        try:
            np.savez(cache / f"{name}.npz", **s2mpj.trace(s2mpj.load(name)))
            _require_agreement(cache, name)
        except UntraceableError as error:
            reason = str(error)
        verdict.with_suffix(".partial").write_text(reason)
        verdict.with_suffix(".partial").replace(verdict)
    return verdict.read_text()
