"""A small fit whose data are split among the ranks, in each way that PyTorch can share its model."""

import torch
from steadyqn.torch import LBFGS
from torch.distributed.device_mesh import init_device_mesh
from torch.distributed.fsdp import fully_shard
from torch.distributed.tensor import DTensor
from torch.nn.parallel import DistributedDataParallel

INPUTS = torch.randn(30, 5, dtype=torch.float64, generator=torch.Generator().manual_seed(1))
SHARED = ("ddp with a group", "fsdp", "fsdp with replicas", "fsdp with a plain parameter")
WAYS = ("ddp", *SHARED)
meshes = {}


def mesh(*shape):
    if shape not in meshes:
        meshes[shape] = init_device_mesh("cpu", shape, mesh_dim_names=("a", "b")[: len(shape)])
    return meshes[shape]


def whole(tensor):
    return (tensor.full_tensor() if isinstance(tensor, DTensor) else tensor).detach()


class Training:
    """The last layer has one row, so under FSDP most ranks hold none of it. `way` None is one process."""

    def __init__(self, world, way, dtype=torch.float64, width=7, **options):
        torch.manual_seed(0)
        layers = torch.nn.Linear(5, width), torch.nn.Tanh(), torch.nn.Linear(width, 1)
        self.world, self.way, self.calls = world, way, 0
        self.model = torch.nn.Sequential(*layers).to(dtype)
        self.shift = torch.zeros(1, dtype=dtype, requires_grad=way in (None, "ddp", SHARED[3]))
        self.parts = world.gather(world.shard(len(INPUTS)))
        self.before = self.after = lambda: None
        if way in ("ddp", "ddp with a group"):
            self.model = DistributedDataParallel(self.model)
            options |= {"process_group": world.comm} if way in SHARED else {}
        elif way is not None:
            fully_shard(self.model, mesh=mesh(world.size, 1) if "replicas" in way else mesh(world.size))
        self.shift.requires_grad_(options.pop("trains_shift", self.shift.requires_grad))
        self.optimizer = LBFGS([*self.model.parameters(), self.shift], **options)

    def loss(self, rows):
        inputs = INPUTS[rows].to(self.shift.dtype)
        return (self.model(inputs)[:, 0] + self.shift - inputs[:, 0].sin() * inputs[:, 1]).square().mean()

    def closure(self):
        self.calls += 1
        self.before()
        self.optimizer.zero_grad()
        parts = self.parts if self.way is None else [self.parts[self.world.rank]]
        (loss := sum(map(self.loss, parts)) / len(parts)).backward()
        self.after()
        return loss

    def step(self, count=1):
        return [self.optimizer.step(self.closure).item() for _ in range(count)]

    def values(self):
        return torch.cat([whole(each).reshape(-1) for each in self.optimizer.param_groups[0]["params"]])
