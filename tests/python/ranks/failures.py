"""Whatever goes wrong on one rank is raised on all, and the communicator still works afterwards."""

import signal

import numpy as np
import pytest
import steadyqn
from steadyqn._ranks.communicators import ranks_of
from world import chain, crash, interrupt, wells

FAULTS = [(crash, LookupError, "no such cell"), (interrupt, KeyboardInterrupt, ".*")]


def assert_is_best_point(world, result):
    assert not result.success
    assert sum(world.gather(wells(result.x)[0])) == pytest.approx(result.fun)
    assert result.fun < sum(world.gather(wells(0 * result.x)[0]))


def case_an_objective_a_callback_or_a_preconditioner_fails(world):
    for fault, kind, text in FAULTS:
        for name, function in (("fun", wells), ("callback", lambda x: None), ("preconditioner", lambda q: q)):
            arguments = {"fun": wells, name: world.fails_at(4, function, fault)}
            with world.last_raises(kind, text) as caught:
                steadyqn.minimize(x0=np.zeros(5 + world.rank), comm=world.comm, **arguments)
            assert_is_best_point(world, caught.value.result)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def case_the_first_evaluation_or_the_last_callback_fails(world):
    with world.last_raises(LookupError, "no such cell") as caught:
        steadyqn.minimize(world.fails_at(1, wells, crash), np.zeros(3), comm=world.comm)
    assert caught.value.result.x.tolist() == [0, 0, 0]
    callback = world.fails_at(2, lambda x: None, crash)
    with world.last_raises(LookupError, "no such cell"):
        steadyqn.minimize(wells, np.zeros(3), comm=world.comm, maxiter=2, callback=callback)


def case_ctrl_c_waits_for_the_objectives_own_collectives(world):
    rows = world.shard(20)
    fun, pause = world.sharded(chain, rows), world.fails_at(5, lambda: None, interrupt)
    with world.last_raises(KeyboardInterrupt, ".*"):
        steadyqn.minimize(lambda x: pause() or fun(x), np.zeros(20)[rows], comm=world.comm)


def case_ctrl_c_at_any_collective_of_the_solver(world):
    transport = ranks_of(world.comm)._transport
    for call in range(1, 48, 2) if world.size > 1 else ():
        transport.begin_gather = world.fails_at(call, transport.begin_gather, interrupt)
        with world.last_raises(KeyboardInterrupt, ".*"):
            steadyqn.minimize(wells, np.zeros(9), comm=world.comm)
        del transport.begin_gather


def case_a_loop_of_the_users_fails(world):
    def loop(solver, fun):
        while (x := solver.ask()) is not None:
            solver.tell(*fun(x))

    def loop_and_finish(solver, fun):
        try:
            loop(solver, fun)
        finally:
            solver.finish()

    for fault, kind, text in FAULTS:
        solver = steadyqn.Solver(np.zeros(6), comm=world.comm)
        with world.last_raises(kind, text), solver:
            loop(solver, world.fails_at(5, wells, fault))
        assert_is_best_point(world, solver.finish())
        solver.restart(np.zeros(6))
        with world.last_raises(kind, text):
            loop_and_finish(solver, world.fails_at(5, wells, fault))
        assert_is_best_point(world, solver.finish())


def case_one_rank_has_a_bad_argument(world):
    for bad, kind, text in (
        ({"x0": ["a", "b"]}, TypeError, "must hold numbers"),
        ({"lower": np.zeros(7)}, ValueError, "lower has shape"),
        ({"lower": 2.0, "upper": 1.0}, ValueError, "lower"),
        ({"threads": 2.5}, ValueError, "threads"),
        ({"threads": -1}, ValueError, "threads"),
        ({"speed": 9}, TypeError, "speed"),
        ({"jac": "exact"}, ValueError, "jac"),
        ({"fun": lambda x: (0.0, np.zeros(8))}, ValueError, "gradient has shape"),
    ):
        arguments = {"fun": wells, "x0": np.zeros(3)} | (bad if world.is_last else {})
        with world.last_raises(kind, text):
            steadyqn.minimize(comm=world.comm, **arguments)


def case_options_that_differ_are_refused(world):
    for name, value in (
        ("gtol", 1e-3),
        ("memory", 3),
        ("max_seconds", 1),
        ("grid", True),
        ("preconditioner", abs),
        ("x0", np.zeros(3, np.float32)),
        ("resume", world.folder / "none"),
        ("checkpoint", world.folder / "none"),
    )[: 8 * (world.size > 1)]:
        arguments = {"x0": np.zeros(3)} | ({name: value} if world.is_last else {})
        with pytest.raises(ValueError, match=f"{name} differs"):
            steadyqn.minimize(wells, comm=world.comm, **arguments)


def case_a_diagonal_on_one_rank_is_refused_by_name(world):
    if world.size > 1:
        with pytest.raises(ValueError, match="preconditioner"):
            steadyqn.Solver(
                np.zeros(3), comm=world.comm, preconditioner=np.ones(3) if world.is_last else None
            )


def case_a_damaged_checkpoint_is_named_on_all_ranks(world):
    path = world.folder / f"damaged{world.rank}"
    steadyqn.minimize(wells, np.zeros(3), comm=world.comm, maxiter=2, checkpoint=path)
    for damage, text in (
        (lambda: path.write_bytes(path.read_bytes()[:-9]), "truncated"),
        (path.unlink, "No such"),
    ):
        if world.is_last:
            damage()
        with world.last_raises(OSError, text) as caught:
            steadyqn.minimize(wells, np.zeros(3), comm=world.comm, resume=path)
        assert "ranks" not in str(caught.value).replace(str(world.folder), "")


def case_calls_that_differ_are_refused(world):
    if world.size == 1:
        return
    solver = steadyqn.Solver(np.zeros(3), comm=world.comm)
    with pytest.raises(steadyqn.RankError, match=r"same calls: .*ask\(\).*save\(\)"), solver:
        solver.save(world.folder / "alone") if world.is_last else solver.ask()


def case_a_path_that_one_rank_cannot_write_is_refused_at_once(world):
    path = world.folder / ("missing" * world.is_last) / "file"
    with pytest.raises(OSError, match="missing"):
        steadyqn.minimize(lambda x: pytest.fail("evaluated"), np.zeros(3), comm=world.comm, checkpoint=path)


def case_all_ranks_save_after_a_failure_on_one(world):
    whole = steadyqn.minimize(wells, np.zeros(9), comm=world.comm)
    for fault, kind, text in FAULTS:
        path, calls = world.folder / kind.__name__, []
        with world.last_raises(kind, text):
            steadyqn.minimize(world.fails_at(6, wells, fault), np.zeros(9), comm=world.comm, checkpoint=path)
        resumed = steadyqn.minimize(wells, np.zeros(9), comm=world.comm, resume=path, callback=calls.append)
        assert (resumed.nit, resumed.x.tolist()) == (whole.nit, whole.x.tolist())
        assert len(calls) < whole.nit


def case_what_is_no_communicator_is_refused(world):
    with pytest.raises(TypeError, match="mpi4py communicator or a torch.distributed"):
        steadyqn.Solver(np.zeros(3), comm=-100)
    with pytest.raises(ValueError, match="x0 is empty"):
        steadyqn.Solver(np.zeros(0), comm=world.comm)
