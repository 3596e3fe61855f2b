"""Calls the user's closure, makes one objective of all ranks' answers, and says what is wrong with it."""

import copy
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from steadyqn._objective.functions import scalar
from steadyqn._ranks.groups import sum_in_place
from steadyqn._torch.parameters import Parameters, is_distributed
from steadyqn._torch.peers import Peers
from steadyqn._warnings import warn

_ROW = 1021  # a prime, so that the checksum's rows do not keep step with a tensor's
_VISIBLE_CHANGE = 30  # roundings of the loss
_CHANGES_PARAMETERS = (
    "the closure changes the parameters, so the loss is not that of the point that was tried, and the "
    "optimizer may stall far from a minimum. To clamp them, give it lower= and upper= instead; for another "
    "constraint, apply it to a copy inside the loss"
)
_STORED_LOSS = (
    "the closure returned the same loss after the parameters had moved, though the gradient says that it "
    "changed. It must compute the loss anew at each call, and call backward(); a stored loss, or one with "
    "too few digits, leaves the line search blind"
)
_NO_GRADIENT = "the closure left no gradient in any parameter, so nothing moves; it must call backward()"


class Point(NamedTuple):
    """The vectors are those of `Parameters`."""

    values: Tensor
    f: float
    gradient: Tensor


def _checksum(parts: list[Tensor]) -> int:
    """Of the sums along the rows and the columns of the bits, so that few words leave the device."""
    checksum = 0
    for part in parts:
        words = part.view(torch.int16 if part.element_size() == 2 else torch.int32)
        table = words[: len(words) // _ROW * _ROW].view(-1, _ROW)
        sums = [table.sum(axis, dtype=words.dtype) for axis in (0, 1)]
        checksum = zlib.crc32(torch.cat([*sums, words[table.numel() :]]).cpu().numpy(), checksum)
    return checksum


class Closure:
    """For one step. `loss_moves` is whether the loss has ever been seen to follow the parameters."""

    def __init__(
        self, closure: Callable[[], Any], parameters: Parameters, peers: Peers, sign: int, loss_moves: bool
    ) -> None:
        self._closure, self.parameters, self._peers, self._sign = closure, parameters, peers, sign
        self.loss_moves = loss_moves
        self.is_stuck = False  # it gives one stored loss and gradient for every point
        self.calls = 0
        self._warned: set[str] = set()

    def first(self) -> Point:
        """At the parameters as they are. Afterwards `parameters` has those that the closure trains."""
        self._peers.ranks.meet("the first call of the closure")
        self._loss, self.parameters = self.parameters.call_and_find_trained(self._call)
        if not all(tensor.requires_grad for tensor in self.parameters.given):
            self._peers.ranks.require_same({"which tensors get a gradient": self.parameters.is_trained})
        point = self._read(self._loss)
        self._kept_loss = (
            self._loss.detach().clone() if torch.is_tensor(self._loss) else copy.copy(self._loss)
        )
        dtypes = [torch.float64, *self.parameters.dtypes, torch.as_tensor(self._kept_loss).dtype]
        self._epsilon: float = max(torch.finfo(dtype).eps for dtype in dtypes if dtype.is_floating_point)
        self._first_f = point.f
        self._first = None if self.loss_moves else point
        if self.parameters.tensors and all(tensor.grad is None for tensor in self.parameters.tensors):
            self._warn(_NO_GRADIENT)
        return point

    def at(self, values: Tensor) -> Point:
        self.parameters.write(values)
        point = self._read(self._call())
        if not torch.equal(point.values, self.parameters.rounded(values)) and values.isfinite().all():
            self._warn(_CHANGES_PARAMETERS)
        if self._first is not None:
            self._check_loss(self._first, point)
        return point._replace(values=values)

    def first_loss(self) -> Any:
        """What `step` returns: the closure's own object if it still has the value, and else a copy."""
        value = self._sign * self._first_f
        if scalar(self._loss) == value:
            return self._loss
        if self._peers.ranks.size == 1:
            return self._kept_loss
        return torch.full_like(self._kept_loss, value) if torch.is_tensor(self._loss) else value

    def rounding(self, f: float) -> float:
        """The error of a loss of this size, in the narrowest type that went into it."""
        return self._epsilon * max(abs(f), self._epsilon)

    def _call(self) -> Any:
        with torch.enable_grad():
            loss = self._closure()
        self.calls += 1
        if loss is None:
            raise TypeError("the closure returned None, but must return the loss")
        return loss.full_tensor() if is_distributed(loss) else loss

    def _read(self, loss: Any) -> Point:
        point = Point(self.parameters.read(), scalar(loss), self.parameters.gradient())
        if self._peers.ranks.size > 1:
            point = self._average(point)
        return point if self._sign > 0 else Point(point.values, -point.f, point.gradient.neg_())

    def _average(self, point: Point) -> Point:
        ranks, plain_parts = self._peers.ranks, self.parameters.plain_parts
        checksums = (_checksum(plain_parts(flat)) for flat in (point.values, point.gradient))
        losses, values, gradients = ranks.meet("the closure's end", point.f, *checksums).T.tolist()
        if len(set(values)) > 1:
            raise ValueError(
                "the parameters differ between the ranks, but all except DTensors must be equal on them; "
                "start them from the same values, and change them on all ranks alike"
            )
        if len(set(gradients)) > 1:  # of parameters outside the DistributedDataParallel or FSDP module
            for part in plain_parts(point.gradient):
                sum_in_place(part.div_(ranks.size), self._peers.group)
        return point._replace(f=sum(losses) / ranks.size if len(set(losses)) > 1 else losses[0])

    def _check_loss(self, first: Point, point: Point) -> None:
        if point.f != first.f:
            self._first, self.loss_moves = None, True
            return
        wide = self.parameters.working
        slopes = first.gradient.to(wide) + point.gradient.to(wide)
        change = float(slopes @ (point.values.to(wide) - first.values.to(wide))) / 2  # the trapezoid rule
        is_same = torch.equal(point.gradient, first.gradient)
        changes, are_same = self._peers.ranks.meet("the loss's check", abs(change), is_same).T
        if changes.max() > _VISIBLE_CHANGE * self.rounding(point.f):
            self.is_stuck = bool(are_same.all())
            self._warn(_STORED_LOSS)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)
