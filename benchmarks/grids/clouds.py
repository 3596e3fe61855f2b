"""Variables at scattered points: the nodes of a mesh, and atoms."""

import numpy as np
import scipy.sparse
from scipy.spatial import Delaunay, cKDTree

from benchmarks.applications.mechanics import lattice, lennard_jones, pair_sum
from benchmarks.applications.problem import Array, Problem, inner


def _graded_disc(rings: int) -> tuple[Array, Array]:
    """Nodes in random order, 20 times as close at the centre as at the rim, and which are on the rim."""
    radii = np.cumsum(widths := np.geomspace(1, 20, rings))
    counts = np.rint(2 * np.pi * radii / widths).astype(int)
    random = np.random.default_rng(28)
    turns = np.concatenate([(np.arange(count) + random.random()) / count for count in counts])
    radius = np.repeat(radii / radii[-1], counts)
    order = random.permutation(len(radius))
    places = radius * np.array([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    return places.T[order], radius[order] == 1


def _linear_elements(places: Array) -> tuple[scipy.sparse.csr_array, Array, Array]:
    """The map from nodal values to all x and then all y slopes, and the areas of triangles and of nodes."""
    triangles = Delaunay(places).simplices
    frames = np.concatenate([places[triangles], np.ones((len(triangles), 3, 1))], axis=2)
    slopes = np.linalg.inv(frames)[:, :2].transpose(1, 0, 2)
    rows, columns = np.arange(2 * len(triangles)).repeat(3), np.tile(triangles.ravel(), 2)
    areas = np.abs(np.linalg.det(frames)) / 2
    lumped = np.bincount(triangles.ravel(), areas.repeat(3) / 3)
    return scipy.sparse.csr_array((slopes.ravel(), (rows, columns))), areas, lumped


def finite_elements(rings: int = 80) -> Problem:
    """A shear-thinning flow along a pipe, driven hardest near its axis, on graded triangles."""
    places, rim = _graded_disc(rings)
    forward, areas, lumped = _linear_elements(places)
    forward = forward[:, np.flatnonzero(~rim)]
    backward = forward.T.tocsr()
    load = (lumped * (4 + 3 * places[:, 0] + 300 * np.exp(-(places**2).sum(axis=1) / 0.003)))[~rim]

    def fun(u: Array) -> tuple[float, Array]:
        slopes = (forward @ u).reshape(2, -1)
        shear = 1 + (slopes * slopes).sum(axis=0)
        viscosity = areas / np.sqrt(np.sqrt(shear))
        return inner(viscosity, shear) / 1.5 - inner(load, u), backward @ (viscosity * slopes).ravel() - load

    return Problem(fun, np.zeros(len(load)), geometry={"points": places[~rim]})


def bent_crystal(cells: int = 6) -> Problem:
    """A bar of Lennard-Jones atoms with vacancies. One end is held, and the other pulled sideways."""
    random = np.random.default_rng(29)
    sites = 0.98 * lattice((4 * cells, cells, cells))
    sites = sites[random.random(len(sites)) > 0.01]
    bonds = pair_sum(cKDTree(sites).query_pairs(1.5, output_type="ndarray"), len(sites), lennard_jones)
    free, tip = sites[:, :1] > 1, sites[:, :1] > sites[:, 0].max() - 1
    pull = tip * np.array([0, 0.03, 0.01])

    def fun(x: Array) -> tuple[float, Array]:
        f, g = bonds(x)
        return f - inner(pull, x - sites), free * (g - pull)

    return Problem(fun, sites + free * 0.01 * random.normal(size=sites.shape), geometry={"points": sites})
