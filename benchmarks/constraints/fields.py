"""Fields and curves that keep a volume, a norm or a length."""

import numpy as np

from benchmarks.applications.problem import Array, differences, dirichlet_energy, gather, inner, nodes
from benchmarks.constraints.problem import Problem, Rows, linear, mean_between, one_row


def _mean_square(u: Array) -> tuple[float, Array]:
    return inner(u, u) / u.size, 2 * u / u.size


def _graph_area(u: Array) -> tuple[float, Array]:
    """Of the surface u over the unit square, with u = 0 round it. Each cell has two triangles."""
    h = 1 / (len(u) + 1)
    wide = np.pad(u, 1) / h
    down, right = np.diff(wide, axis=0), np.diff(wide, axis=1)
    area, by_down, by_right = 0.0, np.zeros_like(down), np.zeros_like(right)
    for part in (slice(None, -1), slice(1, None)):
        stretch = np.sqrt(1 + down[:, part] ** 2 + right[part] ** 2)
        area += stretch.sum()
        by_down[:, part] += down[:, part] / stretch
        by_right[part] += right[part] / stretch
    return area * h * h / 2, gather(by_down[:, 1:-1], by_right[1:-1]) * h / 2


def phase_field(side: int = 48) -> Problem:
    """A long patch of one phase becomes a quarter disc in the corner."""
    x, y = nodes(side)
    x0 = np.tanh(8 * (1 - np.maximum(x / 0.7, y / 0.3)))
    wells = (20 / side) ** 2

    def fun(u: Array) -> tuple[float, Array]:
        down, right = np.diff(u, axis=0), np.diff(u, axis=1)
        pull = gather(np.pad(down, ((1, 1), (0, 0))), np.pad(right, ((0, 0), (1, 1))))
        return inner(u, pull) / 2 + wells * np.sum((u * u - 1) ** 2) / 4, pull + wells * u * (u * u - 1)

    return Problem(fun, x0, [mean_between(x0.size, -0.5, -0.5)])


def inflated_film(side: int = 48) -> Problem:
    def fun(u: Array) -> tuple[float, Array]:
        area, g = _graph_area(u)
        return area - 1, g

    return Problem(fun, np.zeros((side, side)), [linear(np.full(side**2, 8 / side**2), 1, 1)])


def drop(side: int = 48) -> Problem:
    """A liquid in a tilted bowl, with a height that cannot be negative."""
    x, y = nodes(side)
    potential = (60 * (x - 0.45) ** 2 + 30 * (y - 0.5) ** 2 + 20 * (x - 0.45) * (y - 0.5)) / side**2

    def fun(u: Array) -> tuple[float, Array]:
        area, g = _graph_area(u)
        return area - 1 + inner(potential, u), g + potential

    return Problem(fun, np.full((side, side), 0.02), [linear(np.full(side**2, 50 / side**2), 1, 1)], lower=0)


def condensate(side: int = 48) -> Problem:
    """The ground state of the Gross-Pitaevskii energy, in a trap with a lattice."""
    x, y = nodes(side)
    trap = 2000 * ((x - 0.5) ** 2 + 2 * (y - 0.5) ** 2) + 100 * (np.sin(12 * x) ** 2 + np.sin(12 * y) ** 2)

    def fun(u: Array) -> tuple[float, Array]:
        f, g = dirichlet_energy(u)
        return f + np.mean(u * u * (trap + 25 * u * u)), g + u * (2 * trap + 100 * u * u) / u.size

    x0 = np.sin(np.pi * x) * np.sin(np.pi * y)
    return Problem(fun, x0 / np.sqrt(np.mean(x0**2)), [one_row(_mean_square, 1, 1)])


def fourth_mode(side: int = 48) -> Problem:
    """Of a drum with sides of 1 and 1.4. It is orthogonal to the three below it."""
    x, y = nodes(side)
    lower_modes = [2 * np.sin(i * np.pi * x) * np.sin(j * np.pi * y) for i, j in ((1, 1), (1, 2), (2, 1))]
    orthogonal = linear(np.reshape(lower_modes, (3, -1)) / side**2, 0, 0)
    x0 = np.random.default_rng(0).normal(size=(side, side))
    return Problem(lambda u: dirichlet_energy(u, 1.4, 1 / 1.4), x0, [one_row(_mean_square, 1, 1), orthogonal])


def hanging_chain(count: int = 200) -> Problem:
    """Heights over [0, 1], from 1 to 3, of a chain of length 4."""
    h = 1 / (count + 1)

    def segments(u: Array) -> tuple[Array, Array, Array]:
        heights = np.concatenate([[1], u, [3]])
        lengths = np.hypot(h, np.diff(heights))
        return (heights[1:] + heights[:-1]) / 2, lengths, np.diff(heights) / lengths

    def energy(u: Array) -> tuple[float, Array]:
        middles, lengths, sines = segments(u)
        return inner(middles, lengths), (lengths[1:] + lengths[:-1]) / 2 - np.diff(middles * sines)

    def length(u: Array) -> tuple[float, Array]:
        _, lengths, sines = segments(u)
        return lengths.sum(), -np.diff(sines)

    t = h * np.arange(1, count + 1)
    return Problem(energy, 1 + 4 * t * (t - 0.5), [one_row(length, 1, 1, unit=4)])


def vesicle(count: int = 200) -> Problem:
    """A closed curve of length 2π and 0.65 of a circle's area, by its tangent's angle less the circle's."""
    h = 2 * np.pi / count
    circle = h * np.arange(count)
    stiffness = 1 + 0.3 * np.cos(2 * circle)

    def bending(u: Array) -> tuple[float, Array]:
        curvature = 1 + (np.roll(u, -1) - u) / h
        moment = stiffness * curvature
        return h * inner(moment, curvature) / 2, np.roll(moment, 1) - moment

    def closure_and_area(u: Array) -> tuple[Array, Array]:
        dx, dy = h * np.cos(circle + u), h * np.sin(circle + u)
        x, y = np.cumsum(dx) - dx / 2, np.cumsum(dy) - dy / 2
        by_angle = (x - dx.sum() / 2) * dx + (y - dy.sum() / 2) * dy
        area = inner(x, dy) / 2 - inner(y, dx) / 2
        return np.array([dx.sum(), dy.sum(), area / np.pi]), np.array([-dy, dx, by_angle / np.pi])

    limits = np.array([0, 0, 0.65])
    rows = [Rows(closure_and_area, limits, limits), mean_between(count, 0, 0)]
    return Problem(bending, 0.3 * np.sin(2 * circle + 0.4), rows)


def denoising(side: int = 48) -> Problem:
    """The least smoothed total variation within the known misfit."""
    x, y = nodes(side)
    picture = 1.0 * (np.hypot(x - 0.4, y - 0.4) < 0.25) + 0.5 * ((abs(x - 0.7) < 0.2) & (abs(y - 0.7) < 0.15))
    seen = picture + 0.1 * np.random.default_rng(1).normal(size=picture.shape)

    def variation(u: Array) -> tuple[float, Array]:
        down, right = differences(u)
        a, b = np.hypot(down, 0.03), np.hypot(right, 0.03)
        return a.sum() + b.sum() - 0.03 * (a.size + b.size), gather(down / a, right / b)

    return Problem(variation, seen, [one_row(lambda u: _mean_square(u - seen), -np.inf, 1, unit=0.1**2)])
