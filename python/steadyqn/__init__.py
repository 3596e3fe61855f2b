"""Noise-tolerant L-BFGS for huge problems, on the GPU or the CPU."""

from steadyqn._core import system_info
from steadyqn._minimize import minimize
from steadyqn._results import Progress, Result
from steadyqn._solver import Solver

__all__ = ["Progress", "Result", "Solver", "minimize", "system_info"]
