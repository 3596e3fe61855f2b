"""The counted claims of the docs, and a smoke run of the experiments."""

import json
import re
import subprocess
import sys

import pytest

from benchmarks import gpu_report, kernels
from benchmarks.applications.solvers import bratu_evaluations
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
    assert len(native) == 14
    for name, body in native.items():
        assert re.search(r"\b(mul|fma)(\.rn)?\.f16\b", body), name


def test_the_application_benchmark_runs_with_every_peer(tmp_path):
    command = [sys.executable, "-m", "benchmarks.applications", "--output", tmp_path]
    subprocess.run([*command, "--problems", "cluster", "nonnegative_factors"], cwd=ROOT, check=True)
    runs = {path.stem: json.loads(path.read_text()) for path in (tmp_path / "runs").iterdir()}
    assert len(runs) == 7 + 4
    assert [name for name, run in runs.items() if not run["reached"]] == []
    assert (tmp_path / "applications.png").stat().st_size > 10000


@pytest.mark.parametrize("side", [63, 255])
def test_bratu_takes_a_dozen_evaluations_at_any_scale_of_its_preconditioner(side):
    assert max(bratu_evaluations(side)) <= 12


def test_the_gpu_report_records_a_failure_and_goes_on():
    report = []
    assert gpu_report.run_step("First", ["no-such-program"], report)[0] is False
    assert gpu_report.run_step("Second", [sys.executable, "-c", "print(6 * 7)"], report) == (True, "42\n")
    assert [entry.split()[2] for entry in report] == ["FAILED", "passed"]


def test_the_cutest_experiments_run_and_resume(tmp_path):
    def experiments(*names):
        command = [sys.executable, "-m", "benchmarks.cutest", "--output", tmp_path, "--problems", *names]
        return subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout

    experiments("beale")
    first = tmp_path / "runs" / "BEALE.json"
    written = first.stat().st_mtime_ns
    printed = experiments("BEALE", "DENSCHNB", "DJTL", "HS4")
    assert "3 problems. Left out: DJTL (it branches on x)" in printed
    assert "| bounded, FP64 1e-05 | 1 | 1 | 1 |" in printed
    assert first.stat().st_mtime_ns == written
    runs = [run for run in json.loads(first.read_text()) if run["setting"] == "FP64 1e-05"]
    assert [run["solved"] and run["true_gradient_norm"] <= 1e-5 for run in runs] == [True] * 6
    assert (tmp_path / "profiles.png").stat().st_size > 10000
