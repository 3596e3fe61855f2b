"""CUTEst's free and bounded problems, from S2MPJ (Gratton and Toint) as optiprofiler bundles it.

S2MPJ evaluates too slowly for 15,000 iterations, so its element and group functions are traced once.
"""

import csv
import importlib.util
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cutest.tracing import Op, Recorder, SymbolicNumpy, UntraceableError

MAX_VARIABLES = 1000
MAX_SOURCE_BYTES = 200_000  # larger files are data fits that take minutes to set up
MAX_OPERATIONS = 400_000


def _folder() -> Path:
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        raise ImportError("the problems come from optiprofiler: pip install '.[benchmarks]'")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


def names(bounded: bool) -> list[str]:
    kind = "b" if bounded else "u"
    with (_folder() / "probinfo_python.csv").open(newline="") as table:
        rows = csv.DictReader(table)
        return sorted(
            row["problem_name"] for row in rows if row["ptype"] == kind and int(row["dim"]) <= MAX_VARIABLES
        )


def _source(name: str) -> Path:
    return _folder() / "src" / "python_problems" / f"{name}.py"


def load(name: str, *parameters: int) -> Any:
    """S2MPJ's own problem object. Its functions find numpy as the `np` in its `namespace`."""
    source_folder = _folder() / "src"
    if str(source_folder) not in sys.path:
        sys.path.append(str(source_folder))
    path = _source(name)
    if path.stat().st_size > MAX_SOURCE_BYTES:
        raise UntraceableError("its data is too large")
    source = path.read_text().replace("import numpy as np", "pass")
    namespace: dict[str, Any] = {"np": np}
    exec(compile(source, path, "exec"), namespace)
    problem = namespace[name](*parameters)
    problem.namespace = namespace
    return problem


def _entry(problem: Any, table: str, index: int, default: Any) -> Any:
    values = getattr(problem, table, ())
    return default if index >= len(values) or values[index] is None else values[index]


def _number(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray | np.generic) else value


def _trace_group(problem: Any, group: int, x: list[Any]) -> tuple[Any, dict[int, Any]]:
    """A group is outer(linear part + weighted elements - constant) / scale."""
    inner = -_number(_entry(problem, "gconst", group, 0.0))
    partials: dict[int, Any] = defaultdict(float)
    if hasattr(problem, "A") and group < problem.A.shape[0]:
        row = problem.A[[group]].tocoo()
        for i, weight in zip(row.col.tolist(), row.data.tolist(), strict=True):
            inner = inner + weight * x[i]
            partials[i] += weight

    elements = _entry(problem, "grelt", group, ())
    weights = _entry(problem, "grelw", group, [1.0] * len(elements))
    for element, weight in zip(elements, weights, strict=True):
        indices = [int(i) for i in problem.elvar[element]]
        arguments = np.array([[x[i]] for i in indices], dtype=object)
        value, derivatives = getattr(problem, problem.elftype[element])(problem, 2, arguments, element)
        inner = inner + _number(weight) * _number(value)
        for i, derivative in zip(indices, derivatives, strict=True):
            partials[i] = partials[i] + _number(weight) * _number(derivative)

    kind = _entry(problem, "grftype", group, "TRIVIAL")
    value, slope = (inner, 1.0) if kind == "TRIVIAL" else getattr(problem, kind)(problem, 2, inner, group)
    scale = _number(_entry(problem, "gscale", group, 1.0))
    scale = scale if abs(scale) > 1e-15 else 1.0
    slope = _number(slope) / scale
    return _number(value) / scale, {i: slope * partial for i, partial in partials.items()}


def trace_functions(
    problem: Any, row_groups: Iterable[int] = ()
) -> tuple[Recorder, Any, list[Any], list[tuple[Any, dict[int, Any]]]]:
    """Records f and its gradient, and the value and partial derivatives of each of those groups."""
    problem.getglobs()
    recorder = Recorder(problem.n, MAX_OPERATIONS)
    x = recorder.variables
    f: Any = 0.0
    gradient: list[Any] = [0.0] * problem.n
    problem.namespace.update(np=SymbolicNumpy(), to_scalar=_number)
    try:
        if hasattr(problem, "H"):
            hessian = problem.H.tocoo()
            for i, j, entry in zip(hessian.row, hessian.col, hessian.data.tolist(), strict=True):
                gradient[i] = gradient[i] + entry * x[j]
            for i in range(problem.n):
                f = recorder.apply(Op.total, f, 0.5 * x[i] * gradient[i])
        for group in getattr(problem, "objgrps", ()):
            value, partials = _trace_group(problem, int(group), x)
            f = recorder.apply(Op.total, f, value)
            for i, partial in partials.items():
                gradient[i] = gradient[i] + partial
        rows = [_trace_group(problem, int(group), x) for group in row_groups]
    except (TypeError, AttributeError) as error:
        raise UntraceableError(f"it needs numbers: {error}") from error
    finally:
        problem.namespace["np"] = np
    return recorder, f, gradient, rows


def trace(problem: Any) -> dict[str, Any]:
    """The arrays of a tape whose outputs are f and then the gradient."""
    recorder, f, gradient, _ = trace_functions(problem)
    lower, upper, x0 = (
        np.asarray(each, np.float64).ravel() for each in (problem.xlower, problem.xupper, problem.x0)
    )
    # S2MPJ writes no bound as 1e20 in places.
    lower, upper = np.where(lower <= -1e20, -np.inf, lower), np.where(upper >= 1e20, np.inf, upper)
    return {"x0": x0, "lower": lower, "upper": upper, **recorder.compile([f, *gradient])}
