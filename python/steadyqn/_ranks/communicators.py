"""Finds the ranks of a user's communicator, and imports only the package that it belongs to."""

import sys

from steadyqn._ranks.ranks import Ranks
from steadyqn._types import Communicator


def ranks_of(comm: Communicator, option: str = "comm") -> Ranks:
    """The first call with a communicator is collective."""
    if comm is None:
        return Ranks()
    if isinstance(comm, getattr(sys.modules.get("mpi4py.MPI"), "Comm", ())):
        from steadyqn._ranks import mpi

        return mpi.team_of(comm)
    if isinstance(comm, getattr(sys.modules.get("torch.distributed"), "ProcessGroup", ())):
        from steadyqn._ranks import process_group

        return process_group.team_of(comm)
    raise TypeError(
        f"{option} is {comm!r}, but must be an mpi4py communicator or a torch.distributed process group "
        "that holds this rank"
    )
