"""The run: the ask/tell solver, and the loops around it."""

from steadyqn._solver.solver import Solver

__all__ = ["Solver"]
