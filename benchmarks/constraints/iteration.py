"""The solver's own time for an iteration with bounds and linear rows, beside NLopt's MMA.

It needs a quiet machine. The objective's time is left out, and so are the iterations that fill the history.
"""

import argparse
import time
from typing import Any

import numpy as np
import steadyqn

from benchmarks.applications.problem import Array
from benchmarks.common import table

MEMORY = 10


class Quadratic:
    """Coupled, so that no diagonal solves it. A third of the variables end on a bound, and each row binds."""

    def __init__(self, size: int) -> None:
        self.size, self.seconds, self.calls = size, 0.0, 0
        self._goal = 0.5 + 0.6 * np.sin(np.arange(size) / 300)

    def __call__(self, x: Array) -> tuple[float, Array]:
        begin = time.perf_counter()
        error, steps = x - self._goal, 1e3 * np.diff(x)
        g = error - np.diff(steps, prepend=0, append=0)
        f = float(error @ error + steps @ steps / 1e3) / 2
        self.seconds += time.perf_counter() - begin
        self.calls += 1
        return f, g

    def rows(self, count: int) -> Array:
        """Means with overlapping positive weights."""
        t = np.linspace(0, np.pi, self.size)
        return np.array([(1 + np.cos(k * t) / 2) / np.sum(1 + np.cos(k * t) / 2) for k in range(count)])


def ours(problem: Quadratic, rows: int, threads: int, iterations: int, rounds: int) -> float:
    constraints = [steadyqn.LinearConstraint(problem.rows(rows), 0.4, 0.4)] if rows else []
    options: dict[str, Any] = {"lower": 0, "upper": 1, "memory": MEMORY, "gtol": 0, "threads": threads}
    seconds = []
    # The difference of two solves leaves out the set-up and the first iterations.
    for limit in (MEMORY + 2, MEMORY + 2 + iterations) * rounds:
        x0 = np.full(problem.size, 0.4)
        result = steadyqn.minimize(
            problem, x0, constraints=constraints, maxiter=limit, hess_inv=False, **options
        )
        if result.nit != limit:
            raise RuntimeError(f"the solve ended early: {result.message}")
        seconds.append(result.solver_seconds)
    return (min(seconds[1::2]) - min(seconds[::2])) / iterations


def mma(problem: Quadratic, rows: int, evaluations: int) -> float:
    """For each evaluation. It runs on one thread, and its rows are inequalities."""
    import nlopt

    matrix = problem.rows(rows)

    def objective(x: Array, gradient: Array) -> float:
        before, begin = problem.seconds, time.perf_counter()
        f, gradient[:] = problem(x)
        problem.seconds = before + time.perf_counter() - begin
        return f

    def limits(out: Array, x: Array, jacobian: Array) -> None:
        begin = time.perf_counter()
        out[:], jacobian[:] = matrix @ x - 0.4, matrix
        problem.seconds += time.perf_counter() - begin

    solver = nlopt.opt(nlopt.LD_MMA, problem.size)
    solver.set_min_objective(objective)
    solver.set_lower_bounds(0)
    solver.set_upper_bounds(1)
    solver.add_inequality_mconstraint(limits, np.zeros(rows))
    solver.set_maxeval(evaluations)
    problem.seconds, problem.calls, begin = 0, 0, time.perf_counter()
    solver.optimize(np.full(problem.size, 0.4))
    return (time.perf_counter() - begin - problem.seconds) / (problem.calls - 1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.constraints.iteration", description=__doc__)
    parser.add_argument("--log-size", type=int, default=23, help="n is 2 to this power")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--iterations", type=int, default=15)
    parser.add_argument("--rounds", type=int, default=2, help="the quickest of so many")
    parser.add_argument("--mma-rows", type=int, nargs="*", default=[1], help="eight take many minutes")
    arguments = parser.parse_args()
    problem, counts = Quadratic(2**arguments.log_size), (0, 1, 8)
    limits = arguments.threads, arguments.iterations, arguments.rounds
    times = [("steadyqn", rows, ours(problem, rows, *limits)) for rows in counts]
    times += [("NLopt's MMA", rows, mma(problem, rows, 4)) for rows in arguments.mma_rows]
    lines = [
        [name, rows, f"{1e3 * seconds:.1f}", f"{seconds / times[0][2]:.2f}"] for name, rows, seconds in times
    ]
    print(
        table([f"n = 2^{arguments.log_size}, with bounds", "linear rows", "ms", "over bounds alone"], lines)
    )


if __name__ == "__main__":
    main()
