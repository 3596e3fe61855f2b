"""CUTEst's constrained problems from S2MPJ, traced as `benchmarks.cutest` traces the others."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks.applications.problem import Array
from benchmarks.constraints.problem import Flat, Problem, Rows, linear
from benchmarks.cutest import problems, s2mpj
from benchmarks.cutest.tracing import UntraceableError


def sizes() -> dict[str, tuple[int, int]]:
    """The variables and rows of each problem."""
    with (s2mpj._folder() / "probinfo_python.csv").open(newline="") as table:
        rows = [row for row in csv.DictReader(table) if row["ptype"] in ("l", "n")]
    found = {row["problem_name"]: (int(row["dim"]), int(row["mcon"])) for row in rows}
    return {name: size for name, size in found.items() if size[0] <= s2mpj.MAX_VARIABLES}


def _limits(values: Any) -> Array:
    flat = np.asarray(values, float).ravel()
    return np.where(np.abs(flat) >= 1e20, np.copysign(np.inf, flat), flat)


def _trace(problem: Any) -> dict[str, Any]:
    """A tape whose outputs are f, g, c and then the entries of J."""
    recorder, f, gradient, rows = s2mpj.trace_functions(problem, problem.congrps)
    entries = [entry for _, partials in rows for entry in sorted(partials.items(), key=lambda each: each[0])]
    return {
        "x0": np.asarray(problem.x0, float).ravel(),
        **{name: _limits(getattr(problem, "x" + name)) for name in ("lower", "upper")},
        "low": _limits(problem.clower),
        "high": _limits(problem.cupper),
        "row_starts": np.cumsum([0, *(len(partials) for _, partials in rows)]),
        "columns": np.array([column for column, _ in entries], int),
        "is_linear": np.array([all(isinstance(p, float | int) for p in each.values()) for _, each in rows]),
        **recorder.compile([f, *gradient, *(value for value, _ in rows), *(entry for _, entry in entries)]),
    }


def _from_tape(cache: Path, name: str) -> tuple[Problem, Array]:
    """The problem with its linear rows first, and the place of each row in S2MPJ's c."""
    tape = problems.Problem(cache, name)
    with np.load(cache / f"{name}.npz") as file:
        low, high, starts, columns, is_linear = (
            file[key] for key in ("low", "high", "row_starts", "columns", "is_linear")
        )
    n, p = tape.x0.size, low.size
    last: list[Any] = [None, None]

    def outputs(x: Array) -> tuple[float, Array, Array, Array]:
        if last[0] is None or not np.array_equal(last[0], x):
            f, rest = tape(x)
            last[:] = x.copy(), (f, rest[:n], rest[n : n + p], rest[n + p :])
        return last[1]  # type: ignore[no-any-return]

    rows, x0 = [], np.clip(tape.x0, tape.lower, tape.upper)
    if is_linear.any():
        _, _, constants, entries = outputs(np.zeros(n))
        matrix = scipy.sparse.csr_array((entries, columns, starts), (p, n))[is_linear]
        limits = (low - constants)[is_linear], (high - constants)[is_linear]
        rows.append(linear(matrix, *limits))
    if not is_linear.all():
        kept, counts = np.repeat(~is_linear, np.diff(starts)), np.diff(starts)[~is_linear]
        pattern = columns[kept], np.concatenate([[0], np.cumsum(counts)])

        def nonlinear(x: Array) -> tuple[Array, Any]:
            _, _, c, entries = outputs(x)
            return c[~is_linear], scipy.sparse.csr_array((entries[kept], *pattern), (counts.size, n))

        rows.append(Rows(nonlinear, low[~is_linear], high[~is_linear]))
    problem = Problem(lambda x: outputs(x)[:2], x0, rows, tape.lower, tape.upper, geometry={})
    return problem, np.argsort(~is_linear, kind="stable")


def load(cache: Path, name: str) -> Flat:
    return Flat(_from_tape(cache, name)[0])


def _require_agreement(cache: Path, name: str, original: Any) -> None:
    problem, order = _from_tape(cache, name)
    flat = Flat(problem)
    x = flat.x0 + 1e-3 * (np.abs(flat.x0) + 1e-3) * np.random.default_rng(0).uniform(-1, 1, flat.x0.size)
    values = flat.evaluate(x := np.clip(x, flat.lower, flat.upper))
    c, jacobian = original.cJx(x)
    limits = np.where(np.isfinite(flat.low), flat.low, flat.high)
    given = np.where(np.isfinite(flat.low), _limits(original.clower)[order], _limits(original.cupper)[order])
    pairs = [
        (values.c - limits, c.ravel()[order] - given),
        (values.dense_jacobian(), jacobian.toarray()[order]),
    ]
    if len(getattr(original, "objgrps", ())) or hasattr(original, "H"):
        pairs.append((np.append(values.f, values.g), np.append(*original.fgx(x))))
    for ours, theirs in pairs:
        if not np.allclose(ours, theirs, rtol=1e-7, atol=1e-9 * (1 + np.abs(theirs).max())):
            raise UntraceableError("its tape disagrees with S2MPJ")


def prepare(cache: Path, name: str) -> str:
    """Traces a problem, and checks it against S2MPJ. Returns why it is left out, or ''."""
    try:
        original = s2mpj.load(name)
        convert = original.namespace["to_scalar"]
        np.savez(cache / f"{name}.npz", **_trace(original))
        original.namespace["to_scalar"] = convert
        _require_agreement(cache, name, original)
    except UntraceableError as error:
        return str(error)
    return ""
