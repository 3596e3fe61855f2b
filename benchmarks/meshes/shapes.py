"""Meshes from Triangle and Gmsh, in the meshers' own numbering. Each has roughly `nodes` nodes."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import triangle

from benchmarks.applications.problem import Array

Mesh = tuple[Array, Array]  # the nodes' coordinates, and a row of nodes for each cell
Spacing = Callable[[Array], Array]


def triangulate(
    outlines: list[Array], nodes: int, spacing: Spacing | None = None, holes: list[list[float]] | None = None
) -> Mesh:
    """The edges' lengths follow a multiple of `spacing`."""
    ends = np.cumsum([len(outline) for outline in outlines])
    rings = [np.arange(end - len(outline), end) for outline, end in zip(outlines, ends, strict=True)]
    mesh = {
        "vertices": np.concatenate(outlines),
        "segments": np.concatenate([np.column_stack([ring, np.roll(ring, -1)]) for ring in rings]),
    }
    mesh = triangle.triangulate(mesh | ({"holes": holes} if holes else {}), "pq30")
    for goal in np.geomspace(min(nodes, 300), nodes, 7) if spacing else [nodes]:
        corners = mesh["vertices"][mesh["triangles"]]
        areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
        wanted = spacing(corners.mean(axis=1)) ** 2 if spacing else np.ones(len(areas))
        limits = 0.8 * wanted * (areas / wanted).sum() / goal
        mesh = triangle.triangulate(mesh | {"triangle_max_area": limits}, "rpq30a")
    return mesh["vertices"], mesh["triangles"]


def circle(centre: tuple[float, float], radius: float, count: int = 48) -> Array:
    turns = 2 * np.pi * np.arange(count) / count
    return np.asarray(centre + radius * np.column_stack([np.cos(turns), np.sin(turns)]))


def rectangle(width: float, height: float) -> Array:
    return np.array([[0, 0], [width, 0], [width, height], [0, height]], float)


def wing(nodes: int) -> Mesh:
    """A NACA 0012 section of chord 1 in a far field of radius 30."""
    turns = 2 * np.pi * np.arange(160) / 160
    x = (1 + np.cos(turns)) / 2
    y = 0.6 * (0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    outlines = [np.column_stack([x, y * np.sign(np.sin(turns))]), circle((0.5, 0), 30)]
    return triangulate(
        outlines, nodes, lambda p: 0.04 + np.hypot(p[:, 0] - p[:, 0].clip(0, 1), p[:, 1]), [[0.3, 0]]
    )


def corner(nodes: int) -> Mesh:
    """An L whose cells are 256 times as small at the inner corner as at the far ones."""
    outline = np.array([[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]], float)
    return triangulate([outline], nodes, lambda p: np.hypot(*p.T) + np.sqrt(2) / 255)


def comb(nodes: int, teeth: int = 16) -> Mesh:
    outline = [[0.0, -0.05], [(teeth - 0.15) / teeth, -0.05]]
    for left in np.arange(teeth)[::-1] / teeth:
        right = left + 0.85 / teeth
        outline += [[right, 1], [left, 1], [left, 0], [left - 0.15 / teeth, 0]]
    return triangulate([np.array(outline[:-2])], nodes)


def plate_with_holes(nodes: int) -> Mesh:
    centres = [(0.7, 0.5), (1.6, 0.45), (2.4, 0.55)]
    outlines = [rectangle(3, 1), *(circle(centre, 0.25) for centre in centres)]
    return triangulate(outlines, nodes, holes=[list(centre) for centre in centres])


def boundary_layer(nodes: int) -> Mesh:
    """A channel whose cells are pressed against a wavy wall, up to 400 times as long as high."""
    places, cells = triangulate([rectangle(1, 1)], nodes)
    x, height = places[:, 0], np.expm1(7 * places[:, 1]) / np.expm1(7)
    return np.column_stack([2.5 * x, height + 0.03 * (1 - height) * np.sin(2 * np.pi * x)]), cells


def rolled_sheet(nodes: int) -> Mesh:
    """Five turns of a spiral in space, with narrow gaps between them."""
    places, cells = triangulate([rectangle(12, 1)], nodes)
    radius = np.sqrt(0.35**2 + places[:, 0] * 0.012 / np.pi)
    angle = 2 * np.pi * (radius - 0.35) / 0.012
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), places[:, 1]]), cells


def pipes(nodes: int) -> Mesh:
    """Streets between junctions, three in five of which carry a pipe of ten segments."""
    places, cells = triangulate([rectangle(1, 1)], nodes // 17, lambda p: 0.2 + np.hypot(*(p - 0.5).T))
    streets = np.unique(np.sort(cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    streets = streets[np.random.default_rng(31).random(len(streets)) < 0.6]
    along = np.arange(1, 10)[:, None] / 10
    between = places[streets[:, :1]] * (1 - along) + places[streets[:, 1:]] * along
    chains = np.column_stack(
        [streets[:, 0], len(places) + np.arange(9 * len(streets)).reshape(-1, 9), streets[:, 1]]
    )
    segments = np.column_stack([chains[:, :-1].ravel(), chains[:, 1:].ravel()])
    return np.concatenate([places, between.reshape(-1, 2)]), segments


@contextlib.contextmanager
def _gmsh() -> Iterator[Any]:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        gmsh.finalize()


def _generate(gmsh: Any, dimensions: int, spacing: float) -> Mesh:
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", spacing)
    gmsh.model.mesh.generate(dimensions)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    used, cells = np.unique(gmsh.model.mesh.getElements(dimensions)[2][0], return_inverse=True)
    by_tag = np.argsort(tags)
    places = coordinates.reshape(-1, 3)[by_tag[np.searchsorted(tags[by_tag], used)]]
    return places, cells.reshape(-1, dimensions + 1)


def torus(nodes: int) -> Mesh:
    with _gmsh() as gmsh:
        gmsh.model.occ.addTorus(0, 0, 0, 1, 0.35)
        return _generate(gmsh, 2, np.sqrt(16 / nodes))


def bracket(nodes: int) -> Mesh:
    """A thick angle with a bore, in tetrahedra."""
    with _gmsh() as gmsh:
        solids = gmsh.model.occ
        cuts = [solids.addBox(0.35, -1, 0.35, 2, 3, 2), solids.addCylinder(1.1, 0.4, -1, 0, 0, 3, 0.2)]
        solids.cut([(3, solids.addBox(0, 0, 0, 1.6, 0.8, 1))], [(3, cut) for cut in cuts])
        return _generate(gmsh, 3, np.cbrt(0.62 / nodes))
