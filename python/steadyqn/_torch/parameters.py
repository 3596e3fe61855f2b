"""The parameters that are being trained, as one flat real vector."""

import itertools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor


def is_distributed(tensor: object) -> bool:
    return isinstance(tensor, getattr(sys.modules.get("torch.distributed.tensor"), "DTensor", ()))


def _real_view(tensor: Tensor) -> Tensor:
    """Of the values that this rank holds, without a graph."""
    local = tensor.detach().to_local() if is_distributed(tensor) else tensor.detach()
    return torch.view_as_real(local.resolve_conj()) if local.is_complex() else local


def _has_nonzero(gradient: Tensor) -> bool:
    return bool(_real_view(gradient if is_distributed(gradient) else gradient.to_dense()).any())


def _describe(index: int, tensor: Tensor) -> str:
    placements = f" {tensor.placements}" if is_distributed(tensor) else ""
    return f"{index} {tensor.dtype} {tuple(tensor.shape)}{placements}"


class Parameters:
    """Of a DTensor the vector has this rank's part. It is in the dtype `evaluation`.

    `by_hand` has the indices of the tensors that are trained without `requires_grad`.
    """

    def __init__(self, tensors: Sequence[Tensor], by_hand: frozenset[int] = frozenset()) -> None:
        self.given, self.by_hand = tensors, by_hand
        self.is_trained = [tensor.requires_grad or index in by_hand for index, tensor in enumerate(tensors)]
        self.tensors = list(itertools.compress(tensors, self.is_trained))
        if len({tensor.device for tensor in self.tensors}) > 1:
            raise ValueError("the parameters are on several devices, but must be on one")
        views = self.views()
        self.sizes = [view.numel() for view in views]
        self.whole_sizes = [tensor.numel() * (1 + tensor.is_complex()) for tensor in self.tensors]
        self.dtypes = {view.dtype for view in views}
        self.working = torch.float64 if torch.float64 in self.dtypes else torch.float32
        self.evaluation = next(iter(self.dtypes)) if len(self.dtypes) == 1 else self.working
        self.layout = [
            _describe(index, tensor) for index, tensor in enumerate(tensors) if self.is_trained[index]
        ]

    def call_and_find_trained(self, closure: Callable[[], Any]) -> tuple[Any, "Parameters"]:
        """A tensor without `requires_grad` is trained if the closure gives it a gradient.

        One that is left from before the tensor was frozen does not count. So it is zeroed for the call.
        """
        frozen = [index for index, is_trained in enumerate(self.is_trained) if not is_trained]
        left = {i: (g, g.detach().clone()) for i in frozen if (g := self.given[i].grad) is not None}
        for gradient, _ in left.values():
            gradient.detach().zero_()
        try:
            loss = closure()
        finally:
            stale = {i for i, (g, _) in left.items() if self.given[i].grad is g and not _has_nonzero(g)}
            for index in stale:
                left[index][0].detach().copy_(left[index][1])
        by_hand = frozenset(i for i in {*frozen, *self.by_hand} - stale if self.given[i].grad is not None)
        return loss, self if by_hand == self.by_hand else Parameters(self.given, by_hand)

    def views(self) -> list[Tensor]:
        """They are never kept, since a closure may give a parameter new storage."""
        return [_real_view(tensor) for tensor in self.tensors]

    def read(self) -> Tensor:
        return self._join(self.views())

    def write(self, flat: Tensor) -> None:
        for view, part in zip(self.views(), flat.split(self.sizes), strict=True):
            view.copy_(part.view(view.shape))

    def rounded(self, flat: Tensor) -> Tensor:
        """What `read` would return after `write`."""
        if len(self.dtypes) == 1:
            return flat.to(self.evaluation)
        parts = zip(self.views(), flat.split(self.sizes), strict=True)
        return self._join([part.to(view.dtype) for view, part in parts])

    def gradient(self) -> Tensor:
        parts = []
        for tensor in self.tensors:
            if (gradient := tensor.grad) is None:
                parts.append(torch.zeros_like(_real_view(tensor)))
            elif is_distributed(gradient):  # it may be a partial sum
                parts.append(_real_view(gradient.detach().redistribute(placements=tensor.placements)))
            else:
                parts.append(_real_view(gradient.to_dense()))
        return self._join(parts)

    def plain_parts(self, flat: Tensor) -> list[Tensor]:
        """Views of what belongs to no DTensor, and so to every rank alike."""
        if not any(map(is_distributed, self.tensors)):
            return [flat]
        parts = zip(self.tensors, flat.split(self.sizes), strict=True)
        return [part for tensor, part in parts if not is_distributed(tensor)]

    def local(self, whole: Tensor) -> Tensor:
        """This rank's part of a vector with all entries of every parameter."""
        if not any(map(is_distributed, self.tensors)):
            return whole
        from torch.distributed.tensor import DTensor

        parts = []
        for tensor, part in zip(self.tensors, whole.split(self.whole_sizes), strict=True):
            if is_distributed(tensor):  # from replicas to shards there is nothing to send
                shaped = part.view(*tensor.shape, *(2,) * tensor.is_complex())
                replica = DTensor.from_local(shaped, tensor.device_mesh)
                part = replica.redistribute(placements=tensor.placements).to_local()
                part = part.to(whole.device)  # offloaded parameters are not on the mesh's device
            parts.append(part.reshape(-1))
        return torch.cat(parts)

    def _join(self, parts: list[Tensor]) -> Tensor:
        return torch.cat([part.reshape(-1).to(self.evaluation) for part in parts] or [torch.empty(0)])
