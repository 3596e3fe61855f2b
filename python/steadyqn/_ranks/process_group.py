"""The ranks of a process group of torch.distributed."""

import contextlib
import os
import threading
import weakref
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch
import torch.distributed as dist

from steadyqn._ranks import groups
from steadyqn._ranks.team import Team
from steadyqn._ranks.transport import Doubles, Neighbours, Request, Transport, Wait

WATCH_INTERVAL = 1.0  # seconds between two questions to the store, which all ranks share


def _gloo_twin(group: Any, store: Any) -> Any:
    """Its threads run as SCHED_BATCH, which they inherit from the one that makes it.

    Gloo's socket thread spins on a lock that a sender holds. If it could preempt that sender, it would spin
    for a whole time slice.
    """

    def make() -> Any:
        with contextlib.suppress(OSError):  # a sandbox may forbid it
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        return dist.ProcessGroupGloo(store, group.rank(), group.size(), groups.timeout(group))

    with ThreadPoolExecutor(1) as maker:
        return maker.submit(make).result()


class GroupTransport(Transport):
    """The twin is a gloo group, so values on the host never wait for a GPU. Device values go by NCCL."""

    def __init__(self, group: Any) -> None:
        super().__init__(group.rank(), group.size())
        self.has_stream = groups.has_nccl(group)
        self._group = weakref.ref(group)
        # Those in whose collectives the objective may wait.
        self.users_groups: weakref.WeakSet[Any] = weakref.WeakSet([group])
        self._closing = threading.Lock()
        # A store can outlive its group, so each twin takes new keys.
        store = groups.store(group)
        self._store = dist.PrefixStore(str(store.add(f"twins/{self.rank}", 1)), store)
        self._twin = _gloo_twin(group, self._store)
        # Gloo's thread needs the GIL to free a gather's tensors, and would abort a process that is exiting.
        self._recent: deque[Any] = deque(maxlen=8)

    # The tensors are PyTorch's own: gloo's thread would need the GIL to let go of an array of NumPy's.
    def begin_gather(self, mine: Doubles) -> Request:
        copies = torch.tensor(mine, device="cpu").repeat(self.size, 1)
        values = torch.empty_like(copies)
        work = self._twin.alltoall_base(values, copies, [], [])  # one round; its allgather goes round a ring
        self._recent.append(work)
        return Request(values.numpy(), work.is_completed, work.wait)

    def begin_send(self, values: Doubles, rank: int) -> Wait:
        wait: Wait = self._twin.send([torch.tensor(values, device="cpu")], rank, 0).wait
        return wait

    def begin_receive(self, values: Doubles, rank: int) -> Wait:
        arrived = torch.empty(values.size, dtype=torch.float64, device="cpu")
        work = self._twin.recv([arrived], rank, 0)

        def wait() -> None:
            work.wait()
            values[:] = arrived.numpy()

        return wait

    @contextlib.contextmanager
    def _on_stream(self, device: int, stream: int) -> Iterator[Any]:
        """A collective that is not async_op is ordered in the current stream, and the host does not wait."""
        if (group := self._group()) is None:
            raise RuntimeError("the process group has been destroyed")
        with torch.cuda.device(device), torch.cuda.stream(torch.cuda.ExternalStream(stream, device)):
            yield group

    def gather_on_stream(self, mine: object, everyones: object, device: int, stream: int) -> None:
        with self._on_stream(device, stream) as group:
            dist.all_gather_into_tensor(torch.from_dlpack(everyones), torch.from_dlpack(mine), group)

    def exchange_on_stream(
        self, sent: object, received: object, neighbours: Neighbours, device: int, stream: int
    ) -> None:
        """NCCL makes it a group of sends and receives, and moves nothing between the other pairs of ranks."""
        sends, receives = [0] * self.size, [0] * self.size
        for rank, *counts in neighbours:
            sends[rank], receives[rank] = counts
        with self._on_stream(device, stream) as group:
            source, target = (
                torch.empty(0, dtype=torch.float64, device=device)
                if each is None
                else torch.from_dlpack(each)
                for each in (sent, received)
            )
            dist.all_to_all_single(target, source, receives, sends, group)

    def release_others(self) -> bool:
        self._store.add("released", 1)
        if self._closing.acquire(blocking=False):  # once, though two threads may ask
            for group in list(self.users_groups):
                groups.close(group)
        return True

    def was_released(self) -> bool:
        return bool(self._store.add("released", 0))


class GroupTeam(Team):
    def __init__(self, group: Any) -> None:
        super().__init__(transport := GroupTransport(group))
        self.users_groups = transport.users_groups
        if transport.has_stream and self.size > 1:
            ended = threading.Event()
            (
                watcher := threading.Thread(target=self._watch, args=(weakref.ref(self), ended), daemon=True)
            ).start()
            weakref.finalize(self, _end, watcher, ended)  # at the exit too, which it must not outlive

    @staticmethod
    def _watch(reference: "weakref.ref[GroupTeam]", ended: threading.Event) -> None:
        """One rank's abort does not end an NCCL collective on the others: each must abort its own."""
        with contextlib.suppress(RuntimeError, ValueError):  # the store or the group has gone
            while not ended.wait(WATCH_INTERVAL) and (team := reference()) is not None:
                if team.is_at_work and team._transport.was_released():
                    team._transport.release_others()
                    return
                del team


def _end(watcher: threading.Thread, ended: threading.Event) -> None:
    ended.set()
    if watcher is not threading.current_thread():
        watcher.join(WATCH_INTERVAL)


_teams: weakref.WeakKeyDictionary[Any, GroupTeam] = weakref.WeakKeyDictionary()


def team_of(group: Any) -> GroupTeam:
    """It is made once, and lives as long as the group."""
    if group not in _teams:
        _teams[group] = GroupTeam(group)
    return _teams[group]
