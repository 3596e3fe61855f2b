"""Measures f around the point where a solve by finite differences has ended.

A step that is too fine for the rounding in f, or too wide for the variable's scale, gives a wrong gradient,
and so a false minimum. Here each variable gets a step that suits it, after Gill, Murray, Saunders and Wright.
"""

import math

import numpy as np

from steadyqn._objective.differences import Differences, Parabola

_NODES = (0, 2, 5, 9, 11, 16, 19, 23)  # uneven, so as not to keep step with the rounding
_TRIES = 10
# A step suits if one of the two differences stands out of the noise by its factor.
_LEAST_FIRST_DIFFERENCE, _LEAST_SECOND_DIFFERENCE = 1e4, 30
_AIMED_SECOND_DIFFERENCE = 300  # when a step is widened


class OutOfCalls(Exception):
    pass


class LocalModel:
    """A parabola along each variable. `gain` is the sum of how far f can fall on each; `noise` is f's."""

    def __init__(self, differences: Differences, x: object, max_calls: float) -> None:
        self._differences, self._max_calls = differences, max_calls
        self._point = point = differences.flatten(x)
        self._x = point.astype(float)
        self._behind, self._ahead = self._x - differences.lower, differences.upper - self._x
        self._widest = np.maximum(np.maximum(1, np.abs(self._x)) / 10, differences.steps(point))
        self._require_calls(1)
        self._f = differences.value(point)
        # The scale of f: max(|f|, 1) as for ftol, but at most what the solve has gained.
        self.size = min(max(abs(self._f), 1), abs(differences.first_value - self._f))
        self.noise = self._measure_noise()

        parabolas = np.tile([1.0, 0.0, 1.0], (len(point), 1))
        for i in differences.free:
            parabolas[i] = self._fit(i)
        self.steps, self._slopes, curvatures = parabolas.T
        self._curvatures = np.maximum(curvatures, max(self.noise, 1e-300) / self.steps**2)
        with np.errstate(all="ignore"):
            self._descend()

    def bias(self, gradient: object) -> float:
        """How far above the minimum a solve ends that takes `gradient` for the true one."""
        is_inside = (self._behind > 0) & (self._ahead > 0) & ((self._x != 0) | (self._differences.l1 == 0))
        with np.errstate(all="ignore"):
            error = self._differences.flatten(gradient) - self._slopes
            return float(np.sum(error * error / (2 * self._curvatures), where=is_inside))

    def _require_calls(self, count: int) -> None:
        if self._differences.calls + count > self._max_calls:
            raise OutOfCalls

    def _measure_noise(self) -> float:
        """The scatter about a cubic, on the shortest line along which f varies, after Moré and Wild."""
        dtype, x, room = self._point.dtype, self._x, np.maximum(self._ahead, self._behind)
        random = np.random.default_rng(0).uniform(0.5, 1, len(x))
        limit = np.minimum(self._widest, room / 10)
        reach = 1e-5 * np.minimum(np.maximum(np.abs(x), 1e-12), room)
        while True:
            # Whole spacings keep the line straight.
            length = random * np.minimum(reach, limit)
            spacing = np.spacing((np.abs(x) + length).astype(dtype)).astype(float)
            unit = np.ceil(length / _NODES[-1] / spacing) * spacing
            unit *= np.where(self._ahead >= self._behind, 1, -1) * (unit * _NODES[-1] < room)
            self._require_calls(len(_NODES) - 1)
            rises = [0.0] + [
                self._differences.value((x + k * unit).astype(dtype)) - self._f for k in _NODES[1:]
            ]
            if len(set(rises)) > len(rises) / 2 or np.all(reach >= limit):
                break
            reach *= 100
        rounding = math.ulp(self._f) / 2
        if not np.all(np.isfinite(rises)):
            return rounding
        scatter = rises - np.polyval(np.polyfit(_NODES, rises, 3), _NODES)
        return max(rounding, math.hypot(*scatter) / math.sqrt(len(_NODES) - 4))

    def _fit(self, i: int) -> Parabola:
        """Widens the step until f changes by more than noise, or narrows it until f changes by little."""
        size, width = abs(self._x[i]), self._ahead[i] + self._behind[i]
        relative = float(np.finfo(self._point.dtype).eps) ** (1 / 3)
        narrowest = 2 * float(np.spacing(abs(self._point[i])))
        step = max(relative * min(max(1, size), width), narrowest)
        found, has_widened = Parabola(step, math.nan, math.nan), False
        for _ in range(_TRIES):
            self._require_calls(2)
            parabola = self._differences.parabola(self._point, self._f, i, float(step))
            first, second = abs(parabola.slope) * parabola.step, abs(parabola.curvature) * parabola.step**2
            if not math.isfinite(first + second):  # beyond the edge of f's domain
                if has_widened:
                    break
                step /= 100
                continue
            found = parabola
            if (
                second <= _LEAST_SECOND_DIFFERENCE * self.noise
                and first <= _LEAST_FIRST_DIFFERENCE * self.noise
            ):
                if step >= min(self._widest[i], width / 2):
                    break
                growth = (
                    min(10, math.sqrt(_AIMED_SECOND_DIFFERENCE * self.noise / second)) if second > 0 else 10
                )
                step, has_widened = min(step * growth, self._widest[i]), True
            elif second > (large := max(_LEAST_FIRST_DIFFERENCE * self.noise, 1e-6 * self.size)):
                if has_widened or step <= narrowest:
                    break
                step = max(step * max(1e-3, math.sqrt(large / second) / 10), narrowest)
            else:
                break
        return found

    def _descend(self) -> None:
        """Each variable goes downhill on its parabola, as far as a bound or the kink of the L1 term."""
        l1, x = self._differences.l1, self._x
        slopes = self._slopes + l1 * np.sign(x)
        forwards = slopes < 0
        room = np.where(forwards, self._ahead, self._behind)
        room = np.where((l1 > 0) & (x != 0) & (forwards == (x < 0)), np.minimum(room, np.abs(x)), room)
        rates = np.maximum(np.abs(slopes) - l1 * (x == 0), 0) * (room > 0)
        moves = np.minimum(rates / self._curvatures, room)
        moves[moves < np.spacing(np.abs(self._point))] = 0
        self.gradient_norm = float(rates.max())
        self.longest_move = float(moves.max())
        self.gain = float(np.sum(moves * (rates - self._curvatures * moves / 2)))
