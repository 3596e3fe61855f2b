"""What we ask of a process group beyond its collectives. The names of PyTorch's internals are all here."""

import contextlib
import hashlib
import threading
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

_UNUSED_TAG = 0x57EAD


def _backends(group: Any) -> dict[str, str]:
    """Such as {"cuda": "nccl"}."""
    return dict(entry.split(":") for entry in dist.get_backend_config(group).split(","))


def has_nccl(group: Any) -> bool:
    """It is also registered as nccl2, nccl-lazy and nccl-legacy."""
    return "nccl" in _backends(group).get("cuda", "")


def where_it_can_be_sent(tensor: Tensor, group: Any) -> Tensor:
    """Offloaded parameters are on the host, and a group may take only a GPU's tensors."""
    devices = _backends(group)
    return tensor if tensor.device.type in devices else tensor.to(next(iter(devices)))


def sum_in_place(tensor: Tensor, group: Any) -> None:
    dist.all_reduce(total := where_it_can_be_sent(tensor, group), group=group)
    if total is not tensor:
        tensor.copy_(total)


def own_groups() -> list[Any]:
    return list(dist.distributed_c10d._world.pg_map)


def store(group: Any) -> Any:
    """Groups that were split off together may share a prefix, so ours has the group's ranks."""
    members = hashlib.sha256(repr(dist.get_process_group_ranks(group)).encode()).hexdigest()
    return dist.PrefixStore(f"steadyqn/{members}", dist.distributed_c10d._get_process_group_store(group))


def timeout(group: Any) -> Any:
    try:
        return group._get_backend(torch.device(next(iter(_backends(group))))).options._timeout
    except (AttributeError, RuntimeError):  # not every backend tells
        return dist.default_pg_timeout


def abort_nccl(group: Any) -> None:
    backend = group._get_backend(torch.device("cuda"))
    for name in ("abort", "_abort", "_shutdown"):  # by PyTorch's version
        if hasattr(backend, name):
            with contextlib.suppress(RuntimeError):
                getattr(backend, name)()
            return


def close(group: Any) -> None:
    """Ends its collectives on this rank. Under gloo that ends them on the others too."""
    if has_nccl(group):  # an abort may wait for those of the other ranks, and for that of another group
        threading.Thread(target=abort_nccl, args=(group,), daemon=True).start()
    if _backends(group).get("cpu") == "gloo":  # it closes all of its connections when a wait times out
        for peer in set(range(group.size())) - {group.rank()}:
            with contextlib.suppress(RuntimeError):
                group.recv([torch.empty(1)], peer, _UNUSED_TAG).wait(timedelta(milliseconds=1))
