"""A physics-informed network in FP32, trained by our optimizer and by PyTorch's on the same budget."""

import contextlib
import math
import statistics
from typing import Any

import steadyqn.torch
import torch

from benchmarks.common import table

CALLS = 2000
HISTORY = 50
OPTIMIZERS = {"steadyqn": steadyqn.torch.LBFGS, "PyTorch": torch.optim.LBFGS}


class BudgetSpentError(Exception):
    pass


def train(optimizer_type: Any, seed: int, calls: int = CALLS) -> float:
    """The lowest loss for -u'' + u³ = source on [-1, 1], whose solution is sin(πx) + sin(4πx)/4."""
    torch.manual_seed(seed)
    layers = [torch.nn.Linear(1, 24), torch.nn.Tanh(), torch.nn.Linear(24, 24), torch.nn.Tanh()]
    model = torch.nn.Sequential(*layers, torch.nn.Linear(24, 1))
    x = torch.linspace(-1, 1, 128)[:, None]
    slow, fast = torch.sin(math.pi * x), torch.sin(4 * math.pi * x)
    source = math.pi**2 * (slow + 4 * fast) + (slow + fast / 4) ** 3
    x.requires_grad_()
    optimizer = optimizer_type(
        model.parameters(),
        max_iter=calls,
        tolerance_grad=0,
        tolerance_change=0,
        history_size=HISTORY,
        line_search_fn="strong_wolfe",
    )
    losses: list[float] = []

    def closure() -> Any:
        if len(losses) == calls:
            raise BudgetSpentError
        optimizer.zero_grad()
        u = model(x)
        (slope,) = torch.autograd.grad(u.sum(), x, create_graph=True)
        (bend,) = torch.autograd.grad(slope.sum(), x, create_graph=True)
        loss = ((u**3 - bend - source) ** 2).mean() + 10 * (u[[0, -1]] ** 2).mean()
        loss.backward(inputs=list(model.parameters()))
        losses.append(loss.item())
        return loss

    with contextlib.suppress(BudgetSpentError):
        while True:
            optimizer.step(closure)
    return min(loss for loss in losses if math.isfinite(loss))


def compare() -> str:
    torch.set_num_threads(1)
    losses = {name: [train(optimizer, seed) for seed in range(5)] for name, optimizer in OPTIMIZERS.items()}
    rows = [
        [name, *(f"{loss:.1e}" for loss in (*each, statistics.median(each)))] for name, each in losses.items()
    ]
    ratio = statistics.median(losses["PyTorch"]) / statistics.median(losses["steadyqn"])
    header = [f"loss after {CALLS} calls", *(f"seed {seed}" for seed in range(5)), "median"]
    return table(header, rows) + f"\nPyTorch's median is {ratio:.1f} times ours.\n"
