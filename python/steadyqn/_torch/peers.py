"""Finds the ranks that train the same parameters."""

import contextlib
import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch.nn.parallel import DistributedDataParallel

from steadyqn._ranks.process_group import others_sign_up, sign_up, team_of
from steadyqn._ranks.ranks import Ranks
from steadyqn._torch.parameters import is_distributed
from steadyqn._warnings import warn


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


def _wrappers(tensors: Sequence[Tensor]) -> list[Any]:
    """The DistributedDataParallel modules around these parameters, which have no link back to them."""
    if not (dist.is_available() and dist.is_initialized() and dist.get_world_size() > 1):
        return []
    kinds = [DistributedDataParallel]
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    ours = set(map(id, tensors))
    modules = [each for each in gc.get_referrers(*kinds) if type(each) in kinds and hasattr(each, "reducer")]
    return [module for module in modules if ours & set(map(id, module.parameters()))]


class Peers:
    """`ranks` run the closure together. They share out the solver too if they were given, or hold DTensors.

    Otherwise they are those of a DistributedDataParallel module that the closure turns out to call.
    """

    def __init__(self, process_group: Any = None) -> None:
        if not (process_group is None or isinstance(process_group, str | dist.ProcessGroup)):
            raise TypeError(f"process_group is {process_group!r}, but must be a group that holds this rank")
        self._given = process_group  # its name, after pickling
        self._unused_wrappers: list[Any] | None = None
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
                self.group, self.ranks = group, (team := team_of(group))
                team.users_groups.update(
                    mesh.get_group(axis) for mesh in _meshes(tensors) for axis in range(mesh.ndim)
                )
                block.enter_context(team.together("step()"))
                team.require_same(settings())

            def notice(wrapper: Any, inputs: object) -> None:
                if self.group is None and torch.is_grad_enabled():
                    sign_up(wrapper.process_group)
                    join(wrapper.process_group)

            group = self.solver_group(tensors)
            self.share_solver = group is not None
            if self.share_solver or self.group is not None:
                join(group or self.group)
            elif self._unused_wrappers is None:
                self._unused_wrappers = _wrappers(tensors)
            for wrapper in self._unused_wrappers or ():
                block.enter_context(wrapper.register_forward_pre_hook(torch.compiler.disable(notice)))
            try:
                yield
            except BaseException as error:
                if self.group is None and self._unused_wrappers:  # the others may have got further
                    self._report_early(self._unused_wrappers[0].process_group, error)
                raise
        if self.group is not None:
            self._unused_wrappers = []
        if self._unused_wrappers:
            warn(
                "the parameters belong to a DistributedDataParallel module, but the closure does not call "
                "it, so each rank steps alone; if they are to step together, give process_group"
            )

    def _report_early(self, group: Any, error: BaseException) -> None:
        if others_sign_up(group):
            self.group = group
            with team_of(group).together("step()"):
                raise error
