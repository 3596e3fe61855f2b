"""Sharded solves under real launchers, on this machine's loopback. The cases are in the folder `ranks`."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.common import ROOT
from benchmarks.ranks.launch import mpirun, torchrun

CASES = Path(__file__).with_name("ranks")


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    environment = os.environ | {"OMP_NUM_THREADS": "1", "GLOO_SOCKET_IFNAME": "lo"}
    if not Path(importlib.util.cache_from_source(importlib.util.find_spec("torch").origin)).exists():
        # Every rank would compile PyTorch's sources again.
        environment["PYTHONPYCACHEPREFIX"] = str(tmp_path_factory.mktemp("bytecode"))
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def run(launcher, ranks, *arguments):
        command = ["timeout", "600", *map(str, launcher(ranks)), *map(str, arguments)]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


def python_under_mpi(ranks):
    return [*mpirun(ranks), sys.executable]


def assert_all_pass(done, ranks, selections):
    assert done.returncode == 0, done.stdout + done.stderr
    for module, _, part in (selection.partition(":") for selection in selections):
        names = re.findall(rf"^def (case_\w*{part}\w*)", (CASES / f"{module}.py").read_text(), re.MULTILINE)
        assert names
        assert [name for name in names if done.stdout.count(f"passed {name} ") != ranks] == []


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_mpi4py(launch, tmp_path, ranks):
    selections = ["solves", "failures", "constrained", *["resumes"] * (ranks > 1)]
    done = launch(python_under_mpi, ranks, "-m", "mpi4py", CASES, "mpi", tmp_path, *selections)
    assert_all_pass(done, ranks, selections)


@pytest.mark.parametrize(
    ("ranks", "selections"),
    [
        (1, ["solves:minimum", "failures:an_objective", "optimizers:every_way"]),
        (
            2,
            [
                "solves:hess_inv",
                "solves:neighbours",
                "failures:an_objective",
                "optimizers:every_way",
                "constrained_optimizers",
                "example",
                "gloo",
            ],
        ),
        (3, ["optimizers"]),
    ],
)
def test_torch_distributed(launch, tmp_path, ranks, selections):
    assert_all_pass(launch(torchrun, ranks, CASES, "torch", tmp_path, *selections), ranks, selections)


def test_a_rank_that_dies_in_its_own_loop_tells_the_others(launch, tmp_path):
    done = launch(python_under_mpi, 2, CASES, "mpi", tmp_path, "exits:bare_loop")
    assert done.returncode == 1
    assert "rank 0 passed" in done.stdout


def test_ranks_that_are_stuck_in_the_objective_do_not_outlive_the_one_that_failed(launch, tmp_path):
    done = launch(python_under_mpi, 2, CASES, "mpi", tmp_path, "exits:halo")
    assert done.returncode == 1
    assert "LookupError: no such cell" in done.stderr
    assert "Timeout" not in done.stderr


def test_the_mpi_example_finds_one_minimum_on_any_number_of_ranks(launch):
    printed = [launch(python_under_mpi, ranks, ROOT / "examples" / "mpi_membrane.py", 40) for ranks in (1, 3)]
    energies = [float(re.search(r"converged.* energy (\S+)", done.stdout)[1]) for done in printed]
    assert energies[0] == pytest.approx(energies[1], rel=1e-6)


def test_importing_loads_no_engine():
    script = "import sys, steadyqn; steadyqn.Solver([1.0]); assert not {'mpi4py', 'torch'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
