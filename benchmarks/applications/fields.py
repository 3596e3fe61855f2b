"""Energies of partial differential equations on a grid."""

import numpy as np

from benchmarks.applications.problem import (
    Array,
    Problem,
    differences,
    dirichlet_energy,
    gather,
    inner,
    inverse_laplacian,
    nodes,
    smooth_field,
)


def bratu(side: int = 127) -> Problem:
    """Solid-fuel ignition, -Δu = 5·exp(u)."""
    source = 5 / (side + 1) ** 2

    def fun(u: Array) -> tuple[float, Array]:
        f, g = dirichlet_energy(u)
        heat = source * np.exp(u)
        return f - heat.sum(), g - heat

    return Problem(fun, np.zeros((side, side)))


def minimal_surface(side: int = 127) -> Problem:
    """A soap film on a wavy frame."""
    x, y = np.meshgrid(*2 * [np.linspace(0, 1, side + 2)], indexing="ij")
    frame = 0.3 * np.sin(2 * np.pi * x) * np.cos(3 * np.pi * y) + 0.5 * x * y
    h = 1 / (side + 1)

    def fun(u: Array) -> tuple[float, Array]:
        height = frame.copy()
        height[1:-1, 1:-1] = u
        down, right = np.diff(height, axis=0)[:, :-1], np.diff(height, axis=1)[:-1]
        area = np.sqrt(h * h + down**2 + right**2)
        return h * area.sum(), h * gather((down / area)[:, 1:], (right / area)[1:])

    return Problem(fun, np.zeros((side, side)))


def porous_medium(side: int = 128) -> Problem:
    """Diffusion with a cubic sink, through a log-normal conductivity that spans four decades."""
    conductivity = np.exp(1.5 * smooth_field((side + 1, side + 1), 0.04, 1))
    h2 = 1 / (side + 1) ** 2

    def fun(u: Array) -> tuple[float, Array]:
        f, g = dirichlet_energy(u, conductivity[:, 1:], conductivity[1:])
        cube = u * u * u
        return f + h2 * (inner(cube, u) / 4 - 10 * u.sum()), g + h2 * (cube - 10)

    return Problem(fun, np.zeros((side, side)))


def graded_mesh(side: int = 100) -> Problem:
    """A shear-thickening flow, on a mesh that is 20 times finer at one corner."""
    widths = np.geomspace(1, 20, side + 1)
    widths /= widths.sum()
    cells = (widths[1:] + widths[:-1]) / 2
    load = 10 * np.outer(cells, cells)

    def fun(u: Array) -> tuple[float, Array]:
        down, right = differences(u)
        f, fluxes = -inner(load, u), []
        for slope, face, length in (
            (down / widths[:, None], cells, widths[:, None]),
            (right / widths, cells[:, None], widths),
        ):
            square = slope * slope
            f += float((face * length * square * (0.5 + square / 4)).sum())
            fluxes.append(face * slope * (1 + square))
        return f, gather(*fluxes) - load

    return Problem(fun, np.zeros((side, side)))


def phase_field(side: int = 1000) -> Problem:
    """One implicit step of the Allen-Cahn equation."""
    before = np.tanh(smooth_field((side, side), 4 / side, 2))

    def fun(u: Array) -> tuple[float, Array]:
        f, g = dirichlet_energy(u, 4.0, 4.0)
        well, change = u * u - 1, u - before
        return f + inner(well, well) / 4 + 0.6 * inner(change, change), g + u * well + 1.2 * change

    return Problem(fun, before)


def obstacle(side: int = 127) -> Problem:
    """A loaded membrane that rests on a bumpy floor."""
    x, y = nodes(side)
    floor = 0.1 * np.sin(3 * np.pi * x) * np.sin(2 * np.pi * y) - 0.15
    load = 5 / (side + 1) ** 2

    def fun(u: Array) -> tuple[float, Array]:
        f, g = dirichlet_energy(u)
        return f + load * u.sum(), g + load

    return Problem(fun, np.zeros((side, side)), lower=floor)


def plastic_torsion(side: int = 127) -> Problem:
    """The stress function of a twisted bar of mixed material, held within the distance to the edge."""
    x, y = nodes(side)
    distance = np.minimum(np.minimum(x, 1 - x), np.minimum(y, 1 - y))
    compliance = np.exp(0.8 * smooth_field((side + 1, side + 1), 0.06, 3))
    twist = 8 / (side + 1) ** 2

    def fun(u: Array) -> tuple[float, Array]:
        f, g = dirichlet_energy(u, compliance[:, 1:], compliance[1:])
        return f - twist * u.sum(), g - twist

    return Problem(fun, np.zeros((side, side)), -distance, distance)


def journal_bearing(side: int = 100) -> Problem:
    """The pressure in a film of oil, which cannot fall below 0."""
    angle = 2 * np.pi * np.arange(2 * side + 3)[:, None] / (2 * side + 2)
    film = (1 + 0.6 * np.cos(angle)) ** 3
    wedge = 0.6 * np.sin(angle[2:-1:2]) * (2 * np.pi / (side + 1)) ** 2 * np.ones(side)

    def fun(p: Array) -> tuple[float, Array]:
        f, g = dirichlet_energy(p, film[1::2], 0.1 * film[2:-1:2])
        return f - inner(wedge, p), g - wedge

    return Problem(fun, np.zeros((side, side)), lower=0.0)


def heat_control(side: int = 127) -> Problem:
    """Heaters of limited power, that should give a plate a set temperature."""
    x, y = nodes(side)
    wanted = 1.0 * ((x - 0.4) ** 2 + (y - 0.55) ** 2 < 0.06)
    solve, h2 = inverse_laplacian(side), 1 / (side + 1) ** 2

    def fun(power: Array) -> tuple[float, Array]:
        error = h2 * solve(power) - wanted
        return h2 * (inner(error, error) + 1e-8 * inner(power, power)) / 2, h2 * (
            h2 * solve(error) + 1e-8 * power
        )

    return Problem(fun, np.zeros((side, side)), -300.0, 300.0)
