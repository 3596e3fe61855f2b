"""Draws a graded mesh and its first coarse levels."""

import argparse
from pathlib import Path

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from benchmarks.common import ROOT
from benchmarks.meshes import shapes
from benchmarks.meshes.program import add_program_argument, find_program, run_on


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.meshes.picture", description=__doc__)
    add_program_argument(parser)
    parser.add_argument("--output", type=Path, default=ROOT / "docs" / "images" / "mesh-levels.png")
    arguments = parser.parse_args()
    levels = run_on(find_program(arguments.program), "levels", shapes.corner(4000))
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    for number, (axes, level) in enumerate(zip(figure.subplots(1, 4), levels, strict=False)):
        axes.add_collection(LineCollection(levels[0]["edges"], linewidths=0.2, colors="0.85"))
        axes.add_collection(
            LineCollection(level["edges"], linewidths=0.2 + 0.2 * number, colors=f"C{number}")
        )
        title = f"level {number}: {level['nodes']:,} nodes"
        axes.set(xlim=(-0.51, 0.51), ylim=(-0.51, 0.51), aspect="equal", title=title)
        axes.set_axis_off()
    figure.savefig(arguments.output, dpi=110)


if __name__ == "__main__":
    main()
