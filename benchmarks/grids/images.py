"""Images in which smoothness has to carry information far."""

import numpy as np

from benchmarks.applications.imaging import photograph, total_variation
from benchmarks.applications.problem import (
    Array,
    Problem,
    dirichlet_energy,
    gaussian_blur,
    inner,
    smooth_field,
)


def _sample(image: Array, places: Array) -> tuple[Array, Array]:
    """The periodic quadratic B-spline with the image as its coefficients, and its slopes."""
    nearest = np.rint(places)
    t = places - nearest
    weights, slopes = [(0.5 - t) ** 2 / 2, 0.75 - t * t, (0.5 + t) ** 2 / 2], [t - 0.5, -2 * t, t + 0.5]
    padded = np.pad(image, 1, "wrap")
    row, column = nearest.astype(int) % len(image)
    corner = row * len(padded) + column
    value, slope = np.zeros_like(image), np.zeros_like(places)
    for i in range(3):
        line = [padded.take(corner + (i * len(padded) + j)) for j in range(3)]
        across = sum(weights[j][1] * line[j] for j in range(3))
        value += weights[i][0] * across
        slope[0] += slopes[i][0] * across
        slope[1] += weights[i][0] * sum(slopes[j][1] * line[j] for j in range(3))
    return value, slope


def registration(side: int = 128) -> Problem:
    """The smooth displacement that maps a photograph onto a warped copy. It is 0 around the image."""
    moving, pixels = gaussian_blur((side, side), side / 100)(photograph(side)), np.indices((side, side))
    window = np.sin(np.pi * (pixels + 1) / (side + 1)).prod(axis=0)
    warp = 0.02 * side * window * np.array([smooth_field((side, side), 0.12, seed) for seed in (24, 25)])
    fixed, stiffness = _sample(moving, pixels + warp)[0], 0.02

    def fun(u: Array) -> tuple[float, Array]:
        value, slope = _sample(moving, pixels + u)
        energies, forces = zip(*map(dirichlet_energy, u), strict=True)
        error = value - fixed
        return stiffness * sum(energies) + inner(error, error) / 2, stiffness * np.array(
            forces
        ) + error * slope

    return Problem(fun, np.zeros((2, side, side)), geometry={"grid": {"axes": (1, 2)}})


def inpainting(side: int = 128) -> Problem:
    """A photograph from a tenth of its pixels, with none inside some large blots."""
    image = photograph(side)
    known = (np.random.default_rng(26).random(image.shape) < 0.1) & (
        smooth_field(image.shape, 0.05, 27) < 0.8
    )

    def fun(u: Array) -> tuple[float, Array]:
        f, g = total_variation(u, 0.01, 0.02)
        error = known * (u - image)
        return f + inner(error, error) / 2, g + error

    return Problem(fun, np.where(known, image, 0.5))
