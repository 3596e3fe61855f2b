"""The ranks of a process group of torch.distributed."""

import contextlib
import os
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from typing import Any

import numpy as np
import torch
import torch.distributed as dist

from steadyqn._ranks.engine import Doubles, Engine, Request, StreamGather
from steadyqn._ranks.team import LEAST_PATIENCE, Team

_SIGNED_UP = "steadyqn/signed up"
_UNUSED_TAG = 0x57EAD


def _backends(group: Any) -> dict[str, str]:
    """Such as {"cuda": "nccl"}."""
    return dict(entry.split(":") for entry in dist.get_backend_config(group).split(","))


def _store(group: Any) -> Any:
    return dist.distributed_c10d._get_process_group_store(group)


def _timeout(group: Any) -> Any:
    try:
        return group._get_backend(torch.device(next(iter(_backends(group))))).options._timeout
    except (AttributeError, RuntimeError):  # not every backend tells
        return dist.default_pg_timeout


def _gloo_twin(group: Any, store: Any) -> Any:
    """Its threads run as SCHED_BATCH, which they inherit from the one that makes it.

    Gloo's socket thread spins on a lock that a sender holds. If it could preempt that sender, it would spin
    for a whole time slice.
    """

    def make() -> Any:
        with contextlib.suppress(OSError):  # a sandbox may forbid it
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        return dist.ProcessGroupGloo(store, group.rank(), group.size(), _timeout(group))

    with ThreadPoolExecutor(1) as maker:
        return maker.submit(make).result()


def _close(group: Any) -> None:
    backends = _backends(group)
    if backends.get("cuda") == "nccl":
        with contextlib.suppress(AttributeError, RuntimeError):
            group.abort()
    if backends.get("cpu") == "gloo":  # it closes all of its connections when a wait times out
        for peer in set(range(group.size())) - {group.rank()}:
            with contextlib.suppress(RuntimeError):
                group.recv([torch.empty(1)], peer, _UNUSED_TAG).wait(timedelta(milliseconds=1))


class GroupEngine(Engine):
    """The twin is a gloo group, so values on the host never wait for a GPU. Device values go by NCCL."""

    def __init__(self, group: Any) -> None:
        self.rank, self.size = group.rank(), group.size()
        self._group = weakref.ref(group)
        # Those in whose collectives the objective may wait.
        self.users_groups: weakref.WeakSet[Any] = weakref.WeakSet([group])
        # A store can outlive its group, so each twin takes new keys.
        store = _store(group)
        self._store = dist.PrefixStore(f"steadyqn/{store.add(f'steadyqn/twins/{self.rank}', 1)}", store)
        self._twin = _gloo_twin(group, self._store)

    # The tensors are PyTorch's own: gloo's thread would need the GIL to let go of an array of NumPy's.
    def begin_gather(self, mine: Doubles) -> Request:
        copies = torch.tensor(mine, device="cpu").repeat(self.size, 1)
        values = torch.empty_like(copies)
        work = self._twin.alltoall_base(values, copies, [], [])  # one round; its allgather goes round a ring
        return Request(values.numpy(), work.is_completed, work.wait)

    def gather(self, mine: Doubles, everyones: Doubles) -> None:
        request = self.begin_gather(mine)
        request.wait()
        np.copyto(everyones, request.values.ravel())

    def stream_gather(self, device: int) -> StreamGather | None:
        if device < 0 or _backends(self._group()).get("cuda") != "nccl":
            return None

        # A collective that is not async_op comes after the current stream's work, and before what is queued
        # there next. The host does not wait.
        def gather(mine: object, everyones: object, stream: int) -> None:
            if (group := self._group()) is None:
                raise RuntimeError("the process group has been destroyed")
            with torch.cuda.device(device), torch.cuda.stream(torch.cuda.ExternalStream(stream, device)):
                dist.all_gather_into_tensor(torch.from_dlpack(everyones), torch.from_dlpack(mine), group)

        return gather

    def release_others(self) -> bool:
        self._store.add("released", 1)
        for group in self.users_groups:
            _close(group)
        return True

    def was_released(self) -> bool:
        return bool(self._store.add("released", 0))


class GroupTeam(Team):
    def __init__(self, group: Any) -> None:
        super().__init__(engine := GroupEngine(group))
        self.users_groups = engine.users_groups


_teams: weakref.WeakKeyDictionary[Any, GroupTeam] = weakref.WeakKeyDictionary()


def sign_up(group: Any) -> int:
    """Says that this rank means to join the others. Returns the count at which all have said so."""
    return int(-(-_store(group).add(_SIGNED_UP, 1) // group.size()) * group.size())


def others_sign_up(group: Any) -> bool:
    """For a rank that cannot tell whether it works alone."""
    complete, deadline = sign_up(group), time.monotonic() + LEAST_PATIENCE
    while _store(group).add(_SIGNED_UP, 0) < complete:
        if time.monotonic() > deadline:
            _store(group).add(_SIGNED_UP, -1)
            return False
        time.sleep(0.01)
    return True


def team_of(group: Any) -> GroupTeam:
    """It is made once, and lives as long as the group."""
    if group not in _teams:
        _teams[group] = GroupTeam(group)
    return _teams[group]
