"""Noise-tolerant L-BFGS for huge problems, on the GPU or the CPU.

`steadyqn.torch` and `steadyqn.ase` have optimizers for those frameworks. Each loads on first use.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from steadyqn._constraints.given import LinearConstraint, NonlinearConstraint
from steadyqn._core import RankError, system_info
from steadyqn._fmin import fmin_l_bfgs_b
from steadyqn._gradient_check import GradientCheck, check_gradient
from steadyqn._minimize import minimize
from steadyqn._results.fields import Progress, Result
from steadyqn._solver.solver import Solver
from steadyqn._types import Cells, Grid, Options, Points

__all__ = [
    "Cells",
    "GradientCheck",
    "Grid",
    "LinearConstraint",
    "NonlinearConstraint",
    "Options",
    "Points",
    "Progress",
    "RankError",
    "Result",
    "Solver",
    "check_gradient",
    "fmin_l_bfgs_b",
    "minimize",
    "system_info",
]


if TYPE_CHECKING:
    from steadyqn import ase as ase
    from steadyqn import torch as torch
else:

    def __getattr__(name: str) -> ModuleType:
        if name in ("ase", "torch"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
