"""Finite-element problems. Each is nonlinear, and has a row of x for each node of its mesh."""

import dataclasses
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse
import skfem
from skfem.models import elasticity, poisson

from benchmarks.applications.problem import Array, Problem, inner
from benchmarks.meshes import shapes
from benchmarks.meshes.shapes import Mesh

Matrix: TypeAlias = scipy.sparse.csr_array


@dataclasses.dataclass(frozen=True)
class MeshProblem:
    problem: Problem
    laplacian: Matrix  # of the nodes, with a small multiple of their masses
    free: Array  # whether each node may move


def _laplacian(mesh: Mesh) -> tuple[Matrix, Array]:
    """The stiffness of linear simplices of any dimension in any space, and the nodes' masses."""
    places, cells = mesh
    width = cells.shape[1]
    sides = places[cells[:, 1:]] - places[cells[:, :1]]
    metric = sides @ sides.transpose(0, 2, 1)
    volumes = np.sqrt(np.linalg.det(metric)) / np.prod(np.arange(1, width))
    slopes = np.column_stack([-np.ones(width - 1), np.eye(width - 1)])
    local = volumes[:, None, None] * (slopes.T @ np.linalg.inv(metric) @ slopes)
    entries = (cells.repeat(width, axis=1).ravel(), np.tile(cells, width).ravel())
    masses = np.bincount(cells.ravel(), volumes.repeat(width) / width, len(places))
    return Matrix((local.ravel(), entries), shape=2 * [len(places)]), masses


def _problem(
    mesh: Mesh, laplacian: Matrix, masses: Array, stiffness: Matrix, load: Array, fixed: Array, bed: float = 0
) -> MeshProblem:
    """½uᵀKu on a hardening bed, under a load for each unit of mass. The fixed nodes stay at 0."""
    mass, free = (each.reshape(-1, *[1] * (load.ndim - 1)) for each in (masses, ~fixed))

    def fun(u: Array) -> tuple[float, Array]:
        force, square = (stiffness @ u.ravel()).reshape(u.shape), u * u
        f = inner(force / 2 + mass * (u * (bed / 2 + square / 4) - load), u)
        return f, free * (force + mass * (u * (bed + square) - load))

    problem = Problem(fun, np.zeros(load.shape), geometry={"cells": mesh[1], "points": mesh[0]})
    return MeshProblem(problem, laplacian + scipy.sparse.diags_array(max(bed, 1e-3) * masses), ~fixed)


def _diffusion(mesh: Mesh, load: Array, fixed: Array, bed: float = 0) -> MeshProblem:
    laplacian, masses = _laplacian(mesh)
    return _problem(mesh, laplacian, masses, laplacian, load, fixed, bed)


def _elastic(mesh: Mesh, weight: list[float]) -> MeshProblem:
    """Clamped at x = 0, with Poisson's ratio 0.3."""
    places, cells = mesh
    kind, element = (
        (skfem.MeshTri, skfem.ElementTriP1) if len(weight) == 2 else (skfem.MeshTet, skfem.ElementTetP1)
    )
    basis = skfem.Basis(kind(places.T.copy(), cells.T.copy()), skfem.ElementVector(element()), intorder=1)
    stiffness = Matrix(elasticity.linear_elasticity(*elasticity.lame_parameters(1, 0.3)).assemble(basis))
    return _problem(
        mesh, *_laplacian(mesh), stiffness, np.tile(weight, (len(places), 1)), places[:, 0] < 1e-9
    )


def wing(nodes: int) -> MeshProblem:
    mesh = shapes.wing(nodes)
    x, y = mesh[0].T
    radius = np.hypot(x - 0.5, y)
    return _diffusion(mesh, (0.1 + y) / (0.1 + radius**2) ** 2, radius > 29.9)


def boundary_layer(nodes: int) -> MeshProblem:
    mesh = shapes.boundary_layer(nodes)
    x, y = mesh[0].T
    height = y - 0.03 * np.sin(2 * np.pi * x / 2.5)
    return _diffusion(mesh, 1 + 300 * np.exp(-height / 0.02) * np.cos(3 * x), np.abs(height) < 1e-9)


def corner(nodes: int) -> MeshProblem:
    mesh = shapes.corner(nodes)
    x, y = mesh[0].T
    return _diffusion(mesh, 2 + x + 1 / (1e-3 + x * x + y * y), (x * y == 0) & (x >= 0) & (y <= 0))


def closed_surface(nodes: int) -> MeshProblem:
    mesh = shapes.torus(nodes)
    x, y, z = mesh[0].T
    return _diffusion(mesh, np.sin(2 * x + y) + 3 * z * y, np.zeros(len(x), bool), bed=0.1)


def rolled_sheet(nodes: int) -> MeshProblem:
    mesh = shapes.rolled_sheet(nodes)
    radius = np.hypot(*mesh[0].T[:2])
    return _diffusion(mesh, 0.1 * np.sin(150 * radius) + 0.1 * mesh[0][:, 2], radius < 0.35 + 1e-9)


def comb(nodes: int) -> MeshProblem:
    mesh = shapes.comb(nodes)
    x, y = mesh[0].T
    return _diffusion(mesh, np.sin(37 * x) + y, (y < 0) & (x == 0))


def elastic_plate(nodes: int) -> MeshProblem:
    return _elastic(shapes.plate_with_holes(nodes), [2e-5, -1e-4])


def elastic_beam(nodes: int) -> MeshProblem:
    return _elastic(shapes.triangulate([shapes.rectangle(10, 1)], nodes), [0, -1e-5])


def elastic_bracket(nodes: int) -> MeshProblem:
    return _elastic(shapes.bracket(nodes), [0, 1e-4, -3e-4])


def tetrahedra(nodes: int) -> MeshProblem:
    mesh = shapes.bracket(nodes)
    x, y, z = mesh[0].T
    return _diffusion(mesh, 1 + 3 * np.sin(4 * x + y), z > 1 - 1e-9)


def quadratic_elements(nodes: int) -> MeshProblem:
    places, cells = shapes.corner(nodes // 4)
    basis = skfem.Basis(skfem.MeshTri(places.T.copy(), cells.T.copy()), skfem.ElementTriP2())
    masses = poisson.mass.assemble(basis).diagonal()
    laplacian = Matrix(poisson.laplace.assemble(basis))
    x, y = basis.doflocs
    mesh = basis.doflocs.T, basis.element_dofs.T
    return _problem(mesh, laplacian, masses, laplacian, 3 + 2 * np.sin(3 * x + y), x == 1)


def pipe_network(nodes: int) -> MeshProblem:
    mesh = shapes.pipes(nodes)
    x, y = mesh[0].T
    return _diffusion(mesh, 1 + np.sin(9 * x) * np.cos(7 * y), x == 0, bed=0.1)


def even_square(nodes: int) -> MeshProblem:
    """What suits `points` best."""
    mesh = shapes.triangulate([shapes.rectangle(1, 1)], nodes)
    x, y = mesh[0].T
    return _diffusion(mesh, 10 + 20 * x * y, x * y * (1 - x) * (1 - y) == 0)


ALL: dict[str, Callable[[int], MeshProblem]] = {
    make.__name__: make
    for make in (
        wing,
        boundary_layer,
        corner,
        closed_surface,
        rolled_sheet,
        comb,
        elastic_plate,
        elastic_beam,
        elastic_bracket,
        tetrahedra,
        quadratic_elements,
        pipe_network,
        even_square,
    )
}
