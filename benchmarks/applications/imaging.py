"""Imaging and inversion. The photograph is Lav Varshney's "camera" (CC0), as scikit-image ships it."""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
import skimage.data

from benchmarks.applications.problem import (
    Array,
    Problem,
    dirichlet_energy,
    gaussian_blur,
    inner,
    smooth_field,
)


def photograph(side: int) -> Array:
    """`side` divides 512."""
    return np.asarray(skimage.data.camera().reshape(side, -1, side, 512 // side).mean(axis=(1, 3)) / 255)


def total_variation(u: Array, weight: float, rounding: float) -> tuple[float, Array]:
    down, right = np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u
    size = np.sqrt(down * down + right * right + rounding**2)
    down, right = weight * down / size, weight * right / size
    return weight * size.sum(), np.roll(down, 1, 0) - down + np.roll(right, 1, 1) - right


def denoising(side: int = 512) -> Problem:
    noisy = photograph(side) + 0.1 * np.random.default_rng(6).normal(size=(side, side))

    def fun(u: Array) -> tuple[float, Array]:
        f, g = total_variation(u, 0.1, 0.003)
        return f + inner(u - noisy, u - noisy) / 2, g + (u - noisy)

    return Problem(fun, noisy)


def _deblurring(sharp: Array, lower: float) -> Problem:
    blur = gaussian_blur(sharp.shape, 1.5)
    seen = blur(sharp) + 0.005 * np.random.default_rng(7).normal(size=sharp.shape)

    def fun(u: Array) -> tuple[float, Array]:
        f, g = total_variation(u, 3e-4, 0.01)
        error = blur(u) - seen
        return f + inner(error, error) / 2, g + blur(error)

    return Problem(fun, seen, lower)


def deblurring(side: int = 256) -> Problem:
    return _deblurring(photograph(side), -np.inf)


def nonnegative_deblurring(side: int = 128) -> Problem:
    """The shadows are black, so many pixels end on their bound."""
    return _deblurring(np.maximum(photograph(side) - 0.5, 0), 0.0)


def _scanner(side: int) -> tuple[scipy.sparse.csr_array, Array]:
    """Parallel rays from 40 angles, and a round object."""
    x, y = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    views = []
    for angle in np.pi * np.arange(40) / 40:
        ray, share = np.divmod(x * np.cos(angle) + y * np.sin(angle) + 0.75 * side, 1)
        entries = (
            np.r_[1 - share, share] / side,
            (np.r_[ray, ray + 1].astype(int), np.tile(np.arange(side**2), 2)),
        )
        views.append(scipy.sparse.csr_array(entries, (3 * side // 2 + 2, side**2)))
    inside = (x * x + y * y < 0.2 * side**2).reshape(side, side)
    return scipy.sparse.vstack(views, format="csr"), photograph(side) * inside


def tomography(side: int = 128) -> Problem:
    """X-ray transmission, with each ray weighted by its count."""
    rays, body = _scanner(side)
    counts = 1 + np.random.default_rng(8).poisson(1e5 * np.exp(-8 * (rays @ body.ravel())))
    seen, weights, back = np.log(1e5 / counts) / 8, counts / 1e3, rays.T.tocsr()

    def fun(u: Array) -> tuple[float, Array]:
        f, g = total_variation(u, 1e-4, 0.01)
        error = rays @ u.ravel() - seen
        return f + inner(weights * error, error) / 2, g + (back @ (weights * error)).reshape(u.shape)

    return Problem(fun, np.zeros((side, side)))


def emission(side: int = 128) -> Problem:
    """Emission tomography: a Poisson likelihood, for an activity that cannot be negative."""
    rays, body = _scanner(side)
    counts, back = np.random.default_rng(9).poisson(500 * (rays @ body.ravel()) + 1), rays.T.tocsr()

    def fun(u: Array) -> tuple[float, Array]:
        f, g = total_variation(u, 0.3, 0.02)
        expected = 500 * (rays @ u.ravel()) + 1
        slope = 500 * (back @ (1 - counts / expected))
        return f + expected.sum() - inner(counts, np.log(expected)), g + slope.reshape(u.shape)

    return Problem(fun, np.full((side, side), 0.3), lower=0.0)


def phase_retrieval(side: int = 128) -> Problem:
    """An image from the intensities of four coded diffraction patterns, under a Gaussian beam."""
    random = np.random.default_rng(10)
    x, y = np.indices((side, side)) / side - 0.5
    masks = np.exp(2j * np.pi * random.random((4, side, side)) - 5 * (x * x + y * y))
    seen = np.abs(scipy.fft.fft2(masks * photograph(side), norm="ortho")) ** 2

    def fun(u: Array) -> tuple[float, Array]:
        waves = scipy.fft.fft2(masks * u, norm="ortho")
        error = waves.real**2 + waves.imag**2 - seen
        return inner(error, error) / 4, (
            masks.conj() * scipy.fft.ifft2(error * waves, norm="ortho")
        ).real.sum(axis=0)

    return Problem(fun, np.full((side, side), 0.5))


def aquifer(side: int = 40) -> Problem:
    """The logarithm of a conductivity, from the heads that four pumping tests give at sparse wells."""
    pumps = np.zeros((side, side, 4))
    pumps[[side // 4] * 2 + [3 * side // 4] * 2, [side // 4, 3 * side // 4] * 2, range(4)] = 1
    wells = np.zeros((side, side, 1))
    wells[2::4, 2::4] = 1

    def factorize(conductivity: Array) -> tuple[Array, bool]:
        down, right = conductivity[:, 1:], conductivity[1:]
        bands = np.zeros((side + 1, side, side))
        bands[0] = down[1:] + down[:-1] + right[:, 1:] + right[:, :-1]
        bands[1, :, :-1], bands[side, :-1] = -right[:, 1:-1], -down[1:-1]
        return scipy.linalg.cholesky_banded(bands.reshape(side + 1, -1), lower=True), True

    def solve(factor: tuple[Array, bool], sources: Array) -> Array:
        return np.asarray(
            scipy.linalg.cho_solve_banded(factor, sources.reshape(-1, 4)).reshape(sources.shape)
        )

    seen = solve(factorize(np.exp(smooth_field((side + 1, side + 1), 0.1, 11))), pumps)

    def fun(logarithm: Array) -> tuple[float, Array]:
        f, g = dirichlet_energy(logarithm, 1e-4, 1e-4)
        try:
            factor = factorize(conductivity := np.exp(logarithm))
        except (np.linalg.LinAlgError, ValueError):
            return np.inf, g
        heads = solve(factor, pumps)
        error = wells * (heads - seen)
        adjoint = solve(factor, error)
        for axis, edges in ((0, np.s_[:, 1:]), (1, np.s_[1:])):
            a, b = (np.diff(each, axis=axis, prepend=0, append=0) for each in (heads, adjoint))
            g[edges] -= conductivity[edges] * (a * b).sum(axis=2)
        return f + inner(error, error) / 2, g

    return Problem(fun, np.zeros((side + 1, side + 1)))
