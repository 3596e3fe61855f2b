"""Every solver on one problem, stopped and timed by the same rule. All keep 10 pairs."""

import contextlib
import ctypes
import ctypes.util
import dataclasses
import functools
import json
import os
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
import steadyqn
from threadpoolctl import threadpool_limits

from benchmarks.applications.fields import bratu
from benchmarks.applications.problem import Array, Problem, inverse_laplacian

RELATIVE_TOLERANCE = 1e-5
MAX_EVALUATIONS = 4000
PRICES = {"float16": 0.25, "float32": 0.5, "float64": 1.0}
SCALES = (1e-12, 1.0, 1e12)  # of the preconditioner
SYSTEM_PYTHON = "/usr/bin/python3"  # the one that has Debian's petsc4py


@dataclasses.dataclass(frozen=True)
class Run:
    reached: bool
    evaluations: int
    seconds: float
    f: float
    by_dtype: dict[str, int]
    capped: bool  # it spent the whole budget; a run that is neither this nor `reached` gave up

    def __str__(self) -> str:
        return f"{'' if self.reached else 'over ' if self.capped else 'gave up at '}{self.evaluations}"

    @property
    def price(self) -> float:
        return sum(PRICES[dtype] * count for dtype, count in self.by_dtype.items())


class DoneError(Exception):
    pass


class Referee:
    """The objective on flat vectors. It raises DoneError at the first FP64 point that meets the tolerance."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.lower, self.upper = (
            np.broadcast_to(b, problem.x0.shape).ravel() for b in (problem.lower, problem.upper)
        )
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self.x0 = np.clip(problem.x0.ravel().astype(float), self.lower, self.upper)
        self.tolerance = RELATIVE_TOLERANCE * self._norm(self.x0, self._evaluate(self.x0)[1])
        self.counts: Counter[str] = Counter()
        self.reached = False
        self.f = np.inf

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            f, g = self.problem.fun(x.astype(float, copy=False).reshape(self.problem.x0.shape))
        return float(f), g.ravel()

    def _norm(self, x: Array, g: Array) -> float:
        if self.bounded:
            g = np.where(((x <= self.lower) & (g > 0)) | ((x >= self.upper) & (g < 0)), 0, g)
        return float(max(g.max(), -g.min()))

    def __call__(self, x: Array) -> tuple[float, Array]:
        self.counts[x.dtype.name] += 1
        f, g = self._evaluate(x)
        if x.dtype != np.float64:
            f = float(np.float32(f))  # a narrow objective sums f in FP32
        elif self._norm(x, g) <= self.tolerance:
            self.reached = True
        self.f = f
        if self.reached or self.counts.total() >= self.budget:
            raise DoneError
        return f, g


def _steadyqn(referee: Referee, **options: Any) -> None:
    shape = referee.problem.x0.shape

    def fun(x: Array) -> tuple[float, Array]:
        f, g = referee(x.ravel())
        return f, g.reshape(shape)

    if referee.bounded:
        options["bounds"] = scipy.optimize.Bounds(referee.lower.reshape(shape), referee.upper.reshape(shape))
    steadyqn.minimize(fun, referee.x0.reshape(shape), gtol=referee.tolerance, hess_inv=False, **options)


def _scipy(referee: Referee) -> None:
    bounds = scipy.optimize.Bounds(referee.lower, referee.upper) if referee.bounded else None
    scipy.optimize.minimize(
        referee, referee.x0, jac=True, method="L-BFGS-B", bounds=bounds, options={"gtol": 0, "ftol": 0}
    )


def _pytorch(referee: Referee) -> None:
    import torch

    x = torch.tensor(referee.x0, requires_grad=True)

    def closure() -> float:
        f, g = referee(x.detach().numpy())
        x.grad = torch.from_numpy(g)
        return f

    limits = {"max_iter": referee.budget, "tolerance_grad": 0, "tolerance_change": 0}
    torch.optim.LBFGS([x], history_size=10, line_search_fn="strong_wolfe", **limits).step(closure)


def _liblbfgs(referee: Referee) -> None:
    library = ctypes.CDLL(ctypes.util.find_library("lbfgs"))
    doubles, size = ctypes.POINTER(ctypes.c_double), referee.x0.size
    done = False

    @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, doubles, doubles, ctypes.c_int, ctypes.c_double)  # type: ignore[untyped-decorator]
    def evaluate(_user: Any, x: Any, g: Any, _size: int, _step: float) -> float:
        nonlocal done
        gradient = np.ctypeslib.as_array(g, (size,))
        try:
            if not done:
                f, gradient[:] = referee(np.ctypeslib.as_array(x, (size,)))
                return f
        except DoneError:
            done = True
        gradient[:] = 0  # no exception crosses C, but this ends the solve
        return -1e300

    parameters = (ctypes.c_double * 32)()  # lbfgs_parameter_t begins with int m and double epsilon
    library.lbfgs_parameter_init(parameters)
    ctypes.c_int.from_buffer(parameters).value = 10
    parameters[1] = 0
    x = referee.x0.copy()
    library.lbfgs(size, x.ctypes.data_as(doubles), None, evaluate, None, None, parameters)


def _tao(referee: Referee) -> float:
    """Debian's petsc4py needs Debian's NumPy, so it runs in a process of its own, over shared memory."""
    with tempfile.NamedTemporaryFile(dir="/dev/shm") as file:
        shared = np.memmap(file.name, float, "w+", shape=(4, referee.x0.size))
        shared[:] = referee.x0, referee.x0, referee.lower, referee.upper
        command = [
            SYSTEM_PYTHON,
            "-I",
            str(Path(__file__).with_name("tao.py")),
            file.name,
            str(int(referee.bounded)),
        ]
        with subprocess.Popen(
            command,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
        ) as child:
            assert child.stdin is not None
            assert child.stdout is not None
            if not child.stdout.readline():
                raise RuntimeError("PETSc did not start: apt-get install python3-petsc4py")
            start = time.perf_counter()
            with contextlib.suppress(DoneError):
                while child.stdout.readline():
                    f, shared[1] = referee(np.asarray(shared[0]))
                    print(f, file=child.stdin)
            seconds = time.perf_counter() - start
            child.kill()
            return seconds


# A solver may return its own time, to leave out its start-up.
SOLVERS: dict[str, Callable[[Referee], float | None]] = {
    "steadyqn": _steadyqn,
    "SciPy": _scipy,
    "grid": lambda referee: _steadyqn(referee, **referee.problem.geometry),
    "scalar": functools.partial(_steadyqn, scaling="scalar"),
    "ladder": functools.partial(_steadyqn, eval_dtype=list(PRICES)),
    "PyTorch": _pytorch,
    "liblbfgs": _liblbfgs,
    "TAO": _tao,
}


def bratu_evaluations(side: int) -> list[int]:
    """With the inverse Laplacian as the preconditioner, at each of SCALES."""
    problem, solve = bratu(side), inverse_laplacian(side)

    def evaluations(scale: float) -> int:
        tolerances: dict[str, Any] = {"gtol": 0, "relative_gtol": RELATIVE_TOLERANCE}
        result = steadyqn.minimize(
            problem.fun, problem.x0, preconditioner=lambda q: scale * solve(q), **tolerances
        )
        return result.nfev if result.success else MAX_EVALUATIONS

    return [evaluations(scale) for scale in SCALES]


def run(problem: Problem, solver: str, budget: int = MAX_EVALUATIONS) -> Run:
    referee = Referee(problem, budget)
    with threadpool_limits(1):
        start, seconds = time.perf_counter(), None
        with contextlib.suppress(DoneError):
            seconds = SOLVERS[solver](referee)
        seconds = seconds or time.perf_counter() - start
    evaluations = referee.counts.total()
    capped = not referee.reached and evaluations >= budget
    return Run(referee.reached, evaluations, seconds, referee.f, dict(referee.counts), capped)


def stored_run(
    output: Path, name: str, problem: Problem, solver: str, budget: int = MAX_EVALUATIONS, again: bool = False
) -> Run:
    """Reads the run from its file under `output`, after making it if there is none."""
    path = output / "runs" / f"{name}.{solver}.json"
    if again or not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".partial").write_text(json.dumps(dataclasses.asdict(run(problem, solver, budget))))
        path.with_suffix(".partial").replace(path)
    return Run(**json.loads(path.read_text()))
