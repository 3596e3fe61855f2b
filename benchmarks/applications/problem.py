"""What an application problem is, and the helpers that several share."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

Array = NDArray[Any]
Objective = Callable[[Array], tuple[float, Array]]


@dataclasses.dataclass(frozen=True)
class Problem:
    """`fun` takes an array of x0's shape, and returns f and a gradient of that shape.

    `geometry` holds the options of `steadyqn.minimize` that say where the variables lie.
    """

    fun: Objective
    x0: Array
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    geometry: dict[str, Any] = dataclasses.field(default_factory=lambda: {"grid": True})


def inner(a: Array, b: Array) -> float:
    return float(np.vdot(a, b))


def differences(u: Array) -> tuple[Array, Array]:
    """Across every edge of a grid whose surroundings are 0, down and to the right."""
    return np.diff(u, axis=0, prepend=0, append=0), np.diff(u, axis=1, prepend=0, append=0)


def gather(down: Array, right: Array) -> Array:
    """The transpose of `differences`."""
    return np.asarray(-np.diff(down, axis=0) - np.diff(right, axis=1))


def dirichlet_energy(u: Array, down: Array | float = 1.0, right: Array | float = 1.0) -> tuple[float, Array]:
    """Half the sum of the squared differences, each times its edge's conductance."""
    a, b = differences(u)
    g = gather(down * a, right * b)
    return inner(u, g) / 2, g


def inverse_laplacian(side: int) -> Callable[[Array], Array]:
    """Solves with the Hessian of `dirichlet_energy`, by sine transforms."""
    each = 4 * np.sin(np.pi * np.arange(1, side + 1) / (2 * side + 2)) ** 2
    eigenvalues = each[:, None] + each
    return lambda q: scipy.fft.idstn(scipy.fft.dstn(q, 1) / eigenvalues, 1)


def smooth_field(shape: tuple[int, ...], length: float, seed: int) -> Array:
    """Gaussian, with variance 1 and a correlation length that is a share of the grid's side."""
    noise = np.random.default_rng(seed).normal(size=shape)
    field = gaussian_blur(shape, length * shape[0])(noise)
    return np.asarray((field - field.mean()) / field.std())


def gaussian_blur(shape: tuple[int, ...], width: float) -> Callable[[Array], Array]:
    """Periodic, and its own transpose."""
    frequencies = scipy.fft.fftfreq(shape[0])[:, None] ** 2 + scipy.fft.rfftfreq(shape[1]) ** 2
    response = np.exp(-2 * (np.pi * width) ** 2 * frequencies)
    return lambda u: scipy.fft.irfft2(scipy.fft.rfft2(u) * response, shape)


def nodes(side: int) -> tuple[Array, Array]:
    """The inner nodes of the unit square."""
    points = np.arange(1, side + 1) / (side + 1)
    return points[:, None], points[None, :]
