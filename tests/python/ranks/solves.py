"""`minimize` and `Solver` on shards find what one process finds."""

import numpy as np
import pytest
import steadyqn
from steadyqn._ranks.communicators import ranks_of
from world import chain, wells

N = 61
RAMP = np.linspace(-0.5, 0.5, N)


def compare(world, x0, empty=None, whole=(), **options):
    """`whole` names the options that have a row for each row of x."""
    rows = world.shard(len(x0), empty)
    alone = steadyqn.minimize(chain, x0, **options)
    options |= {name: options[name][rows] for name in whole}
    result = steadyqn.minimize(world.sharded(chain, rows), x0[rows], comm=world.comm, **options)
    assert (alone.success, result.success) == (True, True)
    np.testing.assert_allclose(world.whole(result.x), alone.x, atol=10 * options.get("gtol", 1e-5))
    assert abs(result.nfev - alone.nfev) <= 2 + alone.nfev // 10
    assert result.fun == pytest.approx(alone.fun, rel=1e-5)
    assert world.is_same([result.fun, result.nfev, result.gradient_norm])
    return result, alone


def case_the_minimum_is_that_of_one_process(world):
    for empty in (None, 0, world.size - 1):
        compare(world, np.zeros(N), empty)
    compare(world, np.zeros(N), method="lbfgs", max_step=0.2)
    compare(world, np.zeros(N, np.float32), 0, gtol=1e-3, history_dtype="float16")
    compare(world, np.zeros(N), 0, eval_dtype=["float32", "float64"])


def case_bounds_weights_and_diagonals_are_shards_too(world):
    result, alone = compare(world, np.zeros(N), 0, ["lower", "l1"], lower=RAMP, l1=RAMP**2, upper=0.7)
    assert result.variables_on_bound == alone.variables_on_bound > 0
    compare(world, np.zeros(N), 1, ["bounds"], bounds=[(low, None) for low in RAMP])
    compare(world, np.zeros(N), 0, ["preconditioner"], preconditioner=1 + RAMP)
    compare(world, np.zeros(N), 0, preconditioner=lambda q: q / 9)


def case_a_grid_is_one_pyramid_over_all_slabs(world):
    for empty in (None, 1):
        compare(world, np.zeros((23, 9)), empty, grid=True)
    compare(world, np.zeros((7, 700)), grid={"periodic": (0,)})
    places = np.column_stack([np.arange(N), RAMP**2])
    compare(world, np.zeros((N, 2)), 0, ["points"], points=places)


def case_a_rank_may_hold_an_empty_list_or_tree(world):
    def of_tree(x):
        f, g = wells(x["u"]) if x else (0.0, None)
        return f, {"u": g} if x else {}

    result = steadyqn.minimize(of_tree, {"u": np.zeros(4)} if world.is_last else {}, comm=world.comm)
    assert result.success
    assert list(result.x) == ["u"] * world.is_last
    result = steadyqn.minimize(wells, [0, 0] * world.is_last, comm=world.comm)
    assert result.x == pytest.approx([1, 1] * world.is_last, abs=1e-5)


def case_neighbours_exchange_uneven_messages(world):
    def message(sender, receiver):  # the first rank sends nothing, and only adjacent ranks talk
        return np.arange(sender * 40_000.0) + receiver

    others = [rank for rank in (world.rank - 1, world.rank + 1) if 0 <= rank < world.size]
    sent = np.concatenate([[], *(message(world.rank, rank) for rank in others)])
    expected = np.concatenate([[], *(message(rank, world.rank) for rank in others)])
    neighbours = [(rank, world.rank * 40_000, rank * 40_000) for rank in others]
    ranks_of(world.comm)._transport.exchange(sent, received := np.empty_like(expected), neighbours)
    np.testing.assert_array_equal(received, expected)


def case_hess_inv_multiplies_shards(world):
    result, alone = compare(world, np.zeros(N), 0, gtol=0.1)
    product = result.hess_inv @ RAMP[world.shard(N, 0)]
    np.testing.assert_allclose(world.whole(product), alone.hess_inv @ RAMP, atol=1e-5)


def case_a_checkpoint_resumes_bit_for_bit(world):
    rows = world.shard(N, 0)
    arguments = world.sharded(chain, rows), np.zeros(N)[rows]
    whole_run = steadyqn.minimize(*arguments, comm=world.comm)
    for name in ("shared", f"own{world.rank}"):
        steadyqn.minimize(*arguments, comm=world.comm, maxiter=7, checkpoint=world.folder / name)
        resumed = steadyqn.minimize(*arguments, comm=world.comm, resume=world.folder / name)
        assert (resumed.nfev, resumed.x.tolist()) == (whole_run.nfev, whole_run.x.tolist())
    assert len(list(world.folder.glob("shared*"))) == len(list(world.folder.glob("own*"))) == world.size


def case_a_checkpoint_of_other_ranks_is_refused(world):
    if world.size == 1:
        return
    steadyqn.minimize(wells, np.zeros(5), comm=world.comm, checkpoint=world.folder / "many")
    if world.rank == 0:
        with pytest.raises(OSError, match=f"rank count of {world.size}, but this run has 1"):
            steadyqn.minimize(wells, np.zeros(5), resume=world.folder / "many")
        steadyqn.minimize(wells, np.zeros(5), checkpoint=world.folder / "one")
    with pytest.raises(OSError, match="rank count of 1"):
        steadyqn.minimize(wells, np.zeros(5), comm=world.comm, resume=world.folder / "one")


def case_ask_and_tell_with_warm_starts(world):
    rows = world.shard(N)
    fun, counts = world.sharded(chain, rows), []
    solver = steadyqn.Solver(np.zeros(N)[rows], comm=world.comm, memory=40)
    for _ in range(2):
        with solver:
            while (x := solver.ask()) is not None:
                solver.tell(*fun(x))
        result = solver.finish()
        assert result.success
        counts.append(result.nfev)
        solver.restart(result.x + 0.01, warm=True)
    assert solver.finish().nfev == 0
    assert counts[1] < counts[0]


def case_one_rank_can_stop_all(world):
    def callback(intermediate_result):
        return world.is_last and intermediate_result.nit == 3

    result = steadyqn.minimize(wells, np.zeros(9), comm=world.comm, callback=callback)
    assert result.reason == "cancelled"
    assert world.is_same(result.nfev)
    solver, told = steadyqn.Solver(np.zeros(9), comm=world.comm), 0
    while (x := solver.ask()) is not None and not (world.is_last and told == 4):
        solver.tell(*wells(x))
        told += 1
    assert (solver.finish().reason, solver.finish().nfev) == ("cancelled", 4)
