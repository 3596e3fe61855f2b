"""ASE's tests of its optimizers. Ours stands in for BFGS too, with which ASE tests what they all share."""

from collections.abc import Callable
from typing import Any

import ase.optimize
import steadyqn.ase

from benchmarks.compatibility.suite import Suite

OF_LBFGS = r"\[LBFGS"


def patch(options: dict[str, Any], used: Callable[[], None]) -> None:
    def construct(self: Any, *arguments: Any, **keywords: Any) -> None:
        used()
        keywords["solver_options"] = options
        steadyqn.ase.LBFGS.__init__(self, *arguments, **keywords)

    for name in ("LBFGS", "LBFGSLineSearch", "BFGS"):
        setattr(ase.optimize, name, type(name, (steadyqn.ase.LBFGS,), {"__init__": construct}))


SUITE = Suite(
    package="ase",
    files={
        "test/optimize/test_optimizers.py": OF_LBFGS,
        "test/optimize/test_pure.py": OF_LBFGS,
        "test/optimize/test_replay.py": OF_LBFGS,
        "test/optimize/test_nsteps.py": "",
        "test/optimize/test_optimize_stepwise.py": "",
        "test/optimize/test_restart.py": "",
        "test/optimize/test_optimizer_restart.py": r"\[BFGS\]",
        "test/filter/test_cellfilter.py": "LBFGS",  # these need asap3
    },
    patch=patch,
    differences={"a replay gives the curvature, but not the same bits as an unbroken run": "test_replay"},
)
