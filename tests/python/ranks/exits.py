"""Ways for one rank to leave a solve that end the whole launch."""

import numpy as np
import pytest
import steadyqn
from steadyqn._ranks import team
from world import chain, crash, wells


def case_a_bare_loop_dies(world):
    solver, fun = steadyqn.Solver(np.zeros(4), comm=world.comm), world.fails_at(3, wells, crash)
    with pytest.raises(steadyqn.RankError, match="LookupError: no such cell"):  # noqa: PT012
        while (x := solver.ask()) is not None:
            solver.tell(*fun(x))


def case_the_others_wait_in_a_halo_exchange(world):
    team.LEAST_PATIENCE = 0.1
    fun, pause = world.sharded(chain, rows := world.shard(9)), world.fails_at(3, lambda: None, crash)
    steadyqn.minimize(lambda x: pause() or fun(x), np.zeros(9)[rows], comm=world.comm)
