"""What only torch.distributed has. Gloo stands in for NCCL."""

import contextlib
import os
import threading
import time
from unittest import mock

import numpy as np
import pytest
import steadyqn
import torch
import torch.distributed as dist
from steadyqn._ranks import groups, process_group, team
from torch.utils.dlpack import to_dlpack
from world import crash, wells


def threads():
    return set(map(int, os.listdir("/proc/self/task")))


def case_only_the_twins_threads_are_scheduled_as_batch(world):
    group = dist.new_group()
    before = {thread: os.sched_getscheduler(thread) for thread in threads()}
    assert steadyqn.minimize(wells, np.zeros(3), comm=group, threads=1).success
    after = {thread: os.sched_getscheduler(thread) for thread in threads()}
    expected = os.SCHED_BATCH if (own := before[os.getpid()]) == os.SCHED_OTHER else own
    assert {after[thread] for thread in after.keys() - before.keys()} == {expected}
    assert all(after[thread] == before[thread] for thread in after.keys() & before.keys())


def case_sibling_groups_may_share_a_store(world):
    """As those of one `split_group` did in older PyTorch."""
    siblings = [dist.new_group(ranks) for ranks in (list(range(world.size - 1)), [world.size - 1])]
    shared = dist.PrefixStore("siblings", dist.distributed_c10d._get_default_store())
    with mock.patch.object(dist.distributed_c10d, "_get_process_group_store", return_value=shared):
        result = steadyqn.minimize(wells, np.zeros(3), comm=siblings[world.is_last], maxiter=0)
    assert result.fun == wells(np.zeros(3))[0] * siblings[world.is_last].size()
    world.gather(None)
    assert sum(key.count("/twins/") for key in shared.list_keys()) == world.size


def case_nccl_has_several_names(world):
    for config in (
        "cuda:nccl",
        "cuda:nccl2",
        "cpu:gloo,cuda:nccl-lazy",
        "cuda:nccl-legacy",
        "cpu:gloo,cuda:gloo",
    ):
        with mock.patch.object(dist, "get_backend_config", return_value=config):
            assert groups.has_nccl(world.comm) == (config != "cpu:gloo,cuda:gloo")


def case_the_exchange_on_a_stream_sends_each_neighbour_its_part(world):
    """Each rank sends to the next, so the first has nothing to receive and the last nothing to send."""
    transport, rank = process_group.team_of(world.comm)._transport, world.rank
    neighbours = [(rank - 1, 0, 3)] * (rank > 0) + [(rank + 1, 3, 0)] * (not world.is_last)
    sent, received = torch.arange(3.0).double() + rank, torch.zeros(3).double()
    capsules = None if world.is_last else to_dlpack(sent), to_dlpack(received) if rank else None
    with mock.patch.object(transport, "_on_stream", return_value=contextlib.nullcontext(world.comm)):
        transport.exchange_on_stream(*capsules, neighbours, "cpu", 0)
    assert received.tolist() == ([rank - 1, rank, rank + 1] if rank else [0, 0, 0])


def case_an_offloaded_tensor_goes_where_the_group_takes_it(world):
    assert groups.where_it_can_be_sent(tensor := torch.ones(2), world.comm) is tensor
    with mock.patch.object(dist, "get_backend_config", return_value="meta:nccl"):
        assert groups.where_it_can_be_sent(tensor, world.comm).is_meta


def case_every_rank_aborts_its_own_nccl_collectives(world):
    """A collective ends only by this rank's own abort, with garbage, and an abort waits for the others'."""
    group, aborted, calls = dist.new_group(), threading.Event(), []

    def abort(_):
        (world.folder / f"aborts{world.rank}").touch()
        while len(list(world.folder.glob("aborts*"))) < world.size:
            time.sleep(0.01)
        aborted.set()

    def fun(x):
        calls.append(x)
        if len(calls) < 3:
            return wells(x)
        if world.is_last:
            crash()
        assert aborted.wait(60)
        return 0.0, 0 * x

    with (
        mock.patch.object(dist, "get_backend_config", return_value="cuda:nccl2"),
        mock.patch.object(groups, "abort_nccl", abort),
        mock.patch.object(team, "LEAST_PATIENCE", 1.0),
        mock.patch.object(process_group, "WATCH_INTERVAL", 0.02),
        world.last_raises(LookupError, "no such cell") as caught,
    ):
        steadyqn.minimize(fun, np.zeros(3), comm=group)
    assert aborted.wait(60)
    assert caught.value.result.fun == pytest.approx(world.size * wells(caught.value.result.x)[0])
