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


def mesh(side):
    """The nodes of a square grid, and its triangles."""
    corner = np.arange(side * side).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    points = np.indices((side, side)).reshape(2, -1).T / [4, -8]
    return points, np.vstack([corner + [0, 1, side], corner + [1, side, side + 1]])


def test_cells_from_a_file_count_from_0_or_1(run, tmp_path):
    flags, (points, cells) = "--problem bratu -n 1024", mesh(32)
    for name, table in {"points": points, "from0": cells, "from1": cells + 1}.items():
        np.savetxt(tmp_path / name, table)
    plain = run(flags, "--grid", "none")
    from0, from1 = (run(flags, "--cells", tmp_path / name, status=[0]) for name in ("from0", "from1"))
    placed = run(flags, "--cells", tmp_path / "from1", "--points", tmp_path / "points", status=[0])
    assert (from0["f"], from0["evaluations"]) == (from1["f"], from1["evaluations"])
    for each in (from0, placed):
        assert "grid" not in each
        assert each["evaluations"] <= 0.6 * plain["evaluations"]


def lines(table, separator=",", cell=str, end="\n"):
    return "".join(separator.join(map(cell, row)) + end for row in table.tolist())


def header(table):
    return ",".join("abc"[: table.shape[1]]) + "\n"


def with_columns(table, before="", after=""):
    return "".join(f"{before.format(i)}{row}{after}\n" for i, row in enumerate(lines(table).splitlines()))


WAYS_TO_SAVE = {
    "header": lambda t: header(t) + lines(t),
    "titles": lambda t: "Mesh of 2024,\nNodes,36\n,\n" + header(t) + lines(t) + ",,\n",
    "a title like a header": lambda t: "Node list\n" + lines(t, " "),
    "sep line": lambda t: "sep=|\r\n" + lines(t, "|", end="\r\n"),
    "semicolons and decimal commas": lambda t: lines(t, ";").replace(".", ","),
    "tabs and decimal commas": lambda t: lines(t, "\t").replace(".", ","),
    "quotes and CR": lambda t: lines(t, ", ", '"{}"'.format, "\r"),
    "Fortran": lambda t: lines(t, " \t ", "{:+.5E}".format, " # note, or two\n").replace("E", "D"),
    "trailing separator": lambda t: lines(t, end=",\n"),
    "fence and minus": lambda t: "```csv\n" + lines(t).replace("-", "\u2212") + "```\n",
    "labels": lambda t: with_columns(t, "Na,", ",checked"),
    "row numbers": lambda t: "ID," + header(t) + with_columns(t, "{},"),
    "byte-order mark": lambda t: "\ufeff" + lines(t),
    "UTF-16": lambda t: lines(t, "\t").encode("utf-16"),
}


@pytest.mark.parametrize("flag", ["--points", "--cells"])
def test_a_table_is_read_however_it_was_saved(build, tmp_path, flag):
    def f(text):
        (tmp_path / "table").write_bytes(text if isinstance(text, bytes) else text.encode())
        flags = "run --problem bratu -n 36 --max-iterations 6 --backend cpu --json"
        return run_json(build / "steadyqn", *flags.split(), flag, tmp_path / "table", ok=[1])[0]["f"]

    table = mesh(6)[flag == "--cells"]
    clean = f(lines(table, " "))
    assert f(lines(table[:, :-1])) != clean
    assert {name: f(save(table)) for name, save in WAYS_TO_SAVE.items()} == dict.fromkeys(WAYS_TO_SAVE, clean)
    if flag == "--points":
        assert f("mass,Y (mm),X (mm),note\nkg,mm,mm,\n" + with_columns(table[:, ::-1], "{},", ",")) == clean


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--points", "0 0\n\n1\n", "line 3 of 'table' has 1 coordinates"),
        ("--points", "0 nan\n", "line 1 of 'table' must hold only finite numbers"),
        ("--points", "# x y\n", "holds no points"),
        ("--points", "x,y\n", "holds no points"),
        (
            "--points",
            "about 1,2\n3,4\n",
            "line 1 of 'table' must hold only finite numbers, but has 'about 1'",
        ),
        ("--points", "#DIV/0!,2\n3,4\n", "has '#DIV/0!' in column 1"),
        ("--points", "n/a\n3\n", "has 'n/a' in column 1"),
        ("--points", "1,2\nx,y\n3,4\n", "line 2 of 'table' must hold only finite numbers"),
        ("--points", "1,,2\n3,,4\n", "has nothing in column 2"),
        ("--points", "1,\n3,\n", "has nothing in column 2"),
        ("--points", "x,y,z\n1,2,\n3,4,\n", "has nothing in column 3"),
        ("--points", "x y\n1\n3\n", "has nothing in column 2"),
        ("--points", "1,200;3\n4;5\n", "'1,200', whose comma may mark decimals or thousands"),
        ("--points", "1,5;3\n1.200;5\n", "has '1,5', but line 2 has '1.200'"),
        ("--points", '"x" "y"\n"1" 5 6\n', "has 3 cells, but the header names 2"),
        ("--points", "1 2 3 4\n", "name their columns x, y and z"),
        ("--points", "PK\0\0", "is not text"),
        ("--cells", "0 1\n2 2.5\n", "line 2 of 'table' has 2.5"),
        ("--cells", "0 1\n2\n", "line 2 of 'table' has fewer than 2 nodes"),
        ("--cells", "a,b,c\n0,1,\n1,2,\n", "has nothing in column 3"),
        ("--cells", "1 2 3\n3 4\n", "give --cell-base"),
        ("--cells", "0 1 1000\n", "1000"),
    ],
)
def test_a_damaged_or_ambiguous_table_is_refused(build, tmp_path, flag, text, message):
    (tmp_path / "table").write_text(text)
    done = subprocess.run(
        [build / "steadyqn", "run", flag, "table"], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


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


def test_the_start_can_lead_the_trace(run, tmp_path):
    flags = "-n 20 --ladder --noise 1e-3 --max-iterations 9 --trace"
    result = run(flags, tmp_path / "plain")
    run(flags, tmp_path / "with_start", "--start-row")
    start, *others = csv.DictReader((tmp_path / "with_start").read_text().splitlines())
    assert others == list(csv.DictReader((tmp_path / "plain").read_text().splitlines()))
    assert (start["iteration"], start["precision"], result["first_precision"]) == ("0", "fp16", "fp16")
    assert (float(start["f"]), float(start["gradient_norm"])) == (
        result["first_f"],
        result["first_gradient_norm"],
    )
    assert result["first_f"] == pytest.approx(105, abs=1e-2)


def test_a_relative_tolerance_decides_alone_unless_gtol_is_given(run):
    assert run("-n 50 --relative-gtol 1e-12", status=[0])["gradient_norm"] <= 50e-12
    assert run("-n 50 --relative-gtol 1e-12 --gtol 1e-5", status=[0])["gradient_norm"] > 50e-12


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
        ("run --cell-base 1", "needs --cells"),
        ("run --start-row", "needs --trace"),
        ("compare --trace t.csv", "belong to `run`"),
    ],
)
def test_mistakes_exit_with_2(build, tmp_path, arguments, message):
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
