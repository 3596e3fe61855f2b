"""Which of the flat parameters this rank's solver holds."""

import math
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from steadyqn._ranks.groups import where_it_can_be_sent
from steadyqn._ranks.ranks import Ranks
from steadyqn._torch.blocks import cut
from steadyqn._torch.parameters import Parameters


class Share:
    """This base class is all of them. `geometry` has the share's, as options of `Solver`."""

    def __init__(self, geometry: dict[str, Any]) -> None:
        self.geometry = geometry
        self.ranks = Ranks()
        self.group: Any = None

    def take(self, flat: Tensor) -> Tensor:
        return flat

    def spread(self, share: Tensor) -> Tensor:
        """The inverse of `take`. It is collective."""
        return share


class Slabs(Share):
    """Ranks that hold the same values divide them, so that each variable is in exactly one solver."""

    def __init__(self, parameters: Parameters, geometry: dict[str, Any], ranks: Ranks, group: Any) -> None:
        self.ranks, self.group = ranks, group
        self._blocks = cut(parameters, geometry, ranks)
        self._sizes = [block.size for block in self._blocks]
        self._my_sizes = [math.prod(block.slab_shape(ranks.rank)) for block in self._blocks]
        self._has_replicas = ranks.meet(
            "a share", any(b.size and len(b.slabs) > 1 for b in self._blocks)
        ).any()
        self.geometry, offset = {}, 0
        for block, size in zip(self._blocks, self._my_sizes, strict=True):
            if block.grid is not None:
                slab = block.grid | {"shape": block.slab_shape(ranks.rank), "offset": offset}
                self.geometry.setdefault("grid", []).append(slab)
            if block.nodes:
                self.geometry.update(block.nodes_of(ranks.rank, offset))
            offset += size

    def take(self, flat: Tensor) -> Tensor:
        if not self._has_replicas:
            return flat
        return torch.cat([slab.reshape(-1) for slab in self._slabs(flat, self.ranks.rank)])

    def spread(self, share: Tensor) -> Tensor:
        if not self._has_replicas:
            return share
        everyone, flat = range(self.ranks.size), share.new_empty(sum(self._sizes))
        mine = list(zip(self._blocks, share.split(self._my_sizes), strict=True))
        outgoing = [[part for block, part in mine if rank in block.slabs] for rank in everyone]
        incoming = [self._slabs(flat, rank) for rank in everyone]
        sent = where_it_can_be_sent(torch.cat([part for parts in outgoing for part in parts]), self.group)
        received = sent.new_empty(len(flat))
        sizes = ([sum(part.numel() for part in parts) for parts in each] for each in (incoming, outgoing))
        dist.all_to_all_single(received, sent, *sizes, group=self.group)
        slabs = [slab for each in incoming for slab in each]
        for slab, part in zip(slabs, received.split([slab.numel() for slab in slabs]), strict=True):
            slab.copy_(part.view(slab.shape))
        return flat

    def _slabs(self, flat: Tensor, rank: int) -> list[Tensor]:
        """Views of what that rank's solver holds of it."""
        parts = zip(self._blocks, flat.split(self._sizes), strict=True)
        return [block.slab(part, rank) for block, part in parts if rank in block.slabs]
