"""What only the gloo engine has."""

import os

import numpy as np
import steadyqn
import torch.distributed as dist
from world import wells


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
