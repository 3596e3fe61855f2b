import csv
import json
import os
import pty
import signal
import subprocess

import numpy as np
import pytest

from benchmarks.applications.problem import dirichlet_energy
from benchmarks.common import run_json
from benchmarks.cutest import s2mpj

CUTEST = ["ARWHEAD", "BDQRTIC", "COSINE", "DIXON3DQ", "EDENSCH", "ENGVAL1", "FREUROTH", "GENROSE", "LIARWHD"]
CUTEST += ["NONDIA", "POWELLSG", "TRIDIA"]


@pytest.fixture(params=["cpu", "cuda"])
def backend(request):
    return request.param


@pytest.fixture
def program(request, backend):
    """Finds a program's build for the backend: the emulated one for CUDA."""
    build = request.getfixturevalue("build" if backend == "cpu" else "cuda_build")
    native = {"steadyqn_runner": build / "steadyqn", "evaluate_problem": build / "tests" / "evaluate_problem"}
    return lambda name: native[name] if backend == "cpu" else build / "tests" / f"{name}_emulated"


@pytest.fixture
def run(program, backend):
    def run(flags, *more, status=(0, 1), command="run"):
        runner = program("steadyqn_runner")
        return run_json(runner, command, "--backend", backend, "--json", *flags.split(), *more, ok=status)[0]

    return run


@pytest.fixture
def evaluate(program):
    def evaluate(name, x, precision="fp64", mode="native"):
        text = " ".join(map(repr, x.tolist()))
        command = [program("evaluate_problem"), name, precision, mode]
        return json.loads(
            subprocess.run(command, input=text, text=True, capture_output=True, check=True).stdout
        )

    return evaluate


@pytest.mark.parametrize("name", CUTEST)
def test_problems_match_s2mpj(evaluate, name):
    for n in (8, 36):
        reference = s2mpj.load(name, n)
        x = np.random.default_rng(n).uniform(-2, 2, n)
        f, g = reference.fgx(x)
        found = evaluate(name, x)
        np.testing.assert_allclose(found["start"], reference.x0.ravel(), rtol=1e-15)
        np.testing.assert_allclose([found["f"], *found["gradient"]], [f, *g.ravel()], rtol=1e-11, atol=1e-11)


def test_a_hub_is_summed_over_many_stretches(evaluate):
    x = np.random.default_rng(0).uniform(-1, 1, 10001)
    u = x[:-1] ** 2 + x[-1] ** 2
    found = evaluate("arwhead", x)
    np.testing.assert_allclose(found["f"], (u**2 - 4 * x[:-1] + 3).sum(), rtol=1e-12)
    np.testing.assert_allclose(found["gradient"], [*(4 * u * x[:-1] - 4), 4 * u.sum() * x[-1]], rtol=1e-11)


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (5, 6), (70, 71)])
def test_bratu_is_the_five_point_energy_on_the_squarest_grid(evaluate, shape):
    u = np.random.default_rng(2).uniform(0, 1, shape)
    f, g = dirichlet_energy(u, *2 * [(shape[1] + 1) ** 2 / 5])
    found = evaluate("bratu", u.ravel())
    assert found["f"] == pytest.approx(f - np.exp(u).sum(), rel=1e-12)
    np.testing.assert_allclose(found["gradient"], (g - np.exp(u)).ravel(), rtol=0, atol=1e-11)


@pytest.mark.parametrize(("precision", "roundoff"), [("fp32", 2**-24), ("fp16", 2**-11), ("bf16", 2**-8)])
def test_bratu_in_each_precision(evaluate, precision, roundoff):
    u = np.random.default_rng(3).integers(0, 64, 30) / 128
    exact, found = evaluate("bratu", u), evaluate("bratu", u, precision)
    errors = np.abs(np.subtract(found["gradient"], exact["gradient"]))
    assert 0 < errors.max() <= 8 * roundoff * np.abs(exact["gradient"]).max()
    assert found["f"] == pytest.approx(exact["f"], abs=8 * roundoff * np.exp(u).sum())


def test_bratu_uses_its_grid_unless_told_otherwise(run, tmp_path):
    side = 48
    flags = f"--problem bratu -n {side * side}"
    np.savetxt(
        tmp_path / "points", np.indices((side, side)).reshape(2, -1).T, delimiter=",", header="row, column"
    )
    plain, own = run(flags, "--grid", "none", status=[0]), run(flags, status=[0])
    named, points = (
        run(flags, "--grid", f"1x{side}x{side}", "--axes", "1,2"),
        run(flags, "--points", tmp_path / "points"),
    )
    assert [each.get("grid") for each in (plain, own, named, points)] == [
        None,
        [side, side],
        [1, side, side],
        None,
    ]
    for each in (own, named, points):
        assert each["evaluations"] <= 0.3 * plain["evaluations"]
        assert each["f"] == pytest.approx(plain["f"], rel=1e-9)


def test_bratus_grid_follows_the_copies_and_yields_to_scalar_scaling(run):
    assert run("--problem bratu -n 30 --copies 3", status=[0])["grid"] == [3, 5, 6]
    assert "grid" not in run("--problem bratu -n 30 --scaling scalar", status=[0])
    rows = run("--problem bratu -n 30 --eval-precision fp64", command="compare")["runs"]
    assert [row["method"] for row in rows if "grid" in row] == ["adaptive"]


def test_native_fp16_rounds_every_operation(evaluate):
    x = np.random.default_rng(1).uniform(0.5, 1.5, 200).astype(np.float16)
    native, simulated = (evaluate("GENROSE", x, "fp16", mode)["gradient"] for mode in ("native", "simulate"))
    np.testing.assert_array_equal(simulated, np.float16(evaluate("GENROSE", x)["gradient"]))
    u, v = x[1:] - x[:-1] * x[:-1], x[1:] - 1
    np.testing.assert_array_equal(native[1:-1], (-400 * u * x[:-1])[1:] + (200 * u + 2 * v)[:-1])
    assert np.mean(np.not_equal(native, simulated)) > 0.5


def test_constraints_scaling_and_ftol(run):
    bounded = run("-n 50 --lower 0.25 --upper 2 --l1 2 --max-step 0.1")
    assert (bounded["reason"], bounded["variables_on_bound"]) == ("converged", 50)
    assert bounded["f"] == pytest.approx(1275 / 32 + 25)
    assert bounded["iterations"] >= 8
    assert run("-n 200")["evaluations"] < run("-n 200 --scaling scalar")["evaluations"]
    assert run("-n 200 --ftol 1e-3")["reason"] == "f_tolerance"
    rows = run("-n 20 --lower 0.25 --l1 2 --eval-precision fp32", command="compare")["runs"]
    assert [(row["true_f"], row["true_gradient_norm"]) for row in rows] == [(210 / 32 + 10, 0)] * 3


def test_abbreviations_of_the_first_release_keep_their_meaning(run):
    assert run("-n 9 --l --f 0.5 --g 0 --a 0 --max-s 0")["reason"] == "time_limit"


def test_the_papers_run_with_a_trace(run, backend, tmp_path):
    flags = "--problem Quadratic -n 1e4 --method paper --max-iterations 100 --gtol 0"
    result = run(flags, "--trace", tmp_path / "trace.csv", status=[1])
    assert (result["reason"], result["evaluations"], result["backend"]) == ("max_iterations", 101, backend)
    assert result["f"] == pytest.approx(1.3373, abs=1e-4)
    assert min(result["solver_seconds"], result["objective_seconds"], result["workspace_bytes"]) > 0
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert (len(rows), float(rows[-1]["f"])) == (100, result["f"])


@pytest.mark.parametrize(
    ("name", "f"), [("BDQRTIC", 378.76919), ("ENGVAL1", 109.08814), ("FREUROTH", 11964.577)]
)
def test_published_minima(run, name, f):
    assert run(f"--problem {name} -n 100", status=[0])["f"] == pytest.approx(f, rel=5e-8)


def test_a_noisy_run_resumes_with_the_same_bits(run, tmp_path):
    flags, state = "--problem genrose -n 30 --noise 1e-3 --ladder", tmp_path / "state"
    run(flags, "--max-iterations", 12, "--checkpoint", state)
    resumed, whole = run(flags, "--max-iterations", 40, "--resume", state), run(flags, "--max-iterations", 40)
    assert (resumed["f"], resumed["evaluations"]) == (whole["f"], whole["evaluations"])
    assert run(flags, "--max-iterations", 40, "--seed", 1)["f"] != whole["f"]
    with pytest.raises(RuntimeError, match="saved for 'GENROSE"):
        run(flags, "--resume", state, "--problem", "tridia")


def test_a_start_beyond_fp16_gives_valid_json(run):
    result = run("-n 1e5 --eval-precision fp16", status=[1])
    assert (result["reason"], result["f"]) == ("nonfinite_start", None)
    assert "65504" in result["message"]


def test_compare_reports_the_true_gradient(run):
    rows = run("--problem edensch -n 20 --gtol 1e-2 --max-iterations 40 --method paper", command="compare")[
        "runs"
    ]
    by_precision = {row["eval_precision"]: row for row in rows}
    assert list(by_precision) == ["fp64", "fp32", "fp16", "bf16", "fp16,fp32,fp64"]
    assert by_precision["fp64"]["true_gradient_norm"] == pytest.approx(by_precision["fp64"]["gradient_norm"])
    assert by_precision["fp16"]["true_gradient_norm"] != pytest.approx(by_precision["fp16"]["gradient_norm"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "command is missing"),
        ("run extra", "unexpected argument"),
        ("run --wat", "unrecognized option"),
        ("run --problem nope", "one of quadratic, ARWHEAD"),
        ("run -n 1.5", "whole number"),
        ("run -n ten", "must be a number"),
        ("run -n -5", "n is -5"),
        ("run -n 1e13 --backend cpu", "would need"),
        ("run -n 1e18", "overflows"),
        ("run --problem powellsg -n 10", "multiple of 4"),
        ("run --memory 0", "memory is 0"),
        ("run --noise nan", "noise is nan"),
        ("run --precision fp16", "fp64 or fp32"),
        ("run --trace missing/t.csv", "cannot write the trace"),
        ("run --checkpoint missing/state", "cannot write checkpoint"),
        ("run --resume a --trace ./a", "would overwrite"),
        ("run --grid 10xten", "an entry of --grid is 'ten'"),
        ("run --grid 10x10", "1000"),
        ("run --grid 10x100 --axes 1,1", "axis 1"),
        ("run --grid 10x100 --axes 0 --periodic 1", "periodic"),
        ("run --periodic 0", "need --grid"),
        ("run --points missing", "cannot read the points"),
        ("run --points ragged", "line 3 of 'ragged' has 1 coordinates"),
        ("run --points words", "line 1 of 'words' must hold only finite numbers"),
        ("run --points empty", "holds no points"),
        ("compare --trace t.csv", "belong to `run`"),
    ],
)
def test_mistakes_exit_with_2(build, tmp_path, arguments, message):
    for name, text in {"ragged": "0 0\n\n1\n", "words": "0 nan\n", "empty": "# x y\n"}.items():
        (tmp_path / name).write_text(text)
    done = subprocess.run(
        [build / "steadyqn", *arguments.split()], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_list_info_and_help(build):
    def output(argument):
        return subprocess.run(
            [build / "steadyqn", argument], capture_output=True, text=True, check=True
        ).stdout

    assert [line.split()[0] for line in output("list").splitlines()] == ["quadratic", *CUTEST, "bratu"]
    assert "cpu backend" in output("info")
    assert "--history-precision" in output("--help")


def test_a_terminal_shows_progress_and_ctrl_c_gives_the_result_so_far(build, tmp_path):
    ours, theirs = pty.openpty()
    flags = ["run", "-n", "3e5", "--gtol", "0", "--json", "--checkpoint", tmp_path / "state"]
    with subprocess.Popen([build / "steadyqn", *flags], stdout=subprocess.PIPE, stderr=theirs) as process:
        os.close(theirs)
        assert b"iteration" in os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    os.close(ours)
    assert (process.returncode, result["reason"]) == (1, "cancelled")
    assert result["iterations"] > 0
    assert (tmp_path / "state").exists()
