"""The ranks of an mpi4py communicator."""

import atexit
import functools
import sys
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.run import set_abort_status

from steadyqn._ranks.engine import Doubles, Engine, Request
from steadyqn._ranks.team import Team


class MpiEngine(Engine):
    """It gathers through host memory, so the MPI library need not be CUDA-aware."""

    def __init__(self, comm: Any) -> None:
        self.twin = comm.Dup()
        self.rank, self.size = comm.Get_rank(), comm.Get_size()

    def begin_gather(self, mine: Doubles) -> Request:
        values = np.empty((self.size, mine.size))
        request = self.twin.Iallgather(mine, values)
        return Request(values, request.Test, request.Wait)

    def gather(self, mine: Doubles, everyones: Doubles) -> None:
        self.twin.Allgather(mine, everyones)


class MpiTeam(Team):
    """MPI does not notice that a rank has left: it waits in MPI_Finalize, and the others wait for it."""

    def __init__(self, comm: Any) -> None:
        super().__init__(engine := MpiEngine(comm))
        self._twin = engine.twin
        atexit.register(self._leave)

    def _leave(self) -> None:
        if MPI.Is_finalized():
            return
        uncaught = getattr(sys, "last_value", None)
        has_failed = uncaught is not None or not self.is_heard(self.patience)
        if self.solves > 0 and self.is_heard():
            self.report(uncaught or SystemExit("the program has ended"))
        if has_failed and not self.is_heard():
            set_abort_status(1)  # as `python -m mpi4py` does

    def free(self) -> None:
        atexit.unregister(self._leave)
        self._twin.Free()


@functools.cache
def _attribute() -> int:
    return int(MPI.Comm.Create_keyval(delete_fn=lambda comm, key, team: team.free()))


def team_of(comm: Any) -> Team:
    """It is made once, and lives as long as the communicator."""
    if comm == MPI.COMM_NULL or comm.Is_inter():
        raise ValueError("comm must be an intracommunicator that holds this rank")
    team: Team | None = comm.Get_attr(_attribute())
    if team is None:
        comm.Set_attr(_attribute(), team := MpiTeam(comm))
    return team
