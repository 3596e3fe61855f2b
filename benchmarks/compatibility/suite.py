"""What a suite is. Each is the `SUITE` of a module here, named in `NAMES`."""

import importlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

NAMES = {"scipy": "scipy_suite", "sklearn": "sklearn_suite", "ase": "ase_suite"}


@dataclass(frozen=True)
class Suite:
    """Tests that ship in an installed package. Only those that reach steadyqn are counted."""

    package: str
    # Files in the package, each with a pattern that a test's name or source must hold. "" takes them all.
    files: dict[str, str]
    # patch(options, used) puts steadyqn in place, with further options. Each solve calls used().
    patch: Callable[[dict[str, Any], Callable[[], None]], None]
    # Each documented difference, with a pattern for the names of the tests that fail on it.
    differences: dict[str, str]

    def explain(self, test: str) -> str | None:
        return next((cause for cause, tests in self.differences.items() if re.search(tests, test)), None)


def load(name: str) -> Suite:
    suite: Suite = importlib.import_module(f"{__package__}.{NAMES[name]}").SUITE
    return suite
