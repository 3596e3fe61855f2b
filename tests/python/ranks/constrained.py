"""Constraints on shards find what one process finds."""

import numpy as np
import pytest
import scipy.sparse
import steadyqn
from scipy.sparse.linalg import aslinearoperator
from steadyqn import LinearConstraint, NonlinearConstraint
from world import chain, crash

N = 61
RAMPS = np.linspace(0.5, 1, N) ** np.arange(2)[:, None]


def compare(world, rows, whole, mine, **options):
    alone = steadyqn.minimize(chain, np.ones(N), constraints=whole, **options)
    result = steadyqn.minimize(
        world.sharded(chain, rows), np.ones(N)[rows], constraints=mine, comm=world.comm, **options
    )
    assert (alone.success, result.success) == (True, True)
    np.testing.assert_allclose(world.whole(result.x), alone.x, atol=1e-4)
    np.testing.assert_array_equal(result.jac, chain(world.whole(result.x))[1][rows])
    assert world.is_same([result.fun, result.nfev, result.constr_violation])
    return result, alone


def case_dense_rows_are_common_and_each_rank_gives_its_share(world):
    norm = NonlinearConstraint(lambda x: x @ x, ub=9, jac=lambda x: 2 * x)
    for empty, method in ((None, None), (0, None), (None, "penalty")):
        rows = world.shard(N, empty)
        whole, mine = ([LinearConstraint(RAMPS[:, part], 2, 2), norm] for part in (slice(None), rows))
        result, alone = compare(world, rows, whole, mine, lower=-0.4, constraint_method=method)
        for ours, theirs in zip(result.multipliers, alone.multipliers, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-3)


def case_sparse_rows_and_operators_are_a_ranks_own(world):
    for empty, convert in ((None, aslinearoperator), (0, scipy.sparse.csr_array)):
        rows = world.shard(N, empty)
        squares = NonlinearConstraint(np.square, ub=0.5, jac=lambda x, to=convert: to(np.diag(2 * x)))
        whole, mine = (
            [squares, LinearConstraint(convert(np.eye(size)), lb=-0.6)]
            for size in (N, rows.stop - rows.start)
        )
        result, alone = compare(world, rows, whole, mine)
        for ours, theirs in zip(result.multipliers, alone.multipliers, strict=True):
            np.testing.assert_allclose(world.whole(ours), theirs, atol=1e-2)


def case_the_worst_row_is_named_with_its_rank(world):
    limits = [9, 9, -1 if world.is_last else 9]
    first = LinearConstraint(scipy.sparse.eye_array(3, 5), ub=limits)
    result = steadyqn.minimize(chain, np.ones(5), lower=0, constraints=first, comm=world.comm)
    assert result.reason == "infeasible"
    assert (
        "row 2 of constraints[0]" + (f" on rank {world.size - 1}" if world.size > 1 else "") in result.message
    )


def case_a_failure_in_or_before_a_constraint_ends_the_solve_on_all(world):
    def solve(fun, c):
        norm = NonlinearConstraint(c, ub=1, jac=lambda x: 2 * x)
        steadyqn.minimize(fun, np.ones(5), constraints=norm, comm=world.comm)

    def norm(x):
        return world.whole(x) @ world.whole(x) / world.size

    for call in (1, 3):
        with world.last_raises(LookupError, "no such cell"):
            solve(chain, world.fails_at(call, norm, crash))
        with world.last_raises(LookupError, "no such cell"):
            solve(world.fails_at(call, chain, crash), norm)


def case_ranks_must_agree_on_the_common_rows(world):
    if world.size == 1:
        return
    row = np.ones((1, 5))
    for constraint in (
        LinearConstraint(row, ub=world.rank),
        LinearConstraint(scipy.sparse.csr_array(row) if world.is_last else row),
        NonlinearConstraint(lambda x: x[: 1 + world.rank], jac=lambda x: np.eye(1 + world.rank, 5)),
    ):
        with pytest.raises(ValueError, match=r"constraints\[0\] differs"):
            steadyqn.minimize(chain, np.ones(5), constraints=constraint, comm=world.comm)
    with pytest.raises(ValueError, match="finite differences need all of x"):
        steadyqn.minimize(chain, np.ones(5), constraints=NonlinearConstraint(np.sum), comm=world.comm)
