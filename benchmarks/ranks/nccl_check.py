"""Checks solves over NCCL against one process on the host. Run it under torchrun, with a GPU a rank.

Without a GPU it runs over gloo, which checks only the script itself.
"""

import contextlib
import os
from typing import Any

import steadyqn
import torch
import torch.distributed as dist

on_gpu = torch.cuda.is_available()
device = torch.device("cuda", int(os.environ["LOCAL_RANK"])) if on_gpu else torch.device("cpu")
if on_gpu:
    torch.cuda.set_device(device)
dist.init_process_group("nccl" if on_gpu else "gloo")
rank, ranks = dist.get_rank(), dist.get_world_size()

ROWS = 40 * ranks + 1
weights = torch.logspace(0, 2, ROWS * 50, dtype=torch.float64).view(ROWS, 50)
goal = torch.arange(ROWS * 50, dtype=torch.float64).sin().view(ROWS, 50)
mine = slice(ROWS * rank**2 // ranks**2, ROWS * (rank + 1) ** 2 // ranks**2)  # uneven


def solve(rows: slice, where: torch.device, **options: Any) -> steadyqn.Result:
    w, centre = weights[rows].to(where), goal[rows].to(where)

    def objective(x: torch.Tensor) -> tuple[float, torch.Tensor]:
        offset = x - centre
        f = float((w * offset**2 / 2 + offset**4 / 4).sum())
        if where.type == "cuda":  # g comes late, so a missing wait reads the wrong values
            torch.cuda._sleep(10**6 * (1 + rank))
        return f, w * offset + offset**3

    if options.get("cells"):  # a chain of the rows
        options["cells"] = [(row, (row + 1) % ROWS) for row in range(ROWS)[rows]]
    return steadyqn.minimize(objective, torch.zeros_like(w), **options)


cases: list[dict[str, Any]] = [
    {},
    {"lower": -0.5, "max_step": 0.3},
    {"grid": True},
    {"cells": True},
    {"history_dtype": "float32"},
]
for options in cases:
    alone = solve(slice(None), torch.device("cpu"), **options)
    for stream in [None, torch.cuda.Stream()] if on_gpu else [None]:
        with torch.cuda.stream(stream) if on_gpu else contextlib.nullcontext():
            result = solve(mine, device, comm=dist.group.WORLD, **options)
            error = float((result.x.cpu() - alone.x[mine]).abs().max())
        if rank == 0:
            print(
                f"{options} on {device}, {ranks} ranks: {result.nfev} evaluations, {alone.nfev} on the host"
            )
        if not (result.success and error < 1e-4 and abs(result.nfev - alone.nfev) <= 3 + alone.nfev / 5):
            raise SystemExit(f"FAILED on rank {rank}: {result.reason}, and x is off by {error:.1e}")
dist.destroy_process_group()
