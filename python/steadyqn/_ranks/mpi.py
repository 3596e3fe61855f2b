"""The ranks of an mpi4py communicator."""

import atexit
import functools
import sys
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.run import set_abort_status

from steadyqn._ranks.team import Team
from steadyqn._ranks.transport import Doubles, Request, Transport, Wait


class MpiTransport(Transport):
    """It works through host memory, so the MPI library need not be CUDA-aware."""

    def __init__(self, comm: Any) -> None:
        super().__init__(comm.Get_rank(), comm.Get_size())
        self.twin = comm.Dup()

    def begin_gather(self, mine: Doubles) -> Request:
        values = np.empty((self.size, mine.size))
        request = self.twin.Iallgather(mine := mine.copy(), values)
        # A report may outlast the core's memory, so the request keeps its own.
        return Request(values, request.Test, lambda: (request.Wait(), mine))

    def begin_send(self, values: Doubles, rank: int) -> Wait:
        wait: Wait = self.twin.Isend(values, rank).Wait
        return wait

    def begin_receive(self, values: Doubles, rank: int) -> Wait:
        wait: Wait = self.twin.Irecv(values, rank).Wait
        return wait


class MpiTeam(Team):
    """MPI does not notice that a rank has left: it waits in MPI_Finalize, and the others wait for it."""

    def __init__(self, comm: Any) -> None:
        super().__init__(transport := MpiTransport(comm))
        self._twin = transport.twin
        atexit.register(self._leave)

    def _leave(self) -> None:
        if MPI.Is_finalized():
            return
        transport, uncaught = self._transport, getattr(sys, "last_value", None)
        has_failed = uncaught is not None or not transport.is_heard(self.patience)
        # Ranks that heard a report late do not know that this one has given up, and may wait for its save.
        if (self.solves > 0 or transport.is_lost and transport.unheard) and transport.is_heard():
            self._is_told = False
            self.report(uncaught or SystemExit("the program has ended"))
        if has_failed and not transport.is_heard():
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
