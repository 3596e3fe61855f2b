"""The counted claims of the docs, and a smoke run of the experiments."""

import json
import re
import subprocess
import sys

import pytest

from benchmarks import kernels
from benchmarks.common import ROOT, run_json
from benchmarks.precisions import Study, cost_ratio, share_below_fp64


@pytest.fixture(scope="module")
def study(build):
    return Study(build / "steadyqn")


def all_converged(runs):
    return all(run["reason"] == "converged" for run in runs.values())


def test_fp16_history_costs_at_most_a_tenth_more(study):
    runs = study.run("-n", 1000, "--history-precision", "fp16")
    assert all_converged(runs)
    assert cost_ratio(runs, study.run("-n", 1000)) <= 1.1


def test_the_ladder_stays_mostly_below_fp64_for_at_most_a_quarter_more(study):
    runs = study.run("-n", 1000, "--ladder")
    assert all_converged(runs)
    assert share_below_fp64(runs) >= 0.5
    assert cost_ratio(runs, study.run("-n", 1000)) <= 1.25


@pytest.mark.parametrize("problem", ["BDQRTIC", "ENGVAL1", "POWELLSG"])
def test_fp16_evaluations_do_not_grow_with_the_number_of_copies(build, problem):
    command = [
        build / "steadyqn",
        "run",
        "--json",
        "-p",
        problem,
        "-n",
        100,
        "--eval-precision",
        "fp16",
        "--gtol",
        0.1,
    ]
    one, many = (run_json(*command, "--copies", copies)[0]["evaluations"] for copies in (1, 2**14))
    assert many <= 1.5 * one


@pytest.mark.usefixtures("cuda_build")
def test_the_problems_ptx_has_f16_arithmetic():
    ptx = kernels.ptx_by_kernel(ROOT / "src" / "runner" / "problems" / "cuda_machine.cu")
    native = {name: body for name, body in ptx.items() if name.endswith("__half, __half>")}
    assert len(native) == 13
    for name, body in native.items():
        assert re.search(r"\b(mul|fma)(\.rn)?\.f16\b", body), name


@pytest.mark.usefixtures("cuda_build")
def test_history_loops_load_16_bytes_and_use_fp64_only_for_fp64_history():
    ptx = kernels.ptx_by_kernel(ROOT / "src" / "cuda" / "fused_engine.cu")
    assert len(ptx) == 10
    for name, body in ptx.items():
        loop = kernels.history_loop(body)
        assert kernels.wide_loads(loop) >= 2, name
        assert (kernels.fp64_operations(loop) > 0) == name.endswith("double>"), name
        assert not re.search(r"\b(atom|red)\.[\w.]*f(32|64)", body), name


def test_the_cutest_experiments_run_and_resume(tmp_path):
    def experiments(*names):
        command = [sys.executable, "-m", "benchmarks.cutest", "--output", tmp_path, "--problems", *names]
        return subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout

    experiments("beale")
    first = tmp_path / "runs" / "BEALE.json"
    written = first.stat().st_mtime_ns
    assert "2 problems. Left out: DJTL (it branches on x)" in experiments("BEALE", "DENSCHNB", "DJTL")
    assert first.stat().st_mtime_ns == written
    runs = [run for run in json.loads(first.read_text()) if run["setting"] == "FP64 1e-05"]
    assert [run["solved"] and run["true_gradient_norm"] <= 1e-5 for run in runs] == [True] * 6
    assert (tmp_path / "profiles.png").stat().st_size > 10000
