"""Fits a network to data that are shared among ranks, under DistributedDataParallel and under FSDP2.

torchrun --nproc-per-node 2 examples/torch_distributed.py [steps]
"""

import os
import sys

import steadyqn.torch
import torch
import torch.distributed as dist
from torch.distributed.device_mesh import init_device_mesh
from torch.distributed.fsdp import fully_shard
from torch.nn.parallel import DistributedDataParallel

device = "cuda" if torch.cuda.is_available() else "cpu"
if device == "cuda":
    torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
dist.init_process_group("nccl" if device == "cuda" else "gloo")
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 10

torch.manual_seed(dist.get_rank())
inputs = torch.randn(500, 2, device=device)
targets = inputs[:, :1].sin() * inputs[:, 1:]


def network() -> torch.nn.Module:
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Linear(2, 64), torch.nn.Tanh(), torch.nn.Linear(64, 1)).to(device)


def train(name: str, model: torch.nn.Module, optimizer: steadyqn.torch.LBFGS) -> None:
    def closure() -> torch.Tensor:
        optimizer.zero_grad()
        loss = (model(inputs) - targets).square().mean()  # of this rank's data
        loss.backward()
        return loss

    losses = [optimizer.step(closure).item() for _ in range(steps)]  # the ranks' mean
    if dist.get_rank() == 0:
        print(f"{name}: loss {losses[0]:.3g} -> {losses[-1]:.3g}")


model = DistributedDataParallel(network())
train("DDP", model, steadyqn.torch.LBFGS(model.parameters(), process_group=dist.group.WORLD))

model = fully_shard(network(), mesh=init_device_mesh(device, (dist.get_world_size(),)))
train("FSDP2", model, steadyqn.torch.LBFGS(model.parameters()))
dist.destroy_process_group()
