"""A soap film under pressure, on the triangles of a Gmsh file: python gmsh_membrane.py [MESH.msh]

It writes the film to membrane.vtu, for ParaView.
"""

import sys
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import steadyqn

mesh = meshio.read(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("keyhole.msh"), "gmsh")
points, triangles = mesh.points[:, :2], mesh.cells_dict["triangle"]

# The film is held on the edges that have only one triangle.
edges, uses = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True)
is_free = ~np.isin(np.arange(len(points)), edges[uses == 1])
frames = np.dstack([points[triangles], np.ones(triangles.shape)])
areas, slopes_of_heights = np.abs(np.linalg.det(frames)) / 2, np.linalg.inv(frames)[:, :2]
pressure = 1 / np.ptp(points)


def energy(heights: Any) -> tuple[float, Any]:
    """The film's area, less the pressure's work. A gradient of 0 keeps a node where it is."""
    corners = heights[triangles]
    slopes = np.einsum("tdc,tc->td", slopes_of_heights, corners)
    stretch = np.sqrt(1 + (slopes**2).sum(axis=1))
    forces = areas[:, None] * (
        np.einsum("tdc,td->tc", slopes_of_heights, slopes / stretch[:, None]) - pressure / 3
    )
    gradient = np.bincount(triangles.ravel(), forces.ravel(), len(points))
    return areas @ (stretch - pressure * corners.mean(axis=1)), is_free * gradient


flat = np.zeros(len(points))
plain = steadyqn.minimize(energy, flat, gtol=0, relative_gtol=1e-5)
result = steadyqn.minimize(energy, flat, gtol=0, relative_gtol=1e-5, cells=triangles, points=points)
print(
    f"{len(points)} nodes: {result.reason} after {result.nfev} evaluations, and {plain.nfev} without the mesh"
)
meshio.write_points_cells("membrane.vtu", np.column_stack([points, result.x]), [("triangle", triangles)])
