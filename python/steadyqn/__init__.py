"""Noise-tolerant L-BFGS for huge problems, on the GPU or the CPU.

`steadyqn.torch` and `steadyqn.ase` have optimizers for those frameworks. Each loads on first use.
"""

import importlib
from types import ModuleType

from steadyqn._core import system_info
from steadyqn._gradient_check import GradientCheck, check_gradient
from steadyqn._minimize import minimize
from steadyqn._results import Progress, Result
from steadyqn._solver import Solver

__all__ = ["GradientCheck", "Progress", "Result", "Solver", "check_gradient", "minimize", "system_info"]


def __getattr__(name: str) -> ModuleType:
    if name in ("ase", "torch"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
