"""Cuts the parameters into blocks, and each block among the ranks that hold it."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

from torch import Tensor

from steadyqn._ranks.ranks import Ranks
from steadyqn._torch.parameters import Parameters, is_distributed


@dataclasses.dataclass
class Block:
    """An array within the flat parameters. Each rank in `slabs` gives the solver one slab along `axis`."""

    shape: tuple[int, ...]
    axis: int = 0
    grid: dict[str, Any] | None = None
    nodes: dict[str, Any] = dataclasses.field(default_factory=dict)  # `points` and `cells` of the whole array
    first_node: int = 0  # if it is a shard of that
    slabs: dict[int, range] = dataclasses.field(default_factory=dict)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def slab_shape(self, rank: int) -> tuple[int, ...]:
        return (*self.shape[: self.axis], len(self.slabs[rank]), *self.shape[self.axis + 1 :])

    def slab(self, values: Tensor, rank: int) -> Tensor:
        return values.view(self.shape).narrow(self.axis, self.slabs[rank].start, len(self.slabs[rank]))

    def nodes_of(self, rank: int, offset: int) -> Iterator[tuple[str, dict[str, Any]]]:
        """`points` and `cells` for that rank's slab, which begins at `offset` in its share."""
        rows = range(self.first_node + self.slabs[rank].start, self.first_node + self.slabs[rank].stop)
        place = {"components": self.shape[1], "offset": offset}
        if (points := self.nodes.get("points")) is not None:
            yield "points", place | {"coordinates": points["coordinates"][rows.start : rows.stop]}
        if (cells := self.nodes.get("cells")) is not None:
            connectivity = cells["connectivity"].slab(rows, cells["node_count"])
            yield "cells", place | {"connectivity": connectivity, "node_count": len(rows)}

    def cut_evenly(self, holders: list[int]) -> "Block":
        ends = [self.shape[self.axis] * i // len(holders) for i in range(len(holders) + 1)]
        self.slabs = {
            rank: range(*each) for rank, each in zip(holders, itertools.pairwise(ends), strict=True)
        }
        return self


def _fields(geometry: dict[str, Any]) -> list[tuple[int, Block]]:
    """The grids and the nodes, each with its place in the whole vector."""
    fields = [
        (grid["offset"], Block(grid["shape"], grid["axes"][0], grid)) for grid in geometry.get("grid", ())
    ]
    if nodes := {name: value for name, value in geometry.items() if name != "grid"}:
        place = nodes.get("points") or nodes["cells"]
        count = len(place["coordinates"]) if "points" in nodes else place["node_count"]
        fields.append((place["offset"], Block((count, place["components"] or 0), nodes=nodes)))
    return sorted(fields, key=lambda field: field[0])


def _shard_axes(tensor: Tensor) -> list[int]:
    """The axes of its mesh along which ranks hold different parts."""
    if not is_distributed(tensor):
        return []
    if any(placement.is_partial() for placement in tensor.placements):
        raise ValueError("a parameter is a partial sum over the ranks, but must be sharded or replicated")
    places = enumerate(tensor.placements)
    return [axis for axis, place in places if not place.is_replicate() and tensor.device_mesh.size(axis) > 1]


def _replicated(begin: int, end: int, fields: list[tuple[int, Block]], size: int) -> Iterator[Block]:
    everyone = list(range(size))
    for offset, field in fields:
        if offset < begin or offset + field.size > end:
            raise ValueError("grids, points and cells must not overlap, nor reach into a sharded parameter")
        yield Block((offset - begin,)).cut_evenly(everyone)
        yield field.cut_evenly(everyone)
        begin = offset + field.size
    yield Block((end - begin,)).cut_evenly(everyone)


def _sharded_field(tensor: Tensor, field: Block, parts: list[list[int]], rank: int) -> Block:
    """The shard is the slab. The first of its holders gives all of it, so that slabs are in rank order."""
    from torch.distributed.tensor import Shard

    axes, shape, axis = _shard_axes(tensor), tuple(tensor.shape), field.axis
    is_whole = field.size == tensor.numel() * (1 + tensor.is_complex())
    is_in_order = list(dict.fromkeys(map(tuple, parts))) == sorted(set(map(tuple, parts)))
    is_slab = [tensor.placements[each] for each in axes] == [Shard(axis)]
    if not (is_whole and is_in_order and is_slab and field.shape[: axis + 1] == shape[: axis + 1]):
        raise ValueError(
            f"a parameter of shape {shape} with the placements {tensor.placements} has a geometry, "
            "so it must be sharded along its first spatial axis only, in the order of the ranks"
        )
    rows = tensor.to_local().shape[axis]
    # As in torch.chunk.
    field.first_node = min(parts[rank][0] * math.ceil(shape[0] / tensor.device_mesh.size(axes[0])), shape[0])
    field.shape = (*field.shape[:axis], rows, *field.shape[axis + 1 :])
    holders = [other for other, part in enumerate(parts) if part == parts[rank]]
    field.slabs = dict.fromkeys(holders, range(0)) | {holders[0]: range(rows)}
    return field


def cut(parameters: Parameters, geometry: dict[str, Any], ranks: Ranks) -> list[Block]:
    """Blocks that fill this rank's flat parameters. `geometry` refers to the whole of every parameter."""
    mine = [[t.device_mesh.get_coordinate()[axis] for axis in _shard_axes(t)] for t in parameters.tensors]
    everyones = [json.loads(text) for text in ranks.exchange(json.dumps(mine))]
    fields, blocks, done = _fields(geometry), list[Block](), 0

    def within(begin: int, end: float) -> list[tuple[int, Block]]:
        return [field for field in fields if begin <= field[0] < end]

    begins = itertools.accumulate(parameters.whole_sizes, initial=0)
    for index, (begin, end) in enumerate(itertools.pairwise(begins)):
        if not mine[index]:
            continue
        blocks += _replicated(done, begin, within(done, begin), ranks.size)
        parts = [each[index] for each in everyones]
        if own := within(begin, end):
            blocks.append(_sharded_field(parameters.tensors[index], own[0][1], parts, ranks.rank))
        else:
            holders = [rank for rank, part in enumerate(parts) if part == mine[index]]
            blocks.append(Block((parameters.sizes[index],)).cut_evenly(holders))
        done = end
    return [*blocks, *_replicated(done, sum(parameters.whole_sizes), within(done, math.inf), ranks.size)]
