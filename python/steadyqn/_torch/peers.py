"""Finds the ranks that train the same parameters."""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch.nn.modules.module import register_module_forward_pre_hook
from torch.nn.parallel import DistributedDataParallel

from steadyqn._ranks import groups, team
from steadyqn._ranks.process_group import team_of
from steadyqn._ranks.ranks import Ranks
from steadyqn._torch.parameters import is_distributed

_SIGNED_UP = "signed up"


def _meshes(tensors: Sequence[Tensor]) -> list[Any]:
    return list(dict.fromkeys(tensor.device_mesh for tensor in tensors if is_distributed(tensor)))


def _group_of(meshes: list[Any], given: Any) -> Any:
    members = {rank for mesh in meshes for rank in mesh.mesh.flatten().tolist()}
    lines = [mesh.get_group(axis) for mesh in meshes for axis in range(mesh.ndim)]
    for group in [*lines, dist.group.WORLD] if given is None else [given]:
        ranks = set(dist.get_process_group_ranks(group))
        if members == ranks or (group is given and members <= ranks):
            return group
    raise ValueError(f"the parameters are on the ranks {sorted(members)}; give their group as process_group")


def _sign_up(group: Any) -> None:
    """Says that this rank is about to join. While nobody waits, the count is a multiple of the size."""
    groups.store(group).add(_SIGNED_UP, 1)


def _waiting_group() -> Any:
    """For a rank that has failed before it could tell whether it works alone: a group that waits for it."""
    deadline = time.monotonic() + team.LEAST_PATIENCE
    while time.monotonic() < deadline:
        for group in groups.own_groups():
            if groups.store(group).add(_SIGNED_UP, 0) % group.size():
                return group
        time.sleep(team.LEAST_PATIENCE / 100)
    return None


@contextlib.contextmanager
def _on_first_wrapper(tensors: Sequence[Tensor], join: Callable[[Any], None]) -> Iterator[None]:
    """Calls `join` with the group of a DistributedDataParallel module around `tensors`, when that is called.

    Parameters have no link to their wrapper, so a hook sees every module's call until then.
    """
    ours = set(map(id, tensors))

    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def inspect(module: Any) -> None:
        # The second is for a closure that calls the wrapper's `forward`, which runs no hook.
        for each in (getattr(module, "_orig_mod", module), DistributedDataParallel._get_active_ddp_module()):
            if isinstance(each, DistributedDataParallel) and ours & set(map(id, each.parameters())):
                hook.remove()
                _sign_up(each.process_group)
                join(each.process_group)
                return

    def notice(module: Any, inputs: object) -> None:
        if torch.is_grad_enabled() and not torch._dynamo.is_compiling():
            inspect(module)

    with warnings.catch_warnings(), register_module_forward_pre_hook(notice) as hook:
        warnings.filterwarnings("ignore", r"Using `torch.compile\(module\)` when there are global hooks")
        yield


class Peers:
    """`ranks` run the closure together. They share out the solver too if they were given, or hold DTensors.

    Otherwise they are those of a DistributedDataParallel module that the closure turns out to call.
    """

    def __init__(self, process_group: Any = None) -> None:
        if not (process_group is None or isinstance(process_group, str | dist.ProcessGroup)):
            raise TypeError(f"process_group is {process_group!r}, but must be a group that holds this rank")
        self._given = process_group  # its name, after pickling
        self._is_alone = False  # a whole step has called no wrapper
        self.group: Any = None
        self.ranks = Ranks()
        self.share_solver = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Peers, (getattr(self._given, "group_name", self._given),)

    def solver_group(self, tensors: Sequence[Tensor]) -> Any:
        if any(hasattr(tensor, "_is_flat_param") or hasattr(tensor, "_fsdp_flattened") for tensor in tensors):
            raise ValueError("FullyShardedDataParallel's flat parameters are not supported; use fully_shard")
        if isinstance(self._given, str):
            self._given = dist.distributed_c10d._resolve_process_group(self._given)
        return _group_of(meshes, self._given) if (meshes := _meshes(tensors)) else self._given

    @contextlib.contextmanager
    def step(self, tensors: Sequence[Tensor], settings: Callable[[], Mapping[str, object]]) -> Iterator[None]:
        """What is raised in this block on one rank is raised on all. Their `settings` must be equal."""
        with contextlib.ExitStack() as block:

            def join(group: Any) -> None:
                self.group, self.ranks = group, (ranks := team_of(group))
                ranks.users_groups.update(
                    mesh.get_group(axis) for mesh in _meshes(tensors) for axis in range(mesh.ndim)
                )
                block.enter_context(ranks.together("step()"))
                ranks.require_same(settings())

            group = self.solver_group(tensors)
            self.share_solver = group is not None
            if self.share_solver or self.group is not None:
                join(group or self.group)
            elif (
                not self._is_alone
                and dist.is_available()
                and dist.is_initialized()
                and dist.get_world_size() > 1
            ):
                try:
                    with _on_first_wrapper(tensors, join):
                        yield
                except Exception:
                    if self.group is None and (group := _waiting_group()) is not None:
                        _sign_up(group)
                        self.group = group
                        block.enter_context(team_of(group).together("step()"))
                    raise
                self._is_alone = self.group is None
                return
            yield
