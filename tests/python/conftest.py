import os
from pathlib import Path

import pytest

from benchmarks.common import ROOT


@pytest.fixture(scope="session")
def build():
    """The folder of the README's test build."""
    folder = Path(os.environ.get("STEADYQN_BUILD", ROOT / "build"))
    assert (folder / "tests" / "cpu_tests").exists(), "build the C++ tests first, as the README says"
    return folder


@pytest.fixture(scope="session")
def cuda_build(build):
    if not (build / "tests" / "emulator").exists():
        pytest.skip("the build has no CUDA Toolkit")
    return build
