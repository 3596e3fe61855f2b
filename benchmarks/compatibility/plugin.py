"""The pytest plugin that selects a suite's tests, patches steadyqn in, and records the outcomes."""

import inspect
import json
import re
from pathlib import Path

import pytest

from benchmarks.compatibility.suite import load


class Recorder:
    def __init__(self, job: Path) -> None:
        self._job, given = job, json.loads(job.read_text())
        self._suite, self._only = load(given["suite"]), given["only"]
        self._outcomes: dict[str, str | None] = {}
        self._is_used = False
        self._suite.patch(given["options"], lambda: setattr(self, "_is_used", True))

    def _selects(self, item: pytest.Item) -> bool:
        if not re.search(self._only, item.nodeid):
            return False
        pattern = next(each for file, each in self._suite.files.items() if item.path.match(file))
        text = item.name
        if isinstance(item, pytest.Function) and not {"method", "solver"} & set(item.fixturenames):
            text += inspect.getsource(item.function).partition("def ")[2]  # decorators name other solvers too
        return re.search(pattern, f"{item.path.name} {text}", re.IGNORECASE) is not None

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        items[:] = filter(self._selects, items)

    def pytest_runtest_logstart(self) -> None:
        self._is_used = False

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            crash = getattr(report.longrepr, "reprcrash", None)
            self._outcomes[report.nodeid] = " ".join(str(crash.message if crash else report.longrepr).split())
        elif report.passed and report.when == "call" and self._is_used:
            self._outcomes[report.nodeid] = None

    def pytest_sessionfinish(self) -> None:
        self._job.write_text(json.dumps(self._outcomes))


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--job", type=Path, help="a file that holds the job, and then each test's failure or null"
    )


def pytest_configure(config: pytest.Config) -> None:
    config.pluginmanager.register(Recorder(config.getoption("job")))
