"""The ranks of a test launch, and the problems that they share."""

import contextlib
import itertools
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import steadyqn


class World:
    """`gather` uses the communicator that the solver is given, as a user's objective would."""

    def __init__(self, engine, folder):
        self.folder = Path(folder)
        if engine == "mpi":
            from mpi4py import MPI

            self.comm = MPI.COMM_WORLD
            self.rank, self.size, self.gather = self.comm.rank, self.comm.size, self.comm.allgather
        else:
            import torch.distributed as dist

            dist.init_process_group("gloo")
            self.comm, self.rank, self.size = dist.group.WORLD, dist.get_rank(), dist.get_world_size()
        self.is_last = self.rank == self.size - 1

    def gather(self, value):
        import torch.distributed as dist

        dist.all_gather_object(values := [None] * self.size, value)
        return values

    def shard(self, n, empty=None):
        """Uneven slices of n rows. The rank `empty` gets none, if there are others."""
        weights = [0 if rank == empty and self.size > 1 else 2 + 3 * rank for rank in range(self.size)]
        ends = [n * total // sum(weights) for total in itertools.accumulate(weights, initial=0)]
        return slice(ends[self.rank], ends[self.rank + 1])

    def whole(self, shard):
        return np.concatenate(self.gather(np.asarray(shard)))

    def sharded(self, fun, rows):
        """An objective of all of x as one of a shard. Each rank has a different share of f."""
        share = (self.rank + 1) / sum(range(self.size + 1))

        def of_shard(x):
            f, g = fun(self.whole(x))
            return share * f, g[rows]

        return of_shard

    def is_same(self, value):
        return all(np.array_equal(value, other) for other in self.gather(value))

    @contextlib.contextmanager
    def last_raises(self, kind, text):
        """The last rank raises `kind`, and the others name it."""
        expected = (kind, text) if self.is_last else (steadyqn.RankError, f"rank {self.size - 1} .*{text}")
        with pytest.raises(expected[0], match=expected[1]) as caught:
            yield caught

    def fails_at(self, call, function, fault):
        """`function`, after which the last rank meets with `fault` in one call."""
        calls = itertools.count(1)

        def failing(*arguments):
            answer = function(*arguments)
            if next(calls) == call and self.is_last:
                fault()
            return answer

        return failing


def crash():
    raise LookupError("no such cell")


def interrupt():
    os.kill(os.getpid(), signal.SIGINT)


def chain(x):
    """Springs between neighbours along the first axis, each in a quartic well."""
    goal = np.sin(np.arange(x.size) / 5).reshape(x.shape)
    stretch, g = np.diff(x, axis=0), (x - goal) + (x - goal) ** 3
    g[1:] += 8 * stretch
    g[:-1] -= 8 * stretch
    return float(np.sum((x - goal) ** 2 / 2 + (x - goal) ** 4 / 4) + 4 * np.sum(stretch**2)), g


def wells(x):
    """It needs no communication."""
    return float(np.sum((x - 1) ** 4 + np.arange(1, x.size + 1) * (x - 1) ** 2)), (
        4 * (x - 1) ** 3 + 2 * np.arange(1, x.size + 1) * (x - 1)
    )
