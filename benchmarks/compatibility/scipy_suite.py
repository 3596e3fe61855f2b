"""SciPy's tests of L-BFGS-B, with the one line changed that a user would change."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

import scipy.optimize
import steadyqn

from benchmarks.compatibility.suite import Suite

MENTION = r"l.?bfgs"


def patch(options: dict[str, Any], used: Callable[[], None]) -> None:
    theirs, their_fmin = scipy.optimize.minimize, scipy.optimize.fmin_l_bfgs_b

    def method(*arguments: Any, **keywords: Any) -> Any:
        used()
        return steadyqn.minimize(*arguments, **keywords | options)

    @functools.wraps(theirs)
    def minimize(*arguments: Any, **keywords: Any) -> Any:
        given = inspect.signature(theirs).bind(*arguments, **keywords).arguments
        name = given.get("method")
        is_default = name is None and given.get("bounds") is not None and not given.get("constraints")
        if is_default or str(name).lower() == "l-bfgs-b":
            given["method"] = method
        return theirs(**given)

    @functools.wraps(their_fmin)
    def fmin_l_bfgs_b(*arguments: Any, **keywords: Any) -> Any:
        used()
        return steadyqn.fmin_l_bfgs_b(*arguments, **keywords | options)

    for name, module in list(sys.modules.items()):  # SciPy's global optimizers have imported them by name
        for old, new in ((theirs, minimize), (their_fmin, fmin_l_bfgs_b)):
            if name.startswith("scipy.") and vars(module).get(new.__name__) is old:
                setattr(module, new.__name__, new)


SUITE = Suite(
    package="scipy",
    files={
        f"optimize/tests/test_{name}.py": MENTION
        for name in ("optimize", "lbfgsb_hessinv", "lbfgsb_setulb", "minimize_constrained", "_basinhopping")
    },
    patch=patch,
    differences={
        "the path is not L-BFGS-B's": r"::test_l_bfgs_b$",
        "messages have other words": r"test_(l_bfgs_b_maxiter|minimize_invalid_bounds|all_bounds_equal)",
        "hess_inv does not show its pairs": r"hessinv.py::test_3",
    },
)
