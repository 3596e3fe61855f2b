"""Runs other packages' own tests of their L-BFGS with steadyqn patched in.

It fails if a test does so for a cause that is no documented difference.
"""

import argparse
import collections
import importlib.resources
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.common import ROOT
from benchmarks.compatibility.suite import NAMES, load

_TESTS_FAILED = 1  # pytest's exit code; higher ones mean that it could not run them


def run(name: str, options: dict[str, Any], only: str = "") -> dict[str, str | None]:
    """The failure of each test, or None."""
    suite = load(name)
    package = Path(str(importlib.resources.files(suite.package)))
    with tempfile.TemporaryDirectory() as folder:
        job, settings = Path(folder, "job.json"), Path(folder, "pytest.ini")
        job.write_text(json.dumps({"suite": name, "options": options, "only": only}))
        settings.touch()
        command = [sys.executable, "-m", "pytest", "-q", "--tb=line", f"--job={job}", "-c", str(settings)]
        command += ["-p", f"{__package__}.plugin", "-p", "no:cacheprovider"]
        command += [
            f"--rootdir={package}",
            f"--confcutdir={package}",
            *(str(package / f) for f in suite.files),
        ]
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        done = subprocess.run(
            command, cwd=folder, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True
        )
        if done.returncode > _TESTS_FAILED or done.returncode < 0 or "suite" in json.loads(job.read_text()):
            raise RuntimeError(f"pytest could not run the tests of {name}:\n{done.stdout}{done.stderr}")
        outcomes: dict[str, str | None] = json.loads(job.read_text())
    return outcomes


def report(name: str, outcomes: dict[str, str | None], verbose: bool) -> bool:
    """Returns whether every failure is explained."""
    suite = load(name)
    by_cause = collections.defaultdict(list)
    for test, failure in outcomes.items():
        if failure is not None:
            by_cause[suite.explain(test)].append(f"{test}: {failure[:200]}")
    version = importlib.import_module(suite.package).__version__
    print(f"{name} {version}: {sum(map(len, by_cause.values()))} of {len(outcomes)} tests fail")
    for cause, failures in by_cause.items():
        print(f"{len(failures):5}  {cause or 'UNEXPLAINED'}")
        if verbose or cause is None:
            print(*(f"       {failure}" for failure in failures), sep="\n")
    return None not in by_cause


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="suite", help=f"{', '.join(NAMES)}; all by default")
    parser.add_argument("--scaling", choices=["diagonal", "scalar"], help="an option for every solve")
    parser.add_argument("--only", default="", help="a pattern for the names of the tests to run")
    parser.add_argument("--verbose", action="store_true", help="list the explained failures too")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(NAMES):
        parser.error(f"no suite is named {unknown.pop()}")
    options = {"scaling": arguments.scaling} if arguments.scaling else {}
    explained = [
        report(name, run(name, options, arguments.only), arguments.verbose)
        for name in arguments.suites or NAMES
    ]
    return 0 if all(explained) else 1


if __name__ == "__main__":
    sys.exit(main())
