"""What the levels of a mesh or of its points cost: the set-up, an iteration with m = 10, and memory."""

import argparse
from collections.abc import Callable

import numpy as np

from benchmarks.common import table
from benchmarks.meshes import shapes
from benchmarks.meshes.program import add_program_argument, find_program, run_on
from benchmarks.meshes.shapes import Mesh


def _triangles(nodes: int) -> Mesh:
    return shapes.triangulate([shapes.rectangle(1, 1)], nodes)


def _shuffled(mesh: Mesh) -> Mesh:
    places, cells = mesh
    order = np.random.default_rng(0).permutation(len(places))
    return places[order], np.argsort(order)[np.random.default_rng(1).permutation(cells)]


def _tetrahedra(nodes: int) -> Mesh:
    """Six in each cube of a lattice whose nodes are shaken, since a mesher would take minutes."""
    side = round(nodes ** (1 / 3))
    places = np.indices(3 * [side]).reshape(3, -1).T + np.random.default_rng(2).uniform(
        -0.2, 0.2, (side**3, 3)
    )
    corners = np.arange(side**3).reshape(3 * [side])[:-1, :-1, :-1].ravel()
    steps = [1, side, side * side]
    paths = [[0, a, a + b, sum(steps)] for a in steps for b in steps if a != b]
    return places, (corners[:, None, None] + np.array(paths)).reshape(-1, 4)


def _hub(nodes: int) -> Mesh:
    """One more node, which touches all others."""
    places, cells = _triangles(nodes)
    spokes = np.column_stack([np.arange(len(places)), np.full((len(places), 2), len(places))])
    return np.vstack([places, [2, 2]]), np.vstack([cells, spokes])


MESHES: dict[str, Callable[[int], Mesh]] = {
    "triangles": _triangles,
    "triangles_at_random": lambda nodes: _shuffled(_triangles(nodes)),
    "tetrahedra": _tetrahedra,
    "tetrahedra_at_random": lambda nodes: _shuffled(_tetrahedra(nodes)),
    "hub": _hub,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.meshes.cost", description=__doc__)
    add_program_argument(parser)
    parser.add_argument("--meshes", nargs="+", choices=MESHES, default=list(MESHES), metavar="NAME")
    parser.add_argument("--nodes", type=int, default=1_000_000)
    parser.add_argument("--threads", type=int, default=1, help="one is timed by the processor's clock")
    arguments = parser.parse_args()
    program, rows = find_program(arguments.program), []
    for name in arguments.meshes:
        mesh = MESHES[name](arguments.nodes)
        plain, *others = run_on(program, "cost", mesh, arguments.threads)
        rows += [
            [
                name,
                each["name"],
                f"{1e3 * plain['iteration']:.1f}",
                f"{each['iteration'] / plain['iteration']:.1f}",
                f"{(each['setup'] - plain['setup']) / each['iteration']:.0f}",
                f"{(each['bytes'] - plain['bytes']) / len(mesh[0]):.0f}",
            ]
            for each in others
        ]
    header = [
        "ms of a plain iteration",
        "Iteration, in plain ones",
        "Set-up, in its iterations",
        "Bytes a node",
    ]
    print(table(["Mesh", "With", *header], rows))


if __name__ == "__main__":
    main()
