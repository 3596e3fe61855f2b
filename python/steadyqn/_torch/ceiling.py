"""Keeps a step from ending far above where it began.

The solver takes a mismatch of loss and gradient for noise, and lets the loss rise by as much. With a clipped
or accumulated gradient that would have no limit.
"""

import math

from torch import Tensor

_FAR = 0.1  # of the loss
_NOISE_MARGIN = 3  # two noisy values can differ by twice the noise


class Ceiling:
    """Its losses include the L1 term."""

    lowest_values: Tensor

    def __init__(self) -> None:
        self.is_strict = False  # every trial that raises the loss is refused
        self.lowest = math.inf
        self._noise = self._noise_measured_at = 0.0

    def begin_step(self, values: Tensor, loss: float, goes_on: bool) -> None:
        self.start = loss
        if not goes_on or self.lowest == math.inf:
            self._first, self.lowest = loss, math.inf
        if abs(loss) < self._noise_measured_at / 2:  # the noise may have fallen with the loss
            self._noise = 0.0
        self.accept(values, loss)
        self.lowest_values = self.lowest_values.to(values.device)

    def allow_for(self, noise: float) -> None:
        self._noise, self._noise_measured_at = noise, abs(self.start)

    def accept(self, values: Tensor, loss: float) -> None:
        self.current = loss
        if not loss > self.lowest:
            self.lowest = loss
            self.lowest_values = values

    def is_far_above_start(self, noise: float) -> bool:
        return self.current > self.start + _FAR * abs(self.start) + _NOISE_MARGIN * max(noise, self._noise)

    def is_far_above_lowest(self, noise: float) -> bool:
        """Also by the measure of what the solve has gained, in case the loss has a large constant."""
        size = min(abs(self.lowest), self._first - self.lowest)
        return self.current > self.lowest + _FAR * size + _NOISE_MARGIN * max(noise, self._noise)
