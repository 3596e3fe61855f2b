"""Fields of other orders, dimensions and boundaries than the applications have."""

import numpy as np

from benchmarks.applications.problem import Array, Problem, dirichlet_energy, inner, nodes, smooth_field


def plate(side: int = 64) -> Problem:
    """A clamped plate of varying thickness on a stiffening foundation, under two loads."""
    x, y = nodes(side)
    h = 1 / (side + 1)
    rigidity = np.exp(0.5 * smooth_field((side + 2, side + 2), 0.1, 20)) / h**2
    load = h * h * (300 + 5000 * np.exp(-((x - 0.3) ** 2 + (y - 0.6) ** 2) / 0.01))

    def laplacian(u: Array) -> Array:
        """At the inner nodes of u."""
        return np.asarray(u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * u[1:-1, 1:-1])

    def fun(w: Array) -> tuple[float, Array]:
        curvature = laplacian(np.pad(w, 2))
        moment, support = rigidity * curvature, 500 * h * h * w * w * w
        f = inner(moment, curvature) / 2 + inner(support / 4 - load, w)
        return f, laplacian(moment) + support - load

    return Problem(fun, np.zeros((side, side)))


def electrolyte(side: int = 40) -> Problem:
    """The Poisson-Boltzmann equation in three dimensions, around a molecule of low permittivity."""
    h = 1 / (side + 1)
    random = np.random.default_rng(21)
    places = h * np.moveaxis(np.indices(3 * [side + 2]), 0, -1)
    molecule, charge = np.zeros(places.shape[:3]), np.zeros(places.shape[:3])
    for centre, valence in zip(random.uniform(0.3, 0.7, (12, 3)), random.normal(size=12), strict=True):
        squared = ((places - centre) ** 2).sum(axis=-1)
        molecule = np.maximum(molecule, squared < 0.01)
        charge += 1000 * valence * np.exp(-squared / 0.003)
    inside = 3 * (slice(1, -1),)
    permittivity = 1 - 0.95 * molecule
    faces = [
        (permittivity + np.roll(permittivity, 1, axis))[
            inside[:axis] + (slice(1, None),) + inside[axis + 1 :]
        ]
        / 2
        for axis in range(3)
    ]
    ions, charge = 5 * h * h * (1 - molecule[inside]), h * h * charge[inside]

    def fun(u: Array) -> tuple[float, Array]:
        flux = -sum(
            np.diff(face * np.diff(u, axis=axis, prepend=0, append=0), axis=axis)
            for axis, face in enumerate(faces)
        )
        f = inner(flux / 2 - charge, u) + inner(ions, np.cosh(u) - 1)
        return f, flux - charge + ions * np.sinh(u)

    return Problem(fun, np.zeros(3 * [side]))


def periodic_cell(side: int = 128) -> Problem:
    """The corrector of a hardening two-phase material under a mean slope. A constant may be added to it."""
    stiffness = np.where(smooth_field((side, side), 0.04, 22) > 0.3, 20.0, 1.0)

    def fun(u: Array) -> tuple[float, Array]:
        down, right = np.roll(u, -1, 0) - u + 1, np.roll(u, -1, 1) - u + 0.4
        square = down * down + right * right
        secant = stiffness * (1 + 0.2 * square)
        down, right = secant * down, secant * right
        f = inner(stiffness * square, 0.5 + 0.05 * square)
        return f, np.roll(down, 1, 0) - down + np.roll(right, 1, 1) - right

    return Problem(fun, np.zeros((side, side)), geometry={"grid": {"periodic": (0, 1)}})


def masked_bracket(side: int = 150) -> Problem:
    """A radiating L-shaped sheet with a hot hole and a slit. Outside the sheet, the gradient is set to 0."""
    x, y = nodes(side)
    hole = (x - 0.25) ** 2 + (y - 0.3) ** 2 < 0.01
    slit = (abs(x - 0.75) < 0.01) & (y < 0.3)
    sheet = ~(hole | slit | ((x > 0.5) & (y > 0.5)))
    h2 = 1 / (side + 1) ** 2

    def fun(u: Array) -> tuple[float, Array]:
        f, g = dirichlet_energy(u)
        loss = 10 * h2 * np.abs(u) * u * u * u
        return f + inner(loss, u) / 5 - 20 * h2 * u.sum(), sheet * (g + loss - 20 * h2)

    return Problem(fun, 1.0 * hole)


def trajectory(steps: int = 2000) -> Problem:
    """The path of least action between two places, past hills that repel it."""
    random = np.random.default_rng(23)
    hills = np.column_stack([np.linspace(0.1, 0.9, 8), random.uniform(-0.15, 0.15, 8)])
    start, goal, dt = np.array([[0.0, 0.0]]), np.array([[1.0, 0.1]]), 1 / (steps + 1)

    def fun(path: Array) -> tuple[float, Array]:
        velocity = np.diff(path, axis=0, prepend=start, append=goal) / dt
        offsets = path.T[:, None] - hills.T[:, :, None]
        heights = 0.5 * np.exp(-(offsets**2).sum(axis=0) / 0.01)
        f = dt * (inner(velocity, velocity) / 2 + heights.sum())
        return f, -np.diff(velocity, axis=0) - dt * 200 * (heights * offsets).sum(axis=1).T

    line = np.linspace(start[0], goal[0], steps + 2)[1:-1]
    return Problem(fun, line, geometry={"grid": {"axes": (0,)}})
