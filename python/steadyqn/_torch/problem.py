"""The user's options, which refer to the whole of every parameter, for this rank's share of them."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from steadyqn._arrays.variables import Variables
from steadyqn._constraints.given import as_list
from steadyqn._geometry.options import GEOMETRY_OPTIONS, flatten_geometry
from steadyqn._options.per_variable import per_variable, take_bounds_and_l1
from steadyqn._options.preconditioners import as_function
from steadyqn._torch.constraints import ParameterConstraints
from steadyqn._torch.parameters import Parameters
from steadyqn._torch.peers import Peers
from steadyqn._torch.shares import Share, Slabs


class Problem:
    """`options` are those of the `Solver`. It lasts while the parameters keep their layout and device."""

    def __init__(self, parameters: Parameters, given: dict[str, Any], peers: Peers) -> None:
        self._parameters, self._device = parameters, parameters.tensors[0].device
        shapes = [
            tuple(tensor.shape) if is_trained else None
            for tensor, is_trained in zip(parameters.given, parameters.is_trained, strict=True)
        ]
        options = flatten_geometry(shapes, [tensor.is_complex() for tensor in parameters.given], given)
        geometry: dict[str, Any] = {name: options.pop(name) for name in GEOMETRY_OPTIONS if name in options}
        is_shared = peers.share_solver and peers.ranks.size > 1
        self.share = Slabs(parameters, geometry, peers.ranks, peers.group) if is_shared else Share(geometry)

        stand_in = torch.empty(1, dtype=parameters.working, device=self._device)
        whole = Variables(stand_in.expand(sum(parameters.whole_sizes)))
        per_entry = take_bounds_and_l1(whole, options)
        if is_shared and (preconditioner := options.get("preconditioner")) is not None:
            if (function := as_function(preconditioner, whole)) is None:
                per_entry["preconditioner"] = per_variable(whole, preconditioner, "preconditioner")
            else:
                options["preconditioner"] = self._on_share(function, whole)
        for name, value in per_entry.items():
            options[name] = value if isinstance(value, float) else self.share.take(parameters.local(value))
        if constraints := as_list(options.pop("constraints", None)):
            options["constraints"] = ParameterConstraints(parameters, whole, self.share, peers).for_solver(
                constraints
            )
        self.options = options | self.share.geometry | {"comm": self.share.group}

    def fits(self, parameters: Parameters) -> bool:
        return parameters.layout == self._parameters.layout and parameters.tensors[0].device == self._device

    def clip(self, parameters: Parameters) -> bool:
        """The closure may be undefined outside the bounds. Returns whether the parameters were."""
        if "lower" not in self.options and "upper" not in self.options:
            return False
        share = self.share.take(parameters.read())
        lower, upper = self.options.get("lower", -math.inf), self.options.get("upper", math.inf)
        clipped = share.to(parameters.working).clamp(min=lower).clamp_(max=upper)
        is_outside, is_crossed = bool((clipped != share).any()), bool((clipped < lower).any())
        outside, crossed = self.share.ranks.meet("the bounds", is_outside, is_crossed).T
        if not outside.any() or crossed.any():  # the solver refuses crossed bounds
            return False
        parameters.write(self.share.spread(clipped))
        return True

    def l1_term(self, values: Tensor) -> float:
        if (weights := self.options.get("l1")) is None:
            return 0.0
        mine = float((weights * self.share.take(values).to(self._parameters.working).abs()).sum())
        return float(self.share.ranks.meet("the L1 term", mine).sum())

    def _on_share(self, function: Callable[[Any], Any], whole: Variables) -> Callable[[Tensor], Tensor]:
        share = self.share
        if share.ranks.meet("a preconditioner", sum(self._parameters.sizes) != whole.size).any():
            raise ValueError(
                "the preconditioner acts on all of the parameters, but no rank holds them whole; give a "
                "diagonal, a grid or points instead"
            )
        return lambda q: share.take(
            whole.flatten(function(share.spread(q)), "the preconditioner's result", whole.working)
        )
