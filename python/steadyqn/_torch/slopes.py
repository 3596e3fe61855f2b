"""Finds out whether the closure's gradient is that of its loss, and how noisy the loss is."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import torch

from steadyqn._torch.closure import Closure, Point
from steadyqn._torch.shares import Share

# The trapezoid rule errs by a share of the slopes: a half if the gradient is off by a factor of 2 or more.
_SUSPECT_ERROR = 0.4
_FIRST_PATIENCE = 3  # suspect trials in a row; one or two are common where f is far from quadratic
_TEST_CALLS = 4  # for two third differences
_TEST_SPACING = 1 / 64  # of the trial step, so that a smooth loss is nearly a parabola there
_NARROW_TEST_SPACING = 1 / 4  # 16-bit parameters would round a shorter step away
_WRONG_ERROR = 0.25  # over so short a step, a right gradient has none
_NOISE_MARGIN = 10  # a difference of so many times the noise is real


class _Change(NamedTuple):
    """Between two points: that of the loss, and g·s at each end."""

    loss: float
    first_slope: float
    last_slope: float

    @property
    def error(self) -> float:
        return abs(self.loss - (self.first_slope + self.last_slope) / 2)

    def is_off(self, share: float, noise: float) -> bool:
        return self.error > max(share * max(map(abs, self)), _NOISE_MARGIN * noise)


class SlopeCheck:
    """It watches the trials for free, and spends closure calls only when several look wrong."""

    def __init__(self) -> None:
        self.is_wrong = False
        self._noise = 0.0  # the most that a test has measured
        self._suspects, self._patience = 0, _FIRST_PATIENCE

    def watch(self, closure: Closure, share: Share, base: Point, trial: Point) -> None:
        if self.is_wrong:
            return
        change = _change(share, base, trial)
        if not math.isfinite(change.error):
            return
        is_suspect = change.is_off(_SUSPECT_ERROR, self._noise + closure.rounding(base.f))
        self._suspects = self._suspects + 1 if is_suspect else 0
        if self._suspects >= self._patience:
            self._suspects, self._patience = 0, 2 * self._patience
            is_narrow = base.values.element_size() == 2
            self.test(closure, share, base, trial, _NARROW_TEST_SPACING if is_narrow else _TEST_SPACING)

    def test(
        self, closure: Closure, share: Share, base: Point, trial: Point, spacing: float = _TEST_SPACING
    ) -> float:
        """Takes short, equal steps towards the trial. Returns the noise, as the largest third difference."""
        points = [base] + [
            closure.at(base.values.lerp(trial.values, k * spacing)) for k in range(1, _TEST_CALLS + 1)
        ]
        changes = [_change(share, *pair) for pair in itertools.pairwise(points)]
        if not np.isfinite(changes).all():
            return 0.0
        noise = float(np.abs(np.diff([point.f for point in points], 3)).max())
        limit = noise + closure.rounding(base.f)
        if all(change.loss != 0 and change.is_off(_WRONG_ERROR, limit) for change in changes):
            self.is_wrong = True
            return 0.0
        self._noise = max(self._noise, noise)
        return noise


def _change(share: Share, first: Point, last: Point) -> _Change:
    wide = torch.promote_types(first.values.dtype, torch.float32)
    step = share.take(last.values).to(wide) - share.take(first.values).to(wide)
    slopes = (float(share.take(point.gradient).to(wide) @ step) for point in (first, last))
    return _Change(last.f - first.f, *share.ranks.meet("the slopes", *slopes).sum(axis=0).tolist())
