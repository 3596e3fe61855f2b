"""The annotations help a user, and say what the code does."""

import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import steadyqn
from steadyqn import _types
from steadyqn._options.core_options import OPTION_NAMES

from benchmarks.common import ROOT

PROGRAM = Path(__file__).with_name("typed_program.py")


def test_mypy_accepts_right_calls_and_refuses_wrong_ones(tmp_path):
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", f"--cache-dir={tmp_path}", PROGRAM]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    subprocess.run([sys.executable, PROGRAM], check=True)


def test_every_option_and_reason_has_a_type():
    assert set(_types.SolverOptions.__annotations__) == set(OPTION_NAMES)
    named = set(inspect.signature(steadyqn.minimize).parameters) - {"fun", "x0", "jac", "callback", "options"}
    assert named | set(_types.FurtherOptions.__annotations__) == set(steadyqn.Options.__annotations__)
    enumeration = (ROOT / "include" / "steadyqn" / "result.hpp").read_text().partition("};")[0]
    assert list(typing.get_args(_types.Reason)) == re.findall(r"^  (\w+),", enumeration, re.MULTILINE)
    row = steadyqn.LinearConstraint([[1.0]], 1, 2)
    result = steadyqn.minimize(lambda x: (x @ x, 2 * x), [3], constraints=row, trace=True)
    assert set(result) == set(steadyqn.Result.__annotations__)
